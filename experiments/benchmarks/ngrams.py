"""KenLM's own jobs, beside KenLM: text to an ARPA file, and scoring with it or a binary one."""

import re
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from clustlm.core.files import GZIP_LEVEL
from experiments.benchmarks.harness import Bench, Run
from experiments.benchmarks.scale import gutenberg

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
    """Both tools train on all of the text. Each large file is removed once it has been used."""
    texts = gutenberg(bench)
    text, few, rows = texts["10M"], bench.work / "few.txt", list[list[object]]()
    few.write_text("a small text , so that nothing is held out\n")
    other, test = bench.plain("gutenberg/part-2.txt.bz2"), bench.work / "scored.txt"
    with other.open("rb") as file:  # `query` would score a blank line as a sentence
        lines = file.readlines(other.stat().st_size // SCORED_SHARE)
    test.write_bytes(b"".join(line for line in lines if line.strip()))
    has_peer = all(map(bench.has, ("lmplz", "query", "build_binary")))

    def add(work: str, ours: Run, theirs: Run | None) -> None:
        peer = [theirs.seconds, round(theirs.megabytes)] if theirs else [None, None]
        ratio = theirs and f"{ours.seconds / theirs.seconds:.2f}"
        rows.append([work, ours.seconds, round(ours.megabytes), *peer, ratio])

    def score(work: str, model: Path) -> None:
        ours = bench.once(*CLUSTLM, "score", model, test)
        theirs = bench.once("query", "-v", "sentence", model, stdin=test) if has_peer else None
        if theirs and abs(_total(ours) / _total(theirs) - 1) > 1e-6:
            sys.exit(f"The scores in {ours.folder} and {theirs.folder} differ.")
        add(work, ours, theirs)

    def line_by_line(module: str, model: Path) -> Run:
        done = bench.once(sys.executable, "-c", LINE_BY_LINE.format(module=module), model, test)
        return replace(done, seconds=float((done.folder / "stdout").read_text()))

    keys = (f"data.dev={few}", f"data.test={few}", "clusterer=none", "lm=word", "plots=false")
    for order in (3, 5):
        own = (f"data.train={text}", f"lm.order={order}", "export=[arpa]")
        ours = bench.clustlm(*keys, *own, timed=False)
        peer = ("lmplz", "-o", order, "-S", "1G", "-T", ".")
        add(
            f"text to a {order}-gram ARPA file",
            ours,
            bench.once(*peer, stdin=text) if has_peer else None,
        )
        score("score with that file", arpa := ours.folder / "lm.arpa")
        if order == 3:
            theirs = line_by_line("kenlm", arpa) if find_spec("kenlm") else None
            add("`score`, a line at a time", line_by_line("clustlm.adapters.kenlm", arpa), theirs)
        for kind in ("probing", "trie") if has_peer and order == 3 else ():
            score(
                f"score with its {kind} file",
                bench.once("build_binary", kind, arpa, "lm").folder / "lm",
            )
        arpa.unlink()

    trained = bench.clustlm(*keys, f"data.train={texts['40M']}", "lm.order=5", timed=False)
    ours = bench.once(*CLUSTLM, "arpa", trained.folder, "-o", "lm.arpa.gz")
    peak = max(trained.megabytes, ours.megabytes)
    pipe = ("sh", "-c", f"lmplz -o 5 -S 1G -T . | gzip -{GZIP_LEVEL} > lm.arpa.gz")
    add(
        "40M tokens to a gzipped 5-gram file",
        replace(ours, seconds=trained.seconds + ours.seconds, megabytes=peak),
        bench.once(*pipe, stdin=texts["40M"]) if has_peer else None,
    )
    for large in (*bench.work.glob("*/lm.arpa.gz"), *trained.folder.glob("model/*")):
        large.unlink()
    header = ("Work", "clustlm, s", "MB", "KenLM, s", "MB", "Ratio of times")
    bench.table("Word n-grams of 10M tokens", header, rows)


def _total(scored: Run) -> float:
    text = (scored.folder / "stdout").read_text()
    return sum(map(float, re.findall(r"^(?:Total: )?(-[\d.]+)", text, re.MULTILINE)))
