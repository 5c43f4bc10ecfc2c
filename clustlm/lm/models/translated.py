"""A model over a vocabulary that is not its own."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any, cast

import torch
from torch import Tensor

from clustlm.core import ABSENT, UNKNOWN, Corpus, Findings, Vocabulary, saved, to_device
from clustlm.core.sparse import sum_by, take
from clustlm.data.word_list import WordList
from clustlm.lm.model import LanguageModel, Model, frequencies
from clustlm.scoring.machines import Document, Machine, no_document
from clustlm.scoring.sampling import Dice, Urn
from clustlm.scoring.states import Batch
from clustlm.scoring.windows import adapts, as_corpus, reach
from clustlm.text.reading import Reading

FLOOR = 1e-7
"""Added to the probability of unknown words, which is 0 in a closed-vocabulary model."""


@saved("translated")
class Translated(Model):
    """P(w | h) = share(w) P_inner(symbol(w) | symbols of h) / Z(h).

    The words whose symbol is `<unk>` also share the mass of the symbols that stand for no word.
    Z(h) makes the result sum to 1 even if `inner` does not.
    """

    inner: LanguageModel
    symbol_of: Tensor
    """(V,) int64: ids in the vocabulary of `inner`."""
    shares: Tensor
    """(V,) float64, summing to 1 over the words of each symbol."""

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        symbols = self._symbols(corpus)
        positions = torch.arange(len(corpus), device=corpus.device)
        return self.scaled(self.inner.log_probs(symbols), corpus.tokens, symbols, positions)

    def scaled(
        self, log_probs: Tensor, words: Tensor, symbols: Corpus, positions: Tensor
    ) -> Tensor:
        """ln P of `words` (B,), from the `log_probs` that `inner` gives their `symbols`."""
        rest, total = self._masses(self.inner.expectations(symbols, positions, self._groups))
        log_probs = torch.where(self._is_unknown[words], rest.log(), log_probs)
        return log_probs + (self.shares[words] / total).log()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.spread(self.inner.distributions(self._symbols(corpus), positions))

    def spread(self, probs: Tensor) -> Tensor:
        """P(. | h), (B, V), from the distributions of `inner`, which are overwritten."""
        rest, total = self._masses(probs @ self._groups)
        probs[:, self.inner.vocabulary.unknown] = rest
        return probs[:, self.symbol_of].mul_(self.shares).div_(total[:, None])

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F)."""
        pooled = sum_by(self.symbol_of, values * self.shares[:, None], len(self._groups))
        columns = torch.cat([self._groups, pooled * self._groups[:, :1]], dim=1)
        sums = self.inner.expectations(self._symbols(corpus), positions, columns)
        rest, total = self._masses(sums)
        unknown = rest[:, None] * pooled[self.inner.vocabulary.unknown]
        return (sums[:, 2:] + unknown) / total[:, None]

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        symbols = take(self.symbol_of, histories, ABSENT).int()
        log_probs = self.inner.probs_after(symbols, self.symbol_of[words]).log_()
        return self.scaled(log_probs, words, *as_corpus(self.inner, symbols)).exp_()

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random symbol for each history, and then one of its words (B,)."""
        inner = self.inner.vocabulary
        urn = dice.once(self, lambda: Urn(self.symbol_of, self.shares, len(inner)))
        symbols = self.inner.draw_after(take(self.symbol_of, histories, ABSENT).int(), dice)
        symbols = symbols.masked_fill(urn.offsets.diff()[symbols] == 0, inner.unknown)
        words = dice.from_urn(urn, symbols)
        return words.masked_fill(urn.totals[symbols] == 0, self.vocabulary.unknown)

    def state_machine(self, document: Document) -> Machine:
        """If `inner` reads its whole sentence, its own states save reading that at every word."""
        if reach(self) == math.inf and not adapts(self):
            return TranslatedMachine(self, self.inner.state_machine(no_document))
        return super().state_machine(document)

    def word_ngrams(self, word_of: Tensor) -> Iterator[Any]:
        """The inner model's n-grams, if its symbols are words and not classes."""
        inner, known = self.inner.vocabulary, ~self._is_unknown
        if not (self.shares[known] == 1).all():
            return iter([None])
        unknown, is_scored = word_of[self.vocabulary.unknown], self.vocabulary.trains_unknown
        # An n-gram that predicts a word which we lack now predicts <unk>, if that is ever scored.
        renamed = unknown.repeat(len(inner)) if is_scored else word_of.new_full((len(inner),), -1)
        renamed[self.symbol_of[known]] = word_of[known]
        renamed[inner.unknown] = unknown
        parts = self.inner.word_ngrams(renamed)
        if inner.trains_unknown or not is_scored:
            return parts
        # After <unk>, such a model only backs off.
        return (
            part and [rows[(rows[:, :-1] != unknown).all(1)] for rows in part] for part in parts
        )

    def findings(self) -> Findings:
        """How far the two vocabularies differ."""
        new, lost = int(self._is_unknown.sum()) - 1, int(self._groups[:, 1].sum()) - 1
        if new <= 0 and lost <= 0:
            return self.inner.findings()
        note = (
            f"{self.name} is normalised over this vocabulary. The {max(new, 0):,} words that it "
            f"lacks share what it gives to <unk> and to its {lost:,} other words."
        )
        if new <= 0:
            note = f"{self.name} gives <unk> the probability of its {lost:,} other words."
        return self.inner.findings() + Findings(notes=(note,))

    @cached_property
    def _is_unknown(self) -> Tensor:
        return self.symbol_of == self.inner.vocabulary.unknown

    @cached_property
    def _groups(self) -> Tensor:
        """(V_inner, 2), one-hot: column 0 marks the symbols of known words, column 1 the rest."""
        known = self.shares.new_zeros(len(self.inner.vocabulary))
        known[self.symbol_of[~self._is_unknown]] = 1
        return torch.stack([known, 1 - known], dim=1)

    def _masses(self, sums: Tensor) -> tuple[Tensor, Tensor]:
        """The unknown words' mass (B,) and Z (B,), from the expectations of `_groups`."""
        rest = (sums[:, 1].clamp(min=0) + FLOOR) * self._is_unknown.any()
        return rest, sums[:, 0].clamp(min=0) + rest

    def _symbols(self, corpus: Corpus) -> Corpus:
        return corpus.recoded(self.inner.vocabulary, self.symbol_of)


class TranslatedMachine(Machine):
    """A state is that of the `inner` machine, after the words' symbols."""

    def __init__(self, model: Translated, inner: Machine) -> None:
        self.model, self.inner, self.null = model, inner, inner.null

    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        """See `Machine.step`. Z(h) needs the whole distribution."""
        return self.distributions(states).gather(1, words[:, None])[:, 0], self.move(states, words)

    def move(self, states: Batch, words: Tensor) -> Batch:
        return self.inner.move(states, self.model.symbol_of[words])

    def distributions(self, states: Batch) -> Tensor:
        return self.model.spread(self.inner.distributions(states))


def translate(
    model: LanguageModel, vocabulary: Vocabulary, *, keeps_unknown: bool = False
) -> Translated:
    """`model` over `vocabulary`. Words that it lacks divide the `<unk>` mass by their counts.

    With `keeps_unknown`, `<unk>` itself keeps nearly all of that mass, and they get almost none.
    """
    symbol_of = model.vocabulary.encode(vocabulary.words)
    weights = vocabulary.counts.double() + 0.5
    if keeps_unknown:
        weights[symbol_of == model.vocabulary.unknown] = FLOOR / len(weights)
        weights[vocabulary.unknown] = 1
    shares = weights / sum_by(symbol_of, weights, len(model.vocabulary))[symbol_of]
    return Translated(model.name, vocabulary, model, symbol_of, shares)


def cut_down(model: LanguageModel, words: WordList, encoding: str | None) -> LanguageModel:
    """`model` over the words that a list chooses. The others give their probability to `<unk>`."""
    old = model.vocabulary
    counts = (frequencies(model).round().long().clamp(min=1) * (old.counts.cpu() > 0)).tolist()
    reading = Reading(encoding=encoding).with_kept(cast(Reading | None, old.reading))
    chosen = words.choose(old.words, counts, reading)
    if chosen.index.keys() == old.index.keys():
        return model
    new = replace(old, words=chosen.words, counts=chosen.counts.to(old.device))
    return translate(model, new)


def joint_vocabulary(models: Sequence[LanguageModel]) -> Vocabulary:
    """All the words of several models. `<unk>` counts as trained only if every model trained it."""
    counts: Counter[str] = Counter()
    for model in models:
        known = model.vocabulary
        counts.update(dict(zip(known.words, known.counts.tolist(), strict=True)))
    counts[UNKNOWN] *= all(model.vocabulary.trains_unknown for model in models)
    readings = {model.vocabulary.reading for model in models}
    shared = readings.pop() if len(readings) == 1 else None
    seen = [model.vocabulary.seen_phrases for model in models if model.vocabulary.seen_phrases]
    joint = replace(
        Vocabulary.from_counts(counts, shared),
        seen_phrases=reduce(add, seen) if seen else None,
        unknown_in_arpa=UNKNOWN if "<UNK>" in counts else models[0].vocabulary.unknown_in_arpa,
    )
    return to_device(joint, models[0].vocabulary.device)
