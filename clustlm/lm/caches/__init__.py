"""Models that count the words of the document so far."""
