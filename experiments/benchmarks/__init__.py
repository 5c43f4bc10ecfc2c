"""Whole processes timed beside their peers: `python -m experiments.benchmarks --help`."""
