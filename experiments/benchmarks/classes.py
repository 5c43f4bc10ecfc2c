"""Word classes against time, for every tool, on two texts of a million words."""

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.peers import PEERS

CLASSES = 350
TEXTS = {"ptb": ("ptb/ptb.train.txt.gz", 1500), "brown": ("brown-train.txt.gz", 500)}
"""Each with the `anneal_sweeps` of a long search."""
OURS = {
    "default": [],
    "greedy": ["clusterer.anneal_sweeps=0"],
    "engine=torch": ["clusterer.engine=torch"],
}
HEADER = ("Tool", "Seconds", "MB", "Training", "Test: class", "Test: class + word")


def run(bench: Bench) -> None:
    """One table and one plot a text. All classes are judged by the same `clusterer=file` run."""
    for data, (name, sweeps) in TEXTS.items():
        text, made = bench.plain(name), {}
        long = {f"anneal_sweeps={sweeps}": [f"clusterer.anneal_sweeps={sweeps}"]}
        # The machine's speed drifts, so our default runs last, and the first peer right after it.
        for label, keys in reversed((OURS | long).items()):
            own = bench.cluster(text, CLASSES, *keys)
            made[f"clustlm, {label}"] = own, own.folder / "classes.tsv"
        for tool, (program, peer) in PEERS.items():
            if bench.has(program):
                made[tool] = peer(bench, text, CLASSES)

        rows, curves = [], {}
        for tool, (timed, classes) in sorted(made.items(), key=lambda row: row[1][0].seconds):
            judged = bench.clustlm(
                f"data={data}",
                "clusterer=file",
                f"clusterer.path={classes}",
                "plots=false",
                timed=False,
            ).metrics
            training, test = judged["clustering"]["train_perplexity"], judged["perplexity"]
            figures = (f"{x:.2f}" for x in (training, test["class"], test["class+word"]))
            rows.append((tool, timed.seconds, round(timed.megabytes), *figures))
            curve = "clustlm, torch engine" if "torch" in tool else tool.partition(",")[0]
            x, y = curves.setdefault(curve, ([], []))
            x.append(timed.seconds)
            y.append(training)
        title = f"{data}, {CLASSES} classes"
        bench.table(f"{title} (word trigram on the test text: {test['word']:.2f})", HEADER, rows)
        bench.plot(data, title, "seconds, whole process", "training perplexity", curves)
