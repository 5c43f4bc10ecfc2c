"""Perplexity of a model and of its parts."""

from typing import Any

from torch import Tensor

from clustlm.core import Corpus, Findings, Table
from clustlm.evaluation.intervals import UNITS_FILE, compared, shown_change, unit_sums, units_text
from clustlm.lm.model import LanguageModel, reported_perplexity, zeroprobs

_SPELLING = {"pos": "POS", "mde": "MDE", "ali": "ALI"}


def perplexities(model: LanguageModel, corpus: Corpus) -> dict[str, float]:
    """The perplexity of each row of the model's breakdown, with the whole model last."""
    return _of_rows(model.breakdown(corpus), corpus)


def evaluate_perplexity(model: LanguageModel, test: Corpus, dev: Corpus | None = None) -> Findings:
    """The table of perplexities. `dev_perplexity` is the figure to choose settings by."""
    log_probs = model.breakdown(test)
    on_test = _of_rows(log_probs, test)
    dev_log_probs = model.breakdown(dev) if dev else {}
    on_dev = _of_rows(dev_log_probs, dev) if dev else {}
    final = list(on_test)[-1]
    metrics: dict[str, Any] = {"test_perplexity": on_test[final], "perplexity": on_test}
    if on_dev:
        metrics["dev_perplexity"] = on_dev[final]
    sums = {name: unit_sums(row, test) for name, row in log_probs.items()}
    if len(sums[final]) > 1:  # one sentence cannot be resampled
        metrics["test_perplexity_interval"] = [*compared([sums[final]])[0].interval]
    tables = (
        _table(title, {name: sums[name] for name in names}, on_dev, on_test)
        for title, names in _layout([*on_test]).items()
    )
    units = {"test": sums[final]} | ({"dev": unit_sums(dev_log_probs[final], dev)} if dev else {})
    files = {UNITS_FILE: units_text(units)}
    return Findings(metrics, (*tables,), files=files) + _zeros(log_probs[final], test)


def _layout(names: list[str]) -> dict[str, list[str]]:
    """The rows of each table by its title, with the row that the others are set against first.

    With all their rows, adaptive models get the three tables of Kneser and Peters (1997).
    """
    choices = ("word",) if names[0] == "word" else ("static", "word")
    baseline = next((name for name in choices if name in names), names[-1])
    names = sorted(names, key=lambda name: (name != baseline, name != "pos"))
    if not {"unigram", "unigram+cache"} <= {*names}:
        return {"Perplexity": names}
    unigrams = [name for name in names if name.partition("+")[0] == "unigram"]
    scaled = [name for name in names if name.partition("+")[0] in ("mde", "combined")]
    tables = {
        "Perplexity of adaptive unigrams": unigrams,
        "Perplexity with linear interpolation": [n for n in names if n not in unigrams + scaled],
    }
    return tables | ({"Perplexity with MDE": [baseline, *scaled]} if scaled else {})


def _table(
    title: str, sums: dict[str, Any], on_dev: dict[str, float], on_test: dict[str, float]
) -> Table:
    """A row for each model in `sums`, which has its `unit_sums`. The first is the baseline."""
    baseline, *others = sums
    columns: dict[str, list[Any]] = {
        "Model": [*map(_label, sums)],
        "Held-out": [*map(on_dev.get, sums)],
        "Test": [on_test[name] for name in sums],
    }
    if others:
        changes = [f"{on_test[name] / on_test[baseline] - 1:+z.1%}" for name in sums]
        columns[f"Against {_label(baseline)}"] = changes
    if len(sums[baseline]) > 1:
        found = compared([*sums.values()])
        if others:
            columns["Paired 95% interval"] = [shown_change(one.change_interval) for one in found]
        columns["Test, 95% interval"] = [
            "{:,.1f} to {:,.1f}".format(*one.interval) for one in found
        ]
    return Table(title, tuple(columns), tuple(zip(*columns.values(), strict=True)))


def _of_rows(rows: dict[str, Tensor], corpus: Corpus) -> dict[str, float]:
    return {name: reported_perplexity(row, corpus) for name, row in rows.items()}


def _zeros(log_probs: Tensor, test: Corpus) -> Findings:
    """The number of test words that have probability zero, and a note that names a few."""
    words = test.tokens[zeroprobs(log_probs, test)]
    if not len(words):
        return Findings()
    names = " ".join(test.vocabulary.words[word] for word in words.unique()[:5].tolist())
    note = (
        f"{len(words):,} test word(s) have probability zero (log10 P = -99), such as: {names}. "
        "As in SRILM, the perplexity leaves these zeroprobs out."
    )
    return Findings({"zeroprobs": len(words)}, notes=(note,))


def _label(name: str) -> str:
    """`class+word+pos` as the papers print it: Class + Word + POS."""
    parts = (part.replace("_", " ") for part in name.split("+"))
    return " + ".join(_SPELLING.get(part, part[:1].upper() + part[1:]) for part in parts)
