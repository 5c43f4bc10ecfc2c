"""Remake Tables 1 to 4, on Reuters and on Gutenberg text."""

from typing import Any

from experiments.kneser_peters_1997 import prepare
from experiments.tables import Study, main

Rows = dict[str, tuple[str, tuple[float, float, float]]]
"""By label: the row's name in metrics.json, and the paper's figures for 1M, 5M and 38M words."""

PAPER: dict[str, Rows] = {
    "Table 2": {
        "Static unigram": ("unigram", (983.5, 968.5, 959.3)),
        "+ cache": ("unigram+cache", (726.4, 719.4, 715.4)),
        "+ cache, semantic cache": ("unigram+cache+semantic", (673.5, 650.0, 640.8)),
        "+ cache, domains": ("unigram+cache+domains", (672.6, 641.3, 628.8)),
        "+ all three": ("unigram+cache+semantic+domains", (651.0, 619.9, 607.6)),
    },
    "Table 3": {
        "Static trigram": ("static", (219.3, 147.3, 95.4)),
        "+ caches (`cache`)": ("static+cache", (166.7, 118.8, 81.9)),
        "+ semantic cache": ("static+cache+semantic", (165.4, 117.9, 81.7)),
        "+ domains (`ali`)": ("static+cache+semantic+domains", (160.1, 111.1, 74.2)),
    },
    "Table 4": {
        "MDE with the cache": ("mde+cache", (161.5, 114.2, 78.5)),
        "+ semantic cache": ("mde+cache+semantic", (156.4, 109.6, 75.8)),
        "+ domains": ("mde+cache+domains", (155.6, 108.0, 74.2)),
        "+ both (`mde`)": ("mde+cache+semantic+domains", (153.5, 106.7, 73.6)),
        "Combined (`combined`)": ("combined", (151.9, 103.9, 69.5)),
    },
}
PAPER_SIZES = ("1M", "5M", "38M")
PAPER_SETTINGS = tuple(
    f"adaptation.{key}" for key in ("interval=1", "em_window=null", "decay=1", "exponent=1")
)
SAMPLE_WORDS = ("cars", "election", "drug", "oil", "wheat", "court")
"""The first three are from the paper's sample clusters."""


def reuters(study: Study) -> None:
    """News articles stand in for the Wall Street Journal's."""
    prepare.prepare(prepare.reuters, study.data, study.folder / "reuters")
    _tables(study, "Reuters", ("1M", "all"), ("1M", "5M"))
    lines = (study.place("Reuters all") / "semantic_classes.tsv").read_text("utf-8").splitlines()
    class_of = dict(line.split("\t") for line in lines)
    members = ([w for w in class_of if class_of[w] == class_of[word]] for word in SAMPLE_WORDS)
    rows = [(word, " ".join(found[:14])) for word, found in zip(SAMPLE_WORDS, members, strict=True)]
    study.table("Table 1, Reuters", ("The class of", "Its commonest words"), rows)


def as_published(study: Study) -> None:
    """The paper's own settings beside our defaults, on the smaller Reuters text."""
    prepare.prepare(prepare.reuters, study.data, study.folder / "reuters")
    data, rows = prepare.overrides(study.folder / "reuters", "1M"), []
    for name, keys in (("Our defaults", ()), ("The paper's", PAPER_SETTINGS)):
        given = ("+experiment=kneser_peters_combined", "adaptation.all_rows=false", *data, *keys)
        found = study.run(f"settings {name}", *given)["perplexity"]
        gain = f"{1 - found['combined'] / found['static']:.1%}"
        seconds = round(study.cost(f"settings {name}")["seconds"])
        rows.append((name, found["static"], found["combined"], gain, seconds))
    header = ("Settings", "Static", "Combined", "Below static", "Seconds")
    study.table("The paper's settings, Reuters 1M", header, rows)


def gutenberg(study: Study) -> None:
    """Books give the paper's two larger sizes."""
    prepare.prepare(prepare.gutenberg, study.data, study.folder / "gutenberg")
    _tables(study, "Gutenberg", ("5M", "38M"), ("5M", "38M"))


def _tables(study: Study, name: str, sizes: tuple[str, ...], beside: tuple[str, ...]) -> None:
    def run(size: str) -> dict[str, Any]:
        data = prepare.overrides(study.folder / name.lower(), size)
        return study.run(f"{name} {size}", "+experiment=kneser_peters_combined", *data)

    columns = {f"{name} {size}": run(size)["perplexity"] for size in sizes}
    for size in beside:
        figures = (row for rows in PAPER.values() for row in rows.values())
        columns[f"Paper {size}"] = {key: row[PAPER_SIZES.index(size)] for key, row in figures}
    for title, rows in PAPER.items():
        cells = [[label, *(c[key] for c in columns.values())] for label, (key, _) in rows.items()]
        if title == "Table 4":
            for label, key in (("static", "static"), ("the cache model", "static+cache")):
                gains = (f"{1 - c['combined'] / c[key]:.1%}" for c in columns.values())
                cells.append([f"Combined, below {label}", *gains])
        study.table(f"{title}, {name}", ("Model", *columns), cells)


main("kneser_peters_1997", reuters, as_published, gutenberg)
