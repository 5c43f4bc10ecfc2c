"""A `LanguageModel` and the document so far to a better `LanguageModel`."""
