"""KenLM's own jobs, beside KenLM: text to an ARPA file, and scoring with it or a binary one."""

import re
import sys
from pathlib import Path

from experiments.benchmarks.harness import Bench, Run
from experiments.benchmarks.scale import gutenberg

SCORED_SHARE = 4
"""A quarter of a part is 2.5M tokens."""
CLUSTLM = (sys.executable, "-m", "clustlm.run")


def run(bench: Bench) -> None:
    """Both tools train on all of the text. Each large file is removed once it has been used."""
    text, few, rows = gutenberg(bench)["10M"], bench.work / "few.txt", list[list[object]]()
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

    for order in (3, 5):
        keys = (f"data.train={text}", f"data.dev={few}", f"data.test={few}", f"lm.order={order}")
        ours = bench.clustlm(
            *keys, "clusterer=none", "lm=word", "plots=false", "export=[arpa]", timed=False
        )
        peer = ("lmplz", "-o", order, "-S", "1G", "-T", ".")
        add(
            f"text to a {order}-gram ARPA file",
            ours,
            bench.once(*peer, stdin=text) if has_peer else None,
        )
        score("score with that file", arpa := ours.folder / "lm.arpa")
        for kind in ("probing", "trie") if has_peer and order == 3 else ():
            score(
                f"score with its {kind} file",
                bench.once("build_binary", kind, arpa, "lm").folder / "lm",
            )
        arpa.unlink()
    header = ("Work", "clustlm, s", "MB", "KenLM, s", "MB", "Ratio of times")
    bench.table("Word n-grams of 10M tokens", header, rows)


def _total(scored: Run) -> float:
    text = (scored.folder / "stdout").read_text()
    return sum(map(float, re.findall(r"^(?:Total: )?(-[\d.]+)", text, re.MULTILINE)))
