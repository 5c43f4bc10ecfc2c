"""Adapts a `LanguageModel` to the document so far, or to a given text."""
