"""Bytes to lines, lines to words, and words to ids. Start with `reading.py`. It needs no torch."""
