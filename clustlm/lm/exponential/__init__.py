"""Exponential class models: Model M, and its extensions with more features."""
