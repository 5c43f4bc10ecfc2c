"""The back-off chain that every n-gram model is built on, and its smoothing."""
