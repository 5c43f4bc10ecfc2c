"""Measures of a `LanguageModel`."""
