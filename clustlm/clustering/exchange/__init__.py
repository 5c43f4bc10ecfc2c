"""The exchange algorithm: one search, small criteria, two engines."""
