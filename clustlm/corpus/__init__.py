"""Files to `Corpus`: readers, splits and named data sets."""
