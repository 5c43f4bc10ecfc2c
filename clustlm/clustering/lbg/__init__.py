"""Class trees grown from the top by vector quantisation: Wang and Vergyri (2006)."""
