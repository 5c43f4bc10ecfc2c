"""Perplexity of a model and of its parts."""

from typing import Any

from torch import Tensor

from clustlm.core import Corpus, Findings, Table
from clustlm.lm.model import LanguageModel, reported_perplexity, zeroprobs

_SPELLING = {"pos": "POS", "mde": "MDE", "ali": "ALI"}


def perplexities(model: LanguageModel, corpus: Corpus) -> dict[str, float]:
    """The perplexity of each row of the model's breakdown, with the whole model last."""
    return _of_rows(model.breakdown(corpus), corpus)


def evaluate_perplexity(model: LanguageModel, test: Corpus, dev: Corpus | None = None) -> Findings:
    """The table of perplexities. `dev_perplexity` is the figure to choose settings by."""
    log_probs = model.breakdown(test)
    on_test = _of_rows(log_probs, test)
    on_dev = perplexities(model, dev) if dev else {}
    final = list(on_test)[-1]
    metrics = {"test_perplexity": on_test[final], "perplexity": on_test}
    if on_dev:
        metrics["dev_perplexity"] = on_dev[final]
    choices = ("word",) if next(iter(on_test)) == "word" else ("static", "word")
    baseline = next((name for name in choices if name in on_test), final)
    names = sorted(on_test, key=lambda name: (name != baseline, name != "pos"))
    change = {name: f"{on_test[name] / on_test[baseline] - 1:+z.1%}" for name in names}
    rows: Any = tuple((_label(n), on_dev.get(n), on_test[n], change[n]) for n in names)
    header: Any = ("Model", "Held-out", "Test", f"Against {_label(baseline)}")
    if len(rows) == 1:  # there is nothing to compare it with
        header, rows = header[:3], (rows[0][:3],)
    return Findings(metrics, (Table("Perplexity", header, rows),)) + _zeros(log_probs[final], test)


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
