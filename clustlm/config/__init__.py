"""Turning a command line into checked settings, through Hydra. Nothing here imports torch."""
