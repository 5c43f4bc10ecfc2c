"""The combined adaptive model on Reuters: a whole run, one long document, and the live form."""

import sys
from itertools import accumulate

from experiments.benchmarks.harness import Bench
from experiments.kneser_peters_1997 import prepare

SCORED_WORDS, SHORT_DOCUMENTS = 300_000, 600
LIVE_DEPTHS = (0, 2_000, 20_000)
LIVE = """
import sys, time, clustlm
live, depth = clustlm.Live(clustlm.load(sys.argv[1], device=sys.argv[2])), int(sys.argv[3])
words = sys.stdin.read().replace("\\n", " </s> ").split()
live.feed(words[:depth])
live.top()
started = time.perf_counter()
for word in words[depth : depth + 200]:
    live.feed(word)
    live.top()
print(1000 * (time.perf_counter() - started) / 200)
"""


def run(bench: Bench) -> None:
    """The whole run reads, clusters, tunes, saves, and scores the held-out and the test text."""
    folder = bench.work / "reuters"
    prepare.prepare(prepare.reuters, bench.data, folder)
    data = prepare.overrides(folder, "all")
    whole = bench.clustlm(*data, "clusterer=none", "lm=word", "adaptation=combined")
    runs = {"train on 2.3M words, score 348,000": whole}

    lines = [line for line in (folder / "test.txt").read_text("utf-8").splitlines() if line]
    ends = list(accumulate(len(line.split()) for line in lines))
    for count in (SHORT_DOCUMENTS, 1):
        documents: list[prepare.Document] = [[] for _ in range(count)]
        for line, end in zip(lines, ends, strict=True):
            if end < SCORED_WORDS:
                documents[end * count // SCORED_WORDS].append(line)
        prepare.write(documents, test := folder / f"{count}-documents.txt")
        runs[f"load, score {SCORED_WORDS:,} words in {count} document(s)"] = bench.clustlm(
            "data=text", f"data.test={test}", "lm=file", f"lm.path={whole.folder}", "plots=false"
        )
    bench.table(
        "The combined adaptive model, Reuters",
        ("Work", "Seconds", "MB", "Perplexity"),
        [(k, r.seconds, round(r.megabytes), r.metrics["test_perplexity"]) for k, r in runs.items()],
    )

    rows = []
    for depth in LIVE_DEPTHS:
        live = bench.once(sys.executable, "-c", LIVE, whole.folder, bench.device, depth, stdin=test)
        rows.append((f"{depth:,}", float((live.folder / "stdout").read_text())))
    bench.table("The same model, live", ("Tokens so far", "Milliseconds a word"), rows)
