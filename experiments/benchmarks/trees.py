"""Class trees on Brown's 48,000 words, and the models that back off through them."""

from experiments.benchmarks.harness import Bench

RUNS = {
    "Z tree, C = 6, L = 3": ("clusterer=lbg", "lm=none"),
    "Z tree and trigram": ("clusterer=lbg", "lm=hierarchical"),
    "Model II trees and trigram": ("clusterer=pos_trees", "lm=hierarchical"),
}


def run(bench: Bench) -> None:
    """Each is a whole process, from the zipped corpus to the report."""
    rows = []
    for name, overrides in RUNS.items():
        done = bench.clustlm("data=brown", *overrides)
        found = done.metrics["clustering"]
        costs = (found["seconds"], done.seconds, round(done.megabytes))
        rows.append((name, found["classes"], *costs))
    header = ("Run", "Leaves", "Seconds to cluster", "Seconds in all", "MB")
    bench.table("Class trees on Brown", header, rows)
