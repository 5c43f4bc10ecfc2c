"""Ranking hypotheses by  score + a·lm + Σ_m b_m·ln P_m(words) + c·(number of words)."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, product
from typing import Any

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Progress, silent
from clustlm.core.errors import log
from clustlm.core.words.characters import split_characters
from clustlm.evaluation.recognition.scores import (
    encode,
    floored,
    function_scores,
    line_scores,
    mismatch,
)
from clustlm.evaluation.recognition.transcripts import Comparison
from clustlm.evaluation.recognition.weights import best_of, tune_weights
from clustlm.evaluation.recognition.wer import WordErrors, count_errors
from clustlm.formats.nbest.lists import NBest
from clustlm.lm.model import LanguageModel
from clustlm.methods.evaluations import Scoring
from clustlm.scoring.lines import quick_log_probs

Function = Callable[[list[str]], Any]
Source = LanguageModel | Function | str
"""What gives each hypothesis a ln P: a model, a function of strings, or a column's name."""

PLAIN_PARTS = ("static", "word")
"""The rows of a model's `breakdown` that can serve as its baseline, in order of preference."""


@dataclass(frozen=True)
class Weights:
    """The weight of each term in a hypothesis's total score."""

    models: dict[str, float]
    """b_m in the formula above, by the model's name."""
    word_penalty: float = 0.0
    """c, which is added for each word."""
    first_pass_lm: float = 0.0
    """a, the weight of the recogniser's own LM score. At 0, the new models replace that LM."""
    recogniser: float = 1.0
    """The weight of the recogniser's `score`, normally 1.

    Tuning sets it to 0 if the score is useless, and to -1 if the score behaves like a cost.
    """
    scale: float = 1.0
    """P(h) ∝ exp(scale · total) is the posterior for ROVER."""

    @classmethod
    def fixed(
        cls, names: Sequence[str], lm_weight: float, word_penalty: float, first_pass_lm: float
    ) -> "Weights":
        """Untuned weights, in which the models share `lm_weight` evenly.

        A large LM weight implies widely spread totals, so the posterior scale is the inverse of the
        total LM weight, and at most 1.
        """
        shares = dict.fromkeys(names, lm_weight / len(names))
        return cls(shares, word_penalty, first_pass_lm, scale=1 / max(lm_weight + first_pass_lm, 1))


@dataclass(frozen=True, eq=False)
class ScoredLists:
    """N-best lists, with the scores and the word errors of each of their H hypotheses."""

    lists: NBest
    device: torch.device
    comparison: Comparison = Comparison()
    scores: dict[str, Tensor] = field(default_factory=dict)
    """By name, a model's ln P of each hypothesis, (H,) float64."""

    def add(self, name: str, source: Source) -> None:
        """Score the hypotheses with a model or a function, or take their scores from a column."""
        if isinstance(source, LanguageModel):
            corpus = encode(self.lists, source.vocabulary, self.comparison.normalize)
            scores = line_scores(quick_log_probs(source, corpus), corpus)
        elif isinstance(source, str):
            scores = floored(torch.tensor(self.lists.column(source), dtype=torch.float64))
        else:
            scores = floored(function_scores(name, source, self.lists))
        self.scores[name] = scores.to(self.device)

    def add_with_plain_part(self, name: str, model: LanguageModel, taken: Collection[str]) -> None:
        """Like `add`, but first add the model's baseline part (see `PLAIN_PARTS`), if it has one.

        A part whose name is in `taken` is not used.
        """
        corpus = encode(self.lists, model.vocabulary, self.comparison.normalize)
        rows = model.breakdown(corpus)
        *parts, whole = rows
        plain = [(part, part) for part in PLAIN_PARTS if part in parts and part not in taken]
        for label, row in [*plain[:1], (name, whole)]:
            self.scores[label] = line_scores(rows[row], corpus).to(self.device)

    @cached_property
    def owner(self) -> Tensor:
        """(H,) int64: the utterance of each hypothesis."""
        return torch.repeat_interleave(self.lists.sizes(self.device))

    def features(self, names: Sequence[str]) -> Tensor:
        """(H, 3 + models): `score`, `lm`, the number of words, and ln P under each named model."""
        return torch.column_stack([self._given_features, *(self.scores[name] for name in names)])

    def totals(self, weights: Weights) -> Tensor:
        """The weighted total score of each hypothesis, (H,) float64."""
        fixed = [weights.recogniser, weights.first_pass_lm, weights.word_penalty]
        features = self.features(list(weights.models))
        return features @ features.new_tensor([*fixed, *weights.models.values()])

    def errors_of(self, totals: Tensor) -> WordErrors:
        """The errors of the best hypothesis by `totals` (H,) in each list that has a reference."""
        return WordErrors(self._errors.counts[best_of(totals[self._judged], *self._judged_lists)])

    def first_pass(self) -> WordErrors:
        """The errors of the recogniser's own choices."""
        return self.errors_of(torch.zeros_like(self.owner))

    def oracle(self) -> WordErrors:
        """The errors of the hypothesis with the fewest errors in each list."""
        return WordErrors(self._errors.counts[best_of(-self._errors.errors, *self._judged_lists)])

    def tune(self, names: Sequence[str], progress: Progress = silent) -> Weights:
        """The weights with which the named models make few errors on these lists."""
        check_tunable(self.lists)
        features, owner = self.features(names)[self._judged], self._judged_lists[0]
        found = tune_weights(features, self._errors.errors, owner, progress, " + ".join(names))
        if not found.any():
            log.warning(f"{self.lists.name}: no choice changes the errors, so nothing is tuned.")
            return Weights(dict.fromkeys(names, 0.0), first_pass_lm=1.0)
        scale = abs(float(found[0])) or 1.0
        recogniser, first_pass_lm, penalty, *models = (found / scale).tolist()
        if recogniser < 0:
            log.warning(
                f"{self.lists.name}: higher scores go with more errors. Negate them if they are "
                "costs, or tune on more lists."
            )
        by_name = dict(zip(names, models, strict=True))
        return Weights(by_name, penalty, first_pass_lm, recogniser, scale)

    @cached_property
    def _given_features(self) -> Tensor:
        cut = split_characters if self.comparison.unit == "characters" else str
        rows = [(h.score, h.lm, len(cut(h.text).split())) for h in self.lists.hypotheses]
        return torch.tensor(rows, dtype=torch.float64, device=self.device)

    @cached_property
    def _judged(self) -> Tensor:
        """The hypotheses whose utterance has a reference."""
        known = [utterance.reference is not None for utterance in self.lists.utterances]
        return torch.tensor(known, device=self.device)[self.owner].nonzero()[:, 0]

    @cached_property
    def _judged_lists(self) -> tuple[Tensor, int]:
        """The list of each hypothesis in `_judged`, numbered without gaps, and the list count."""
        lists, owner = self.owner[self._judged].unique_consecutive(return_inverse=True)
        return owner, len(lists)

    @cached_property
    def _errors(self) -> WordErrors:
        judged = [
            (u.reference, u.choices) for u in self.lists.utterances if u.reference is not None
        ]
        references = [reference for reference, choices in judged for _ in choices]
        texts = [hypothesis.text for _, choices in judged for hypothesis in choices]
        return count_errors(references, texts, device=self.device, **self.comparison._asdict())


def check_tunable(dev: NBest) -> None:
    """Refuse lists on which no weight can be tuned."""
    if not dev.references:
        raise ClustlmError(
            f"{dev.name}: there are no references to tune on. Give evaluation.dev_references."
        )


def rescore(
    lists: NBest,
    models: LanguageModel | Function | Mapping[str, LanguageModel | Function],
    *,
    columns: Sequence[str] = (),
    dev: NBest | None = None,
    weights: Weights | None = None,
    fold_case: str = Scoring.fold_case,
    unit: str = Scoring.unit,
    normalize: bool = Scoring.normalize,
) -> tuple[NBest, Weights]:
    """Rerank N-best lists with one or more models, and return the new lists and the weights.

    A model may be a function from a list of strings to their natural log probabilities. `columns`
    names scores that the lists hold already. Without `weights`, all are tuned on the `dev` lists,
    for few errors as `word_errors` counts them with the last three keywords.
    """
    named = _sources(models, [columns] if isinstance(columns, str) else columns)
    for warning in lists.unused_scores(named):
        log.warning(warning)
    for part, name in product(filter(None, (lists, dev if weights is None else None)), named):
        if isinstance(named[name], str):
            part.column(name)  # a missing score is found before any model takes long
    vocabularies = [m.vocabulary for m in named.values() if isinstance(m, LanguageModel)]
    device = vocabularies[0].device if vocabularies else torch.device("cpu")
    for warning in dict.fromkeys(chain(*(mismatch([lists], v, normalize) for v in vocabularies))):
        log.warning(warning)

    def scored(part: NBest) -> ScoredLists:
        result = ScoredLists(part, device, Comparison(fold_case, unit, normalize))
        for name, model in named.items():
            result.add(name, model)
        return result

    if weights is None and dev is not None:
        check_tunable(dev)
        weights = scored(dev).tune(list(named))
    if weights is None:
        raise ClustlmError("Rescoring needs weights. Give `dev` lists to tune on, or `weights`.")
    if weights.models.keys() != named.keys():
        raise ClustlmError(
            f"The weights are for {', '.join(weights.models)}, and the models are "
            f"{', '.join(named)}. Use the same names in both."
        )
    return lists.reranked(scored(lists).totals(weights)), weights


def _sources(models: Any, columns: Sequence[str]) -> dict[str, Source]:
    if not isinstance(models, Mapping):
        is_model = isinstance(models, LanguageModel)
        models = {models.name if is_model else getattr(models, "__name__", "function"): models}
    for name, model in models.items():
        if not (isinstance(model, LanguageModel) or callable(model)):
            raise ClustlmError(
                f"{model!r:.40} cannot rescore. Give a model, a function from a list of strings "
                "to their log probabilities, or a dict of those by name."
            )
        if name in columns:
            raise ClustlmError(f"{name} names both a model and a column. Rename the model.")
    if not (models or columns):
        raise ClustlmError("There is nothing to rescore with. Give a model, a function or columns.")
    return {**models, **{name: name for name in columns}}
