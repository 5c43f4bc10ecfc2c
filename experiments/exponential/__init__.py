"""The exponential class models."""
