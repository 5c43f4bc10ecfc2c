"""Moore-Lewis selection of training text."""
