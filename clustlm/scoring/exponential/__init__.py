"""The fused kernel of the exponential models, with a module for each term of their scores."""
