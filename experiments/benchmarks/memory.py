"""A 5-gram of 40M tokens in a set memory, beside lmplz in the same memory."""

import shutil
from functools import partial
from pathlib import Path

from experiments.benchmarks.harness import Bench, Run
from experiments.benchmarks.scale import gutenberg

JOBS = {
    "text to a saved model": ("600M", "550M", (), "--intermediate lm.parts"),
    "text to an ARPA file": ("700M", "650M", ("export=[arpa]",), "--arpa lm.arpa"),
}
"""Our budget, lmplz's sorting memory, which it exceeds by about 30 MB, and each tool's output."""


def five_gram(bench: Bench, text: Path, memory: str, *more: str) -> Run:
    """Train on all of the text, and remove the large files."""
    few = bench.work / "few.txt"
    few.write_text("a small text , so that nothing is held out\n")
    data = (f"data.train={text}", f"data.dev={few}", f"data.test={few}", "plots=false")
    model = ("clusterer=none", "lm=word", "lm.order=5", f"memory={memory}")
    done = bench.clustlm(*data, *model, *more, timed=False)
    (done.folder / "size").write_text(str((done.folder / "model/model.safetensors").stat().st_size))
    shutil.rmtree(done.folder / "model")
    return _cleaned(done)


def run(bench: Bench) -> None:
    """The tools take turns."""
    text, rows = gutenberg(bench)["40M"], []

    def lmplz(memory: str, output: str) -> Run:
        command = ("lmplz", "-o", 5, "-S", memory, "-T", ".", *output.split())
        return _cleaned(bench.once(*command, stdin=text))

    for work, (budget, sorting, keys, output) in JOBS.items():
        peers = [partial(lmplz, sorting, output)] * bench.has("lmplz")
        runs = bench.in_turn(partial(five_gram, bench, text, budget, *keys), *peers)
        cells = [cell for done in runs for cell in (done.seconds, round(done.megabytes))]
        ratio = [f"{runs[0].seconds / runs[1].seconds:.2f}"] if peers else [None] * 3
        rows.append([work, budget, *cells, *ratio])
    header = ("Work", "`memory`", "clustlm, s", "MB", "lmplz, s", "MB", "Ratio of times")
    bench.table("A 5-gram of 40M tokens in a set memory", header, rows)


def _cleaned(done: Run) -> Run:
    for file in done.folder.glob("lm.*"):
        file.unlink()
    return done
