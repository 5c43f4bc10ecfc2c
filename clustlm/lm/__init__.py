"""Counts and classes to a `LanguageModel`."""
