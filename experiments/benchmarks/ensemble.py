"""Training and scoring the ensemble."""

from experiments.benchmarks.harness import Bench


def run(bench: Bench) -> None:
    """On the Penn Treebank, with the model saved."""
    own = bench.clustlm("+experiment=ptb_best")
    row = ("`+experiment=ptb_best`", own.seconds, round(own.megabytes))
    bench.table("The ensemble", ("Command", "Seconds", "MB"), [row])
