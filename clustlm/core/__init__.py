"""The value types that every step shares, and the error class. Imports nothing else of ours."""
