"""Finding the words in files that hold more than words: tables, JSON, columns and tags."""
