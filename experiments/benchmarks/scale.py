"""Clustering 1M to 40M tokens into 1,000 classes, and the default run on each."""

from pathlib import Path

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.peers import clustercat

CLASSES = 1000
ONE_SWEEP = ("clusterer.anneal_sweeps=0", "clusterer.max_sweeps=1")


def gutenberg(bench: Bench) -> dict[str, Path]:
    """Texts of about 1M, 10M and 40M tokens; each starts with the one before."""
    parts = [f"gutenberg/part-{number}.txt.bz2" for number in (1, 2, 3, 4)]
    ten, one = bench.plain(parts[0]), bench.work / "part-1-start.txt"
    with ten.open("rb") as file:
        one.write_bytes(file.read(ten.stat().st_size // 10) + file.readline())
    return {"1M": one, "10M": ten, "40M": bench.plain(*parts)}


def run(bench: Bench) -> None:
    """Beside ClusterCat on 10M tokens, and then with default settings on each size."""
    texts, rows = gutenberg(bench), []
    if bench.has("clustercat"):
        peer, classes = clustercat(bench, texts["10M"], CLASSES)
        keys = ("data=text", f"data.train={texts['10M']}", "lm=none", "clusterer=file")
        rows.append(
            (
                "10M",
                "ClusterCat",
                peer,
                bench.clustlm(*keys, f"clusterer.path={classes}", timed=False),
            )
        )
    ours = [
        ("10M", "one sweep", ONE_SWEEP),
        *((size, "default", ()) for size in texts),
    ]
    for size, label, keys in ours:
        own = bench.cluster(texts[size], CLASSES, *keys)
        rows.append((size, f"clustlm, {label}", own, own))
    bench.table(
        f"Gutenberg, {CLASSES:,} classes",
        ("Tokens", "Tool", "Seconds", "MB", "Training perplexity"),
        [
            (*names, t.seconds, round(t.megabytes), j.metrics["clustering"]["train_perplexity"])
            for *names, t, j in rows
        ],
    )
    _default_runs(bench, texts)


def _default_runs(bench: Bench, texts: dict[str, Path]) -> None:
    rows = []
    for size, path in texts.items():
        done = bench.clustlm("data=text", f"data.train={path}", timed=False)
        clustering = done.metrics["clustering"]["seconds"]
        rows.append((size, done.seconds, clustering, round(done.megabytes)))
    header = ("Tokens", "Seconds", "Of which clustering", "MB")
    bench.table("The default run: 350 classes, and the class + word trigram", header, rows)
