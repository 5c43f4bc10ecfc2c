"""Builds a `LanguageModel` from counts and classes."""
