"""`export=pack`: a model as one compact file, and the best model that fits in a size."""
