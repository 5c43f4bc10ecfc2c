"""Other tools' clusterers. Each gives its run and the file of classes that it wrote."""

import gzip
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

from experiments.benchmarks.harness import Bench, Run

Peer = Callable[[Bench, Path, int], tuple[Run, Path]]


@cache
def mkcls(bench: Bench, text: Path, classes: int) -> tuple[Run, Path]:
    """One optimisation run, as Moses calls it but for `-n`. It has one thread."""
    run = bench.time("mkcls", f"-c{classes}", "-n1", f"-p{text}", "-Vclasses", "opt")
    return run, run.folder / "classes"


@cache
def clustercat(bench: Bench, text: Path, classes: int) -> tuple[Run, Path]:
    """With every word clustered, as the others do."""
    flags = ("-c", classes, "--min-count", 1, "-j", bench.threads)
    run = bench.time("clustercat", *flags, "--in", text, "--out", "classes")
    return run, run.folder / "classes"


@cache
def aalto(bench: Bench, text: Path, classes: int) -> tuple[Run, Path]:
    """Four iterations, from the commonest words alone."""
    flags = ("-c", classes, "-o", classes - 1, "-a", 4, "-t", bench.threads)
    run = bench.time("exchange", *flags, text, "out")
    with gzip.open(run.folder / "out.cmemprobs.gz", "rt", encoding="utf-8") as file:
        lines = ["\t".join(line.split()[:2]) + "\n" for line in file]
    (run.folder / "classes").write_text("".join(lines), encoding="utf-8")
    return run, run.folder / "classes"


@cache
def wcluster(bench: Bench, text: Path, classes: int) -> tuple[Run, Path]:
    """Liang's Brown clustering. It caches beside its input, so it gets a copy of its own."""
    copy = shutil.copy(text, bench.work / f"wcluster-{classes}-{text.name}")
    flags = ("--c", classes, "--threads", bench.threads, "--output_dir", "out")
    run = bench.time("wcluster", "--text", copy, *flags)
    return run, run.folder / "out" / "paths"


PEERS: dict[str, tuple[str, Peer]] = {
    "mkcls": ("mkcls", mkcls),
    "ClusterCat": ("clustercat", clustercat),
    "Aalto exchange": ("exchange", aalto),
}
"""By name: the program to find on PATH, and how to run it. `merging` times wcluster."""
