"""The Hydra door: from a command line to checked settings. Nothing here imports torch."""
