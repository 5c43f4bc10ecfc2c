"""The ensemble: what each part adds, and its gain on other corpora."""
