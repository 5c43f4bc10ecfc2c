"""ARPA files: reading and writing them, converting any static model to one, and pruning."""
