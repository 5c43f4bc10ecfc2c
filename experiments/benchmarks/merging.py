"""Bottom-up clustering of Brown's training text: by similarity, and with bit strings."""

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.peers import wcluster

CLASSES = 350
OURS = {
    "clusterer=brown": ["clusterer=brown"],
    "clusterer=brown, leaves=exchange": ["clusterer=brown", "clusterer.leaves=exchange"],
    "clusterer=similarity": ["clusterer=similarity"],
    "clusterer=similarity, max_words=20000": ["clusterer=similarity", "clusterer.max_words=20000"],
}
HEADER = ("Tool", "Seconds", "MB", "Training perplexity", "wcluster's time over this")


def run(bench: Bench) -> None:
    """Each tool writes a file of paths, and the same `clusterer=file` run judges them all."""
    text, made = bench.plain("brown-train.txt.gz"), {}
    if bench.has("wcluster"):
        made["wcluster"] = wcluster(bench, text, CLASSES)
    for label, keys in OURS.items():
        own = bench.cluster(text, CLASSES, *keys, "export=paths")
        made[label] = own, own.folder / "classes.paths"

    rows = []
    for tool, (timed, paths) in made.items():
        keys = ["data=text", f"data.train={text}", "clusterer=file", f"clusterer.path={paths}"]
        perplexity = bench.clustlm(*keys, "lm=none", timed=False).metrics["clustering"][
            "train_perplexity"
        ]
        ratio = made["wcluster"][0].seconds / timed.seconds if "wcluster" in made else None
        rows.append((tool, timed.seconds, round(timed.megabytes), f"{perplexity:.2f}", ratio))
    bench.table(f"Trees of {CLASSES} classes, brown", HEADER, rows)
