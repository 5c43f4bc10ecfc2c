"""The README's first command, and a run with no overrides."""

from experiments.benchmarks.harness import Bench

COMMANDS = (["+experiment=kneser_ney_lo"], ["+experiment=kneser_ney_lo", "data=brown"], [])


def run(bench: Bench) -> None:
    """Whole processes, with their reports and plots."""
    runs = {" ".join(["clustlm", *keys]): bench.clustlm(*keys) for keys in COMMANDS}
    runs["clustlm --help"] = bench.clustlm("--help")
    rows = [(f"`{name}`", r.seconds, round(r.megabytes)) for name, r in runs.items()]
    bench.table("Whole commands", ("Command", "Seconds", "MB"), rows)
