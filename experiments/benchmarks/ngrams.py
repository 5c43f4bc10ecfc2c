"""A word trigram from text to saved model, and scoring with it, beside KenLM."""

import re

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
    own = bench.clustlm(
        "data=text", f"data.test={test}", "lm=file", f"lm.path={model}", "plots=false"
    )
    rows.append(("score 2.5M", "clustlm", own, own.metrics["test_perplexity"]))
    if arpa and bench.has("query") and bench.has("build_binary"):
        binary = bench.once("build_binary", arpa, "model").folder / "model"
        for form, file in (("ARPA", arpa), ("binary", binary)):
            peer = bench.time("query", "-v", "summary", file, stdin=test)
            found = re.search(r"excluding OOVs:\s+(\S+)", (peer.folder / "stdout").read_text())
            rows.append(("score 2.5M", f"query, {form}", peer, found and float(found[1])))
    bench.table(
        "Word trigram, modified Kneser-Ney",
        ("Work", "Tool", "Seconds", "MB", "Perplexity"),
        [(*names, r.seconds, round(r.megabytes), p and f"{p:.2f}") for *names, r, p in rows],
    )
