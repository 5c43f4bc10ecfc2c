"""Smaïli et al. (1999): annealing, manual classes and the Shannon game."""
