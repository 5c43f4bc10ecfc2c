"""Fitting discounts and weights to held-out text."""
