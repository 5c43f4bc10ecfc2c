"""Remake Tables 1 and 2, and the search for C and L, on Brown and on two Arabic treebanks."""

from collections.abc import Callable
from itertools import product
from typing import Any

from experiments.tables import Study, main

Metrics = dict[str, Any]
Runner = Callable[..., Metrics]

ORDERS = (2, 3)
CHILDREN, LEVELS = (3, 6, 10), (1, 2, 3, 4)
SWEPT = {"z": ("Z model", "lbg"), "model2": ("Model II", "pos_trees")}

TABLE_1 = {
    "Fine": (("model1", 215.1), ("model2_fine", 210.5)),
    "Coarse": (("model1_coarse", 217.5), ("model2", 206.1)),
}
"""For Models I and II, the run's label and the paper's perplexity on eval97."""
TABLE_2 = {
    "word": ("Word n-gram", 227.9, 223.7),
    "brown_classes": ("Brown classes + word", 225.3, 219.2),
    "coarse_classes": ("Coarse tag classes + word", 226.1, 221.5),
    "fine_classes": ("Fine tag classes + word", 225.1, 218.8),
    "z": ("Z model", 224.7, 212.6),
    "model1": ("Model I", 227.3, 215.1),
    "model2": ("Model II", 217.9, 206.1),
    "factored": ("Factored", 222.0, 209.0),
}
"""By the run's label, its name and the paper's bigram and trigram perplexities on eval97."""
FURTHER_ROWS = {
    "word_tuned": "Word n-gram, tuned discounts",
    "exchange_tree": "Tree over 196 exchange classes",
    "z_best": "Z model, best C and L",
    "z_interpolated": "Z model, interpolated",
    "z_smoothed_contexts": "Z model, smoothed contexts",
    "z_untuned": "Z model, closed-form discounts",
    "model2_best": "Model II, best C and L",
    "model2_interpolated": "Model II, interpolated",
    "model2_soft": "Model II, soft membership",
}
TRUE_BACKOFF = {"word": "Word n-gram", "z": "Z model", "model2": "Model II"}


def brown(study: Study) -> None:
    """English, with the corpus's own tags."""
    _tables(study, "Brown", "data=brown", f"cache={study.folder / 'cache'}")


def arabic(study: Study) -> None:
    """The treebanks spell and tag differently, so each is a corpus of its own."""
    for name, folder in (("Arabic PADT", "ar_padt_r1.2"), ("Arabic PUD", "ar_pud")):
        _tables(study, name, "data=conllu", f"data.train={study.data}/ud/{folder}/*.conllu.gz")


def _tables(study: Study, corpus: str, *data: str) -> None:
    def run(name: str, *keys: str) -> Metrics:
        """Each of the run's models by its label."""
        metrics = study.run(f"{corpus} {name}", *data, "plots=false", *keys)
        return {name.split()[0]: metrics, **metrics.get("compare", {})}

    shapes = _best_shapes(study, corpus, run)
    found: dict[int, Metrics] = {order: {} for order in ORDERS}
    for order in ORDERS:
        for name in ("z", "model1", "model2"):
            experiment = f"+experiment=wang_vergyri_{name}"
            found[order] |= run(f"{name} {order}", experiment, f"lm.order={order}")
        for name, keys in shapes.items():
            found[order] |= run(f"{name}_best {order}", *keys, f"lm.order={order}")

    study.table(
        f"Table 1, {corpus}: the trigram by tag set",
        ("Tags", "Paper, I", "Paper, II", "Model I", "Model II"),
        [
            (tags, first[1], second[1], *(_test(found[3], label) for label, _ in (first, second)))
            for tags, (first, second) in TABLE_1.items()
        ],
    )
    _table_2(study, corpus, found)


def _best_shapes(study: Study, corpus: str, run: Runner) -> dict[str, tuple[str, ...]]:
    """Print the held-out perplexity by C and L, and return each model's best settings."""
    rows, best = [], {}
    for name, (title, clusterer) in SWEPT.items():
        shapes = {
            f"c{c}l{level}": (f"clusterer.children={c}", f"clusterer.levels={level}")
            for c, level in product(CHILDREN, LEVELS)
        }
        model = (f"clusterer={clusterer}", "lm=hierarchical")
        others = [f"+compare.{label}.{key}" for label, keys in shapes.items() for key in keys]
        runs = run(f"{name} shapes", *model, *others)
        held_out = {label: runs[label]["dev_perplexity"] for label in shapes}
        chosen = min(held_out, key=held_out.__getitem__)
        best[name] = (*model, *shapes[chosen])
        cells = {k: f"**{v:,.1f}**" if k == chosen else v for k, v in held_out.items()}
        rows += [(title, c, *(cells[f"c{c}l{level}"] for level in LEVELS)) for c in CHILDREN]
    header = ("Model", "C", *(f"L = {level}" for level in LEVELS))
    study.table(f"C and L, {corpus}: the trigram on held-out text", header, rows)
    return best


def _table_2(study: Study, corpus: str, found: dict[int, Metrics]) -> None:
    def change(value: float, baseline: float) -> str:
        return f"{value / baseline - 1:+.1%}"

    def ours(label: str) -> tuple[object, ...]:
        bigram, trigram = (_test(found[order], label) for order in ORDERS)
        return (
            bigram,
            trigram,
            *(change(trigram, _test(found[3], b)) for b in ("word", "word_tuned")),
        )

    rows = [
        (name, bigram, trigram, change(trigram, TABLE_2["word"][2]), *ours(label))
        for label, (name, bigram, trigram) in TABLE_2.items()
    ]
    rows += [(name, None, None, None, *ours(label)) for label, name in FURTHER_ROWS.items()]
    z = found[3]["z"]
    study.table(
        f"Table 2, {corpus}: {z['vocabulary_size']:,} words; the Z model has "
        f"{z['clustering']['classes']:,} leaves, and Model II "
        f"{found[3]['model2']['clustering']['classes']:,}",
        ("Model", "Paper, 2", "Paper, 3", "Change", "Bigram", "Trigram", "Change", "Against tuned"),
        rows,
    )
    backed_off = {
        name: [_test(found[n], f"{label}_true_backoff") for n in ORDERS]
        for label, name in TRUE_BACKOFF.items()
    }
    study.table(
        f"True back-off, {corpus}",
        ("Model", "Bigram", "Trigram", "Change"),
        [
            (name, *both, change(both[1], backed_off["Word n-gram"][1]))
            for name, both in backed_off.items()
        ],
    )


def _test(runs: Metrics, label: str) -> float:
    return runs[label]["test_perplexity"]


main("wang_vergyri_2006", brown, arabic)
