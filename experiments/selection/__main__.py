"""Remake the table of README.md: `python -m experiments.selection`."""

import random
import shutil
import subprocess
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import clustlm
from clustlm.core.files import write_text
from clustlm.data.sentences import lines_of
from experiments.tables import Study, main

OWN, TEST, SELECTED = 5000, 3000, 50_000
"""The sentences of the domain's own text, of its test text, and of each selection."""


def _sentences(*paths: Path, **keys: str) -> list[str]:
    text = clustlm.read([*paths] or None, lowercase=True, **keys)
    return [" ".join(words) for words in lines_of(text)]


def _file(study: Study, name: str, lines: Iterable[str]) -> Path:
    write_text(path := study.folder / f"{name}.txt", "".join(f"{line}\n" for line in lines))
    return path


def _entropies(model: Path, pool: list[str]) -> NDArray:
    return np.log(clustlm.load(model).perplexities(pool))


def selection(study: Study) -> None:
    """Select text for the State of the Union addresses from novels, news and the Brown corpus."""
    dice, addresses = random.Random(0), _sentences(method="sotu")
    own, test = addresses[-TEST - OWN : -TEST], addresses[-TEST:]
    pool = _sentences(study.data / "gutenberg/part-1.txt.bz2", study.data / "brown-train.txt.gz")
    pool += _sentences(study.data / "reuters.txt.bz2", tokenize="prose")
    dice.shuffle(pool)
    texts = {"own": own, "sample": pool[:OWN], "pool": pool}
    files = {name: _file(study, name, lines) for name, lines in texts.items()}
    counts = Counter(" ".join(own).split())
    words = {n: _file(study, f"seen-{n}", (w for w in counts if counts[w] >= n)) for n in (1, 2)}

    def trained(text: str, least: int, lm: str = "word") -> NDArray:
        keys = (f"data.train={files[text]}", f"data.vocabulary={words[least]}", f"lm={lm}")
        classes = "clusterer=none" if lm == "word" else "clusterer.num_classes=100"
        study.run(label := f"{text} {least} {lm}", *keys, classes, "plots=false")
        return _entropies(study.place(label), pool)

    def by_lmplz(text: str) -> NDArray:
        arpa = study.folder / f"{text}.arpa"
        command = ["lmplz", "-o", "3", "-S", "200M", "--text", files[text], "--arpa", arpa]
        subprocess.run(command, check=True, capture_output=True)
        return _entropies(arpa, pool)

    scores = {
        "the recipe": trained("own", 2) - trained("sample", 2),
        "with the words seen once": trained("own", 1) - trained("sample", 1),
        "with the whole pool as the general text": trained("own", 2) - trained("pool", 2),
        "with both": trained("own", 1) - trained("pool", 1),
        "with class + word models": trained("own", 2, "class_word")
        - trained("sample", 2, "class_word"),
        "the domain's perplexity alone": trained("own", 2),
        "random lines": np.arange(len(pool))[::-1],
    }
    if shutil.which("lmplz"):
        scores["lmplz's models, each with its own words"] = by_lmplz("own") - by_lmplz("sample")

    # Every selection has as many words, and is judged over one vocabulary that holds all the words.
    lengths = np.array([line.count(" ") + 1 for line in pool])
    budget = SELECTED * lengths.mean()
    everything = _file(study, "all", sorted({*" ".join([*pool, *test]).split()}))
    models = {}
    for name, score in scores.items():
        order = score.argsort(kind="stable")
        best = _file(study, "selected", (pool[i] for i in order[lengths[order].cumsum() <= budget]))
        models[name] = clustlm.train(clustlm.read(best, vocabulary=str(everything)))
    rows = [
        [
            name,
            found.perplexity,
            found.change_interval and "{:+.1%} to {:+.1%}".format(*found.change_interval),
        ]
        for name, found in clustlm.compare(models, test).items()
    ]
    rows[0][-1] = None
    title = f"Trigrams of {budget:,.0f} words, selected from {lengths.sum():,}"
    study.table(title, ["Selected by", "Test perplexity", "Against the recipe, 95% interval"], rows)


main("selection", selection)
