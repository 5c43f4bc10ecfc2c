"""`Corpus` to count tensors."""
