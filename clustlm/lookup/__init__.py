"""The compiled look-up: n-gram models and their mixtures on the CPU, without torch."""
