"""Cutting lines into words or subword pieces, and giving each its id."""
