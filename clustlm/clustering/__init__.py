"""Counts to word classes."""
