"""Kneser and Ney (1993): Tables 1 and 2."""
