"""Data sets: named corpora, held-out parts, and training text as tokens, a stream or counts."""
