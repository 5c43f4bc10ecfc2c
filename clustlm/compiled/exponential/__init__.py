"""The compiled forward pass of the exponential models, with a module for each term of a score."""
