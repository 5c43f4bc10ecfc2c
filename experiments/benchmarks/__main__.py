"""Run benchmarks. Each is a module here with a function `run(bench)`."""

import importlib
import os
import pkgutil
import sys
import time
from pathlib import Path

from experiments.benchmarks.harness import Bench

HERE = Path(__file__).parent
NAMES = [
    m.name
    for m in pkgutil.iter_modules([HERE])
    if "\ndef run(" in (HERE / f"{m.name}.py").read_text()
]
USAGE = f"""python -m experiments.benchmarks [NAME ...] [device=cpu] [threads=2]

Names: {", ".join(NAMES)}; by default all but growth, which needs 60 GB of disk.
CLUSTLM_DATA names the folder of corpora, which only `engines` can do without.
Peers are taken from PATH. Run nothing else meanwhile."""


def main() -> None:
    """Run the named benchmarks into a new folder under outputs/."""
    options = dict(argument.split("=", 1) for argument in sys.argv[1:] if "=" in argument)
    names = [argument for argument in sys.argv[1:] if "=" not in argument]
    names = names or [name for name in NAMES if name != "growth"]
    if (
        set(names) - set(NAMES)
        or options.keys() - {"device", "threads"}
        or ("CLUSTLM_DATA" not in os.environ and names != ["engines"])
    ):
        sys.exit(USAGE)
    data = Path(os.environ.get("CLUSTLM_DATA", "")).resolve()
    os.environ["CLUSTLM_DATA"] = str(data)
    work = Path("outputs", "benchmarks", time.strftime("%Y-%m-%d_%H-%M-%S")).resolve()
    bench = Bench(data, work, options.get("device", "cpu"), int(options.get("threads", 2)))
    bench.clustlm("lm=none", "clusterer.anneal_sweeps=4", timed=False)  # compiles the kernel
    for name in names:
        importlib.import_module(f"{__package__}.{name}").run(bench)
    print(f"Results: {work / 'results.md'}")


main()
