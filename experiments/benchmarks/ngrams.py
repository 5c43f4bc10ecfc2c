"""KenLM's own jobs, beside KenLM: text to an ARPA file, and scoring with it or a binary one."""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from experiments.benchmarks.harness import Bench, Run
from experiments.benchmarks.scale import gutenberg

Tool = Callable[[], Run]
SCORED_SHARE = 4
"""A quarter of a part is 2.5M tokens."""
CLUSTLM = (sys.executable, "-m", "clustlm.run")
LINE_BY_LINE = """
import sys, time
from {module} import Model
model, lines = Model(sys.argv[1]), open(sys.argv[2]).readlines()
model.score("the first call loads the kernels")
started = time.perf_counter()
sum(map(model.score, lines))
print(time.perf_counter() - started)
"""


def run(bench: Bench) -> None:
    """Both tools train on all of the text. The large files are removed at the end."""
    texts = gutenberg(bench)
    text, few, rows = texts["10M"], bench.work / "few.txt", list[list[object]]()
    few.write_text("a small text , so that nothing is held out\n")
    other, test = bench.plain("gutenberg/part-2.txt.bz2"), bench.work / "scored.txt"
    with other.open("rb") as file:  # `query` would score a blank line as a sentence
        lines = file.readlines(other.stat().st_size // SCORED_SHARE)
    test.write_bytes(b"".join(line for line in lines if line.strip()))
    has_peer = all(map(bench.has, ("lmplz", "query", "build_binary")))

    def add(work: str, ours: Tool, theirs: Tool | None) -> list[Run]:
        runs = bench.in_turn(ours, *[theirs] if theirs and has_peer else [], large="lm.arpa*")
        cells = [cell for done in runs for cell in (done.seconds, round(done.megabytes))]
        ratio = [f"{runs[0].seconds / runs[1].seconds:.2f}"] if runs[1:] else [None] * 3
        rows.append([work, *cells, *ratio])
        return runs

    def score(work: str, model: Path) -> None:
        query = partial(bench.once, "query", "-v", "sentence", model, stdin=test)
        ours, *theirs = add(work, partial(bench.once, *CLUSTLM, "score", model, test), query)
        if theirs and abs(_total(ours) / _total(theirs[0]) - 1) > 1e-6:
            sys.exit(f"The scores in {ours.folder} and {theirs[0].folder} differ.")

    def line_by_line(module: str, model: Path) -> Run:
        done = bench.once(sys.executable, "-c", LINE_BY_LINE.format(module=module), model, test)
        return replace(done, seconds=float((done.folder / "stdout").read_text()))

    def lmplz(order: int, source: Path, output: str) -> Tool:
        return partial(
            bench.once, "sh", "-c", f"lmplz -o {order} -S 1G -T . {output}", stdin=source
        )

    def train(order: int, source: Path, *more: str) -> Run:
        keys = (f"data.train={source}", f"data.dev={few}", f"data.test={few}", "plots=false")
        model = ("clusterer=none", "lm=word", f"lm.order={order}")
        return bench.clustlm(*keys, *model, *more, timed=False)

    for order in (3, 5):
        tools = partial(train, order, text, "export=[arpa]"), lmplz(order, text, "> lm.arpa")
        arpa = add(f"text to a {order}-gram ARPA file", *tools)[0].folder / "lm.arpa"
        score("score with that file", arpa)
        if order == 3:
            theirs = partial(line_by_line, "kenlm", arpa) if find_spec("kenlm") else None
            ours = partial(line_by_line, "clustlm.adapters.kenlm", arpa)
            add("`score`, a line at a time", ours, theirs)
        for kind in ("probing", "trie") if has_peer and order == 3 else ():
            built = bench.once("build_binary", kind, arpa, "lm")
            score(f"score with its {kind} file", built.folder / "lm")
    for large in (*bench.work.glob("*/lm.arpa*"), *bench.work.glob("*/model/*")):
        large.unlink()
    header = ("Work", "clustlm, s", "MB", "KenLM, s", "MB", "Ratio of times")
    bench.table("Word n-grams of 10M tokens", header, rows)


def _total(scored: Run) -> float:
    text = (scored.folder / "stdout").read_text()
    return sum(map(float, re.findall(r"^(?:Total: )?(-[\d.]+)", text, re.MULTILINE)))
