"""Remake Tables 1 and 2 and the sweep of the threshold, on the People's Daily and on Brown."""

from collections.abc import Callable
from typing import Any

import clustlm
from experiments.tables import Study, main

CLUSTERERS = ("similarity", "exchange")
MORE_WORDS = (500, 1_000, 5_000, 20_000)
Metrics = dict[str, Any]


def classes(study: Study) -> None:
    """Table 1 on both texts. It has times, so run nothing else meanwhile."""
    _table_1(study, "People's Daily", *_peoples_daily(study))
    _table_1(study, "Brown", "data=brown")


def chinese(study: Study) -> None:
    """Table 2 on January 1998 of the paper's own newspaper."""
    _varigrams(study, "People's Daily", *_peoples_daily(study))


def english(study: Study) -> None:
    """The same on Brown."""
    _varigrams(study, "Brown", "data=brown")


def _peoples_daily(study: Study) -> tuple[str, str]:
    return "data=tagged", f"data.train={study.data / 'peoples-daily-199801.txt.gz'}"


def _runner(study: Study, name: str, *data: str) -> Callable[..., Metrics]:
    return lambda label, *keys: study.run(f"{name} {label}", *data, "plots=false", *keys)


def _table_1(study: Study, name: str, *data: str) -> None:
    run = _runner(study, name, *data)
    first = run("table 1", "+experiment=yuan_similarity")
    rows = [
        ("Greedy merging (Brown)", 283, first["compare"]["greedy"]),
        ("Exchange", None, first["compare"]["exchange"]),
        ("Similarity", 218, first),
    ]
    for words in MORE_WORDS:
        keys = (
            "clusterer=similarity",
            f"clusterer.max_words={words}",
            "clusterer.min_pair_count=1",
        )
        label = f"Similarity, `max_words={words} min_pair_count=1`"
        rows.append((label, None, run(f"{words} words", *keys, "lm=class")))
    study.table(
        f"Table 1, {name}: {first['clustering']['classes']} classes of "
        f"{first['vocabulary_size']:,} words",
        ("Classes", "Paper", "Training, bigram", "Held-out, trigram", "Test, trigram", "Seconds"),
        [(label, paper, *_figures(metrics)) for label, paper, metrics in rows],
    )


def _varigrams(study: Study, name: str, *data: str) -> None:
    run, results = _runner(study, name, *data), {}
    for clusterer in CLUSTERERS:
        own = run(f"table 2 {clusterer}", "+experiment=yuan_varigram", f"clusterer={clusterer}")
        size = own["compare"]["tuned_class_trigram"]["varigram"]["parameters"]
        classes = study.place(f"{name} table 2 {clusterer}") / "classes.tsv"
        keys = ("clusterer=file", f"clusterer.path={classes}", "lm=varigram", "lm.threshold=0.125")
        keys += (f"lm.max_parameters={size}",)
        results[clusterer] = _models(
            own,
            run(f"equal size {clusterer}", *keys),
            run(f"equal size untuned {clusterer}", *keys, "lm.tune=false"),
        )
    _table_2(study, name, results)
    _sweep(study, name)


def _figures(metrics: Metrics) -> tuple[float, ...]:
    found = metrics["clustering"]
    trigram = metrics["dev_perplexity"], metrics["test_perplexity"]
    return found["train_perplexity"], *trigram, found["seconds"]


def _models(own: Metrics, equal: Metrics, untuned: Metrics) -> list[tuple[str, Any, Metrics]]:
    """The rows of Table 2 for one clusterer: a label, the paper's figure, and the run."""
    others = own["compare"]
    size = {"varigram": others["tuned_class_trigram"]["varigram"]}
    return [
        ("Word trigram", "243.73", others["word_trigram"]),
        ("Class trigram", "234.65", others["class_trigram"] | size),
        ("Vari-gram of its size, `tune=false`", None, untuned),
        ("Class trigram, tuned discounts", None, others["tuned_class_trigram"]),
        ("Vari-gram of its size", None, equal),
        ("Vari-gram at its defaults", "219.14", own),
    ]


def _table_2(study: Study, name: str, results: dict[str, list[tuple[str, Any, Metrics]]]) -> None:
    header, rows = ["Model", "Paper"], [[label, paper] for label, paper, _ in results["exchange"]]
    for clusterer, models in results.items():
        header += [f"Test, {clusterer} classes", "Parameters"]
        for row, (_, _, metrics) in zip(rows, models, strict=True):
            size = metrics.get("varigram", {}).get("parameters")
            row.extend([metrics["test_perplexity"], size and f"{size:,}"])
    study.table(f"Table 2, {name}", header, rows)
    trees = {clusterer: models[-1][2]["varigram"] for clusterer, models in results.items()}
    study.table(
        f"The default vari-gram's tree, {name}",
        ("Classes", "Threshold", "Nodes at each level, from the root"),
        [(c, f"{t['threshold']:g}", " ".join(map(str, t["nodes"]))) for c, t in trees.items()],
    )


def _sweep(study: Study, name: str) -> None:
    """Every other threshold that the default models tried."""
    header, columns = ["Threshold"], []
    for clusterer in CLUSTERERS:
        model = clustlm.load(study.place(f"{name} table 2 {clusterer}"), device="cpu")
        header += [f"Held-out, {clusterer} classes", "Parameters"]
        columns.append({value: (held_out, f"{size:,}") for value, size, held_out in model.sweep})
    rows = [
        (f"{value:g}", *(cell for column in columns for cell in column.get(value, (None, None))))
        for value in sorted(set().union(*columns))[::2]
    ]
    study.table(f"Perplexity against size, {name}", header, rows)


main("yuan", classes, chinese, english)
