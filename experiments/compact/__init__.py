"""Compact files: perplexity and word error rate against bytes."""
