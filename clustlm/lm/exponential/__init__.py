"""Exponential class models: Model M, and the same machine with more features."""
