"""Kneser and Peters (1997): semantic clustering for adaptive language modelling."""
