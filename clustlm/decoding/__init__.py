"""Models as state machines, for use inside a search."""
