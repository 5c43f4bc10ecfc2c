"""Saved models, and the files of other tools."""
