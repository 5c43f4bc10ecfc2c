"""Our models inside real recognisers."""
