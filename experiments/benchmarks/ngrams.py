"""A word trigram from text to saved model, and scoring with it, beside KenLM."""

import re
import sys

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.scale import gutenberg

TRIGRAM = ("data=text", "clusterer=none", "lm=word", "plots=false")
SCORED_SHARE = 4
"""A quarter of a part is 2.5M tokens."""


def run(bench: Bench) -> None:
    """Both tools train on all of each text. Scoring loads the 10M model in its binary form."""
    texts, few, rows = gutenberg(bench), bench.work / "few.txt", []
    few.write_text("a small text , so that nothing is held out\n")
    for size, text in texts.items():
        parts = (f"data.train={text}", f"data.dev={few}", f"data.test={few}")
        own = bench.clustlm(*TRIGRAM, *parts)
        rows.append((f"train on {size}", "clustlm", own, None))
        peer = bench.has("lmplz") and bench.time(
            "lmplz", "-o", 3, "-S", "4G", "-T", ".", stdin=text
        )
        rows += [(f"train on {size}", "lmplz", peer, None)] if peer else []
        if size == "10M":
            model, arpa = own.folder / "model", peer and peer.folder / "stdout"

    other, test = bench.plain("gutenberg/part-2.txt.bz2"), bench.work / "scored.txt"
    with other.open("rb") as file:  # `query` would score a blank line as a sentence
        lines = file.readlines(other.stat().st_size // SCORED_SHARE)
    test.write_bytes(b"".join(line for line in lines if line.strip()))
    scorers = {"clustlm score": (sys.executable, "-m", "clustlm.run", "score", model)}
    if arpa and bench.has("query") and bench.has("build_binary"):
        binary = bench.once("build_binary", arpa, "model").folder / "model"
        scorers |= {"query, ARPA": ("query", "-v", "sentence", arpa)}
        scorers |= {"query, binary": ("query", "-v", "sentence", binary)}
    for name, command in scorers.items():
        scored = (
            bench.time(*command, test) if "clustlm" in name else bench.time(*command, stdin=test)
        )
        totals = re.findall(r"^(?:Total: )?(-[\d.]+)", (scored.folder / "stdout").read_text(), re.M)
        rows.append(("score 2.5M", name, scored, sum(map(float, totals)) / len(totals)))
    bench.table(
        "Word trigram, modified Kneser-Ney",
        ("Work", "Tool", "Seconds", "MB", "Mean log10 P of a line"),
        [(*names, r.seconds, round(r.megabytes), p and f"{p:.2f}") for *names, r, p in rows],
    )
