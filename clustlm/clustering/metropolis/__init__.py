"""Simulated annealing by the Metropolis rule: Smaïli et al. (1999), Sections 4 and 5."""
