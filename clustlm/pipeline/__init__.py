"""The run: settings in, a folder of results out. `line.py` is the whole of it on one screen."""
