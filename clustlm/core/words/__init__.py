"""From lines of text to word ids. This needs no torch."""
