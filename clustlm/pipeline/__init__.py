"""The run: settings in, a folder of results out. Start with `line.py`, which calls each step."""
