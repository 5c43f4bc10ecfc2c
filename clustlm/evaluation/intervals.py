"""95% intervals of perplexities, and of the differences between models on one text.

The words of a document depend on each other, so whole documents are resampled. A text with few
documents is cut into runs of sentences instead.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Corpus
from clustlm.core.sparse import sum_by
from clustlm.data.sentences import Sentences, corpus_of
from clustlm.evaluation.bootstrap import central, resampled
from clustlm.lm.checks import check_model
from clustlm.lm.model import LanguageModel, zeroprobs
from clustlm.scoring.lines import quick_log_probs

LEAST_DOCUMENTS, RUNS, MOST_UNITS = 30, 60, 2000
"""With fewer documents than the first, a text is cut into `RUNS`. A great many are grouped."""
UNITS_FILE = "units.csv"
"""The file of a run from which sweeps and comparisons pair its scores with those of other runs."""


class Compared(NamedTuple):
    """One model's perplexity, and its change against the first model: -0.1 is 10% lower."""

    perplexity: float
    interval: tuple[float, float]
    change: float
    change_interval: tuple[float, float]


def compare(models: Mapping[str, LanguageModel], text: Sentences) -> dict[str, Compared]:
    """Each model's perplexity on `text`, and its change against the first, with 95% intervals.

    The changes are paired, so their intervals are much narrower than those of the perplexities.
    """
    given = [*models.values()] if isinstance(models, Mapping) else []
    if not given or not all(isinstance(model, LanguageModel) for model in given):
        raise ClustlmError(f"{models!r:.40} are not models. Give a dict from name to model.")
    for model in given:
        check_model(model)
    first = given[0].vocabulary
    for name, vocabulary in ((name, model.vocabulary) for name, model in models.items()):
        has_same_words = vocabulary.index.keys() == first.index.keys()
        if not has_same_words or vocabulary.trains_unknown != first.trains_unknown:
            raise ClustlmError(
                f"{name!r:.40} has another vocabulary than the first model, so their perplexities "
                "do not compare. Train both with one data.vocabulary."
            )
    corpus = corpus_of(text, first)
    texts = (corpus.on(model.vocabulary) for model in given)
    sums = [unit_sums(quick_log_probs(m, t), t) for m, t in zip(given, texts, strict=True)]
    return dict(zip(models, compared(sums), strict=True))


def unit_sums(log_probs: Tensor, corpus: Corpus) -> Tensor:
    """(U, 2) float64 on the CPU: Σ ln P in each unit, and its number of counted tokens."""
    has_documents = corpus.num_documents >= LEAST_DOCUMENTS
    offsets = corpus.document_offsets if has_documents else corpus.sentence_offsets
    size = min(len(offsets) - 1, MOST_UNITS if has_documents else RUNS)
    unit_of = torch.arange(len(offsets) - 1, device=corpus.device) * size // (len(offsets) - 1)
    counted = corpus.scored() & ~zeroprobs(log_probs, corpus)
    units = unit_of.int().repeat_interleave(offsets.diff())
    sums = sum_by(units, log_probs.where(counted, 0), size), sum_by(units, counted.int(), size)
    return torch.stack([column.double() for column in sums], dim=1).cpu()


def compared(sums: Sequence[Tensor]) -> list[Compared]:
    """The figures of several models from their `unit_sums` on one text."""
    log_probs, tokens = torch.stack([*sums], dim=1).unbind(2)
    means, draws = -log_probs.sum(0) / tokens.sum(0), -resampled(log_probs, tokens)
    return [
        Compared(
            float(mean.exp()),
            central(drawn.exp()),
            float((mean - means[0]).expm1()),
            central((drawn - draws[:, 0]).expm1()),
        )
        for mean, drawn in zip(means, draws.T, strict=True)
    ]


def shown_change(interval: tuple[float, float]) -> str | None:
    """The interval of a change as a table's cell. That of a model against itself is left blank."""
    low, high = interval
    return f"{low:+z.1%} to {high:+z.1%}" if (low or high) and math.isfinite(low + high) else None


def units_text(parts: Mapping[str, Tensor]) -> str:
    """The content of `UNITS_FILE`, from the `unit_sums` of `dev` and `test`."""
    rows = (f"{part},{p!r},{n:.0f}\n" for part, sums in parts.items() for p, n in sums.tolist())
    return "part,log_prob,tokens\n" + "".join(rows)


def units_in(text: str, part: str) -> Tensor:
    """The inverse of `units_text`, for one part."""
    rows = (line.split(",") for line in text.splitlines())
    return torch.tensor(
        [[*map(float, row[1:])] for row in rows if row[0] == part], dtype=torch.float64
    )


def are_paired(sums: Sequence[Tensor]) -> bool:
    """Whether the `unit_sums` are all of one text, with enough units to resample."""
    return all(len(one) > 1 and torch.equal(one[:, 1], sums[0][:, 1]) for one in sums)
