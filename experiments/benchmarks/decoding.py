"""A model inside a decoder, beside KenLM: one word, a batch, and two real beam searches."""

import json
import sys

from experiments.benchmarks.harness import Bench

MODELS = {
    "word": ("clusterer=none", "lm=word", "export=[arpa]"),
    "class + word": ("lm=class_word",),
}


def run(bench: Bench) -> None:
    """Trigrams of 10M words. All timings are taken in one process, by `decoding_timer`."""
    text, few = bench.plain("nbest/lm-text.txt.bz2"), bench.work / "few.txt"
    other = bench.plain("gutenberg/part-2.txt.bz2").read_text(encoding="utf-8")[:12_500_000]
    lines = (
        " ".join(w for w in line.upper().split() if w[0].isalpha()) for line in other.split("\n")
    )
    (bench.work / "scored.txt").write_text("\n".join(filter(None, lines)), encoding="utf-8")
    few.write_text("A SMALL TEXT\n")
    data = (f"data.train={text}", f"data.test={few}", "plots=false")
    folders = [bench.clustlm(*data, *keys, timed=False).folder for keys in MODELS.values()]
    timer = (sys.executable, "-m", "experiments.benchmarks.decoding_timer")
    done = bench.once(*timer, bench.data / "ctc", bench.work / "scored.txt", *folders)
    for title, (header, *rows) in json.loads((done.folder / "tables.json").read_text()).items():
        bench.table(title, header, rows)
