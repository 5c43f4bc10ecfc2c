"""The commands that remake the papers' tables, and the benchmarks."""
