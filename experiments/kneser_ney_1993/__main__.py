"""Remake Tables 1 and 2, in English on Brown and in German on the UD treebanks."""

from typing import Any

from experiments.tables import Study, main

SIZES = (1, 30, 60, 90, 120, 150, 200, 250, 350, 700, 1500)
ROWS = {"class": "Class", "class+word": "Class + Word", "class+word+pos": "Class + Word + POS"}
STRONGER = "modified Kneser-Ney"
PAPER = {
    "English": (
        (1138, 647, 561, 538, 514, 500, 486, 479, 478, 484, None),
        (541, 556, 479, 442, 420, 478, 439, 420),
    ),
    "German": (
        (1185, 674, 589, 571, 557, 563, 566, 576, 579, 586, None),
        (650, 485, 555, 494, 407, 557, 492, 408),
    ),
}


def english(study: Study) -> None:
    """Brown stands in for its British twin, LOB."""
    _tables(study, "English", "data=brown", f"cache={study.folder / 'cache'}")


def german(study: Study) -> None:
    """With the paper's German start: three classes by spelling.

    The two treebanks' tag sets differ, so held-out text chooses between theirs and HanTa's.
    """
    files = f"data.train={study.data}/ud/de_*/*.conllu.gz"
    data = ("data=conllu", files, "clusterer.start=spelling", f"cache={study.folder / 'cache'}")
    hanta = ("data.tagger=de", "data.retag=true")
    tags = {"The treebanks' own": (), "HanTa's": hanta}
    tags |= {
        f"HanTa's, with the last {n} letter(s)": (*hanta, f"data.tag_ending={n}") for n in (1, 2, 3)
    }
    runs = {
        name: study.run(
            f"German tags {i}", "+experiment=kneser_ney_lo", "plots=false", *data, *keys
        )
        for i, (name, keys) in enumerate(tags.items())
    }
    best = min(runs, key=lambda name: runs[name]["dev_perplexity"])
    _tables(study, "German", *data, *tags[best])
    study.table(
        "German by tag set, with absolute discounting",
        ("Tags", "POS, test", "LO-Class + Word + POS, held-out", "The same, test"),
        [
            (
                f"**{name}**" if name == best else name,
                m["perplexity"]["pos"],
                m["dev_perplexity"],
                m["test_perplexity"],
            )
            for name, m in runs.items()
        ],
    )


def _tables(study: Study, language: str, *data: str) -> None:
    def run(name: str, *keys: str) -> dict[str, Any]:
        return study.run(f"{language} {name}", *data, "plots=false", *keys)

    sizes = [size for size in SIZES if language == "English" or 3 <= size <= 700]
    swept = {
        m: run(f"ml {m}", "+experiment=kneser_ney_ml", f"clusterer.num_classes={m}") for m in sizes
    }
    paper = dict(zip(SIZES, PAPER[language][0], strict=True))
    study.table(
        f"Table 1, {language}: the class bigram by M",
        ("M", "Paper", "Absolute discounting", "Modified Kneser-Ney"),
        [(m, paper[m], *_both(metrics, "class")) for m, metrics in swept.items()],
    )

    found = run("lo", "+experiment=kneser_ney_lo")
    best = min(swept, key=lambda m: swept[m]["dev_perplexity"])
    rows = [("Word", found, "word"), ("POS", found, "pos")]
    for name, metrics in (("LO", found), ("ML", swept[best])):
        rows += [(f"{name}-{label}", metrics, key) for key, label in ROWS.items()]
    clustering = found["clustering"]
    study.table(
        f"Table 2, {language}: {found['vocabulary_size']:,} words; LO finds "
        f"{clustering['classes']} classes (F = {clustering['criterion']:,.0f}); ML has {best}",
        ("Model", "Paper", "Absolute discounting", "Modified Kneser-Ney"),
        [
            (label, figure, *_both(metrics, key))
            for (label, metrics, key), figure in zip(rows, PAPER[language][1], strict=True)
        ],
    )


def _both(metrics: dict[str, Any], row: str) -> tuple[float, float]:
    return metrics["perplexity"][row], metrics["compare"][STRONGER]["perplexity"][row]


main("kneser_ney_1993", english, german)
