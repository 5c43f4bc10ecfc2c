"""The options of `lm`, and the mixtures and wrappers that they are made of."""
