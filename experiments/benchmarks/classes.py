"""Word classes against time, for every tool, on two texts of a million words."""

import json
import sys

from experiments.benchmarks.harness import Bench
from experiments.benchmarks.peers import PEERS

CLASSES = 350
TEXTS = {"brown": "brown-train.txt.gz", "ptb": "ptb/ptb.train.txt.gz"}
OURS = {
    "greedy": ["clusterer.anneal_sweeps=0"],
    "default": [],
    "anneal_sweeps=300": ["clusterer.anneal_sweeps=300"],
    "anneal_sweeps=1500": ["clusterer.anneal_sweeps=1500"],
    "engine=torch, greedy": ["clusterer.engine=torch", "clusterer.anneal_sweeps=0"],
    "engine=torch, default": ["clusterer.engine=torch"],
}
HEADER = ("Tool", "Seconds", "MB", "Training", "Test: class", "Test: class + word")


def run(bench: Bench) -> None:
    """One table and one plot a text. All classes are judged by the same `clusterer=file` run."""
    for data, name in TEXTS.items():
        text, made = bench.plain(name), {}
        for tool, (program, peer) in PEERS.items():
            if bench.has(program):
                made[tool] = peer(bench, text, CLASSES)
        for label, keys in OURS.items():
            own = bench.cluster(text, CLASSES, *keys)
            made[f"clustlm, {label}"] = own, own.folder / "classes.tsv"

        rows, curves = [], {}
        for tool, (timed, classes) in made.items():
            judged = bench.clustlm(
                f"data={data}", "clusterer=file", f"clusterer.path={classes}", "plots=false"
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
        plot = [title, "seconds, whole process", "training perplexity", curves, True]
        bench.time(sys.executable, "-c", _DRAW, json.dumps(plot), bench.work / f"{data}.png")


_DRAW = """
import json, pathlib, sys
from clustlm.core.findings import Plot
from clustlm.report.plots import draw
draw(Plot(*json.loads(sys.argv[1])), pathlib.Path(sys.argv[2]))
"""
