"""Wang and Vergyri (2006): Tables 1 and 2."""
