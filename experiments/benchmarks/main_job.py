"""A run with no overrides, the README's first command, and the ensemble."""

from experiments.benchmarks.harness import Bench

COMMANDS = ([], ["+experiment=kneser_ney_lo"], ["+experiment=ptb_best"])


def run(bench: Bench) -> None:
    """Whole processes, with their reports and plots."""
    runs = {" ".join(["clustlm", *keys]): bench.clustlm(*keys) for keys in COMMANDS}
    rows = [(f"`{name}`", r.seconds, round(r.megabytes)) for name, r in runs.items()]
    bench.table("Whole commands", ("Command", "Seconds", "MB"), rows)
