"""Drawing text from a model, at a cost that does not grow with the vocabulary."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import singledispatchmethod
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, BOUNDARY, rows_in_budget
from clustlm.core.keys import offsets_of, sort_keys, take
from clustlm.lm.backoff import BackoffChain
from clustlm.lm.chain import Chain
from clustlm.lm.ensemble import Ensemble
from clustlm.lm.features import entry_words
from clustlm.lm.hmm import ClassHmm
from clustlm.lm.mixture import Blend
from clustlm.lm.ngram import NGram
from clustlm.lm.soft import SoftNGram
from clustlm.lm.translated import Translated
from clustlm.lm.windows import adapts, as_corpus, locate, pushed, reach, shares_after

SENTENCES_AT_ONCE = 1 << 14
MOST_REDRAWS = 50
"""After this many rejections, a word is drawn from the history's full distribution instead."""


class Urn:
    """Weighted items in groups. An item is drawn by a search of the running sum of the weights."""

    def __init__(self, groups: Tensor, weights: Tensor, size: int) -> None:
        groups, self.items = sort_keys(groups)
        self.running = pad(weights[self.items].double().cumsum(0), (1, 0))
        self.offsets = offsets_of(groups, size)
        self.totals = self.running[self.offsets].diff()

    def draw(self, groups: Tensor, uniform: Tensor) -> Tensor:
        """One item (B,) from each of `groups`, chosen by `uniform` (B,). No group may be empty."""
        first, last = self.offsets[groups], self.offsets[groups + 1] - 1
        places = self.running[first] + uniform * self.totals[groups]
        return self.items[
            (torch.searchsorted(self.running, places, right=True) - 1).clamp(first, last)
        ]


class Sampler:
    """Draws from one model.

    Random numbers come from the CPU, so a seed gives the same ones on any device.
    """

    def __init__(self, model: Any, seed: int) -> None:
        self.model, self.generator = model, torch.Generator().manual_seed(seed)
        self.device, self._reach = model.vocabulary.device, reach(model)
        # An adaptive model reads its whole document, and here each sentence is a document.
        if adapts(model):
            self._reach = math.inf
        self._made: dict[int, Any] = {}

    def columns(self, width: int, memory: float = math.inf) -> Iterator[Tensor]:
        """Yield the next word (width,) of `width` parallel texts, without end.

        Each word is conditioned on at most the last `memory` words.
        """
        histories = self._starts(width)
        while True:
            yield (words := self.draw(self.model, histories))
            histories = self._after(histories, words, memory)

    def sentences(self, count: int, max_words: int) -> Iterator[list[list[str]]]:
        """Batches of independent sentences, `count` in all."""
        for done in range(0, count, SENTENCES_AT_ONCE):
            histories = self._starts(size := min(SENTENCES_AT_ONCE, count - done))
            rows, owners, drawn = torch.arange(size, device=self.device), [], list[Tensor]()
            while len(rows) and len(drawn) < max_words:
                words = self.draw(self.model, histories)
                histories, goes_on = self._after(histories, words, math.inf), words != BOUNDARY
                histories, rows = histories[goes_on], rows[goes_on]
                owners.append(rows)
                drawn.append(words[goes_on])
            owner, order = sort_keys(torch.cat(owners))
            text = [*map(self.model.vocabulary.words.__getitem__, torch.cat(drawn)[order].tolist())]
            yield [text[start:end] for start, end in pairwise(offsets_of(owner, size).tolist())]

    def _starts(self, size: int) -> Tensor:
        return torch.full((size, 1), BOUNDARY, dtype=torch.int32, device=self.device)

    def _after(self, histories: Tensor, words: Tensor, memory: float) -> Tensor:
        longer = pushed(histories, words, words)
        is_needed = longer.shape[1] <= min(memory, self._reach) and bool(
            (longer[:, -1] != ABSENT).any()
        )
        return longer if is_needed else longer[:, :-1]

    @singledispatchmethod
    def draw(self, model: Any, histories: Tensor) -> Tensor:
        """A next word (B,) for each of `histories`, a table as in `windows.py`."""
        blocks = histories.split(rows_in_budget(len(model.vocabulary), self.device))
        return torch.cat([self._pick(model.distributions(*as_corpus(model, b))) for b in blocks])

    @draw.register
    def _(self, model: NGram, histories: Tensor) -> Tensor:
        return self._emit(model.emission, self._from_chain(model.chain, locate(model, histories)))

    @draw.register
    def _(self, model: SoftNGram, histories: Tensor) -> Tensor:
        words = self._once(model.membership, lambda: entry_words(model.membership))
        urn = self._once(words, lambda: Urn(words, model.membership.weights, len(model.vocabulary)))
        known = pad(histories, (0, max(0, int(reach(model)) - histories.shape[1])), value=ABSENT)
        entries = [
            self._from_urn(urn, w.clamp(min=0).long()).masked_fill_(w < 0, ABSENT) for w in known.T
        ]
        symbols = (take(f.symbols, entries[f.distance - 1], ABSENT) for f in model.features)
        targets = self._from_chain(model.chain, model.chain.locate(symbols, len(histories)))
        return words[self._emit(model.emission, targets)] if model.emission else targets

    @draw.register
    def _(self, model: ClassHmm, histories: Tensor) -> Tensor:
        blocks = histories.split(rows_in_budget(len(model.transitions), self.device))
        classes = torch.cat([self._pick(model.class_probs(*as_corpus(model, b))) for b in blocks])
        return entry_words(model.membership)[self._emit(model.emission, classes)]

    @draw.register
    def _(self, model: Blend, histories: Tensor) -> Tensor:
        chosen = self._pick(shares_after(model, histories))
        words = torch.empty_like(chosen)
        for number in chosen.unique().tolist():
            rows = (chosen == number).nonzero()[:, 0]
            words[rows] = self.draw(model.components[number], histories[rows])
        return words

    @draw.register
    def _(self, model: Ensemble, histories: Tensor) -> Tensor:
        return self.draw(model.stages[-1], histories)

    @draw.register
    def _(self, model: Translated, histories: Tensor) -> Tensor:
        inner = model.inner.vocabulary
        urn = self._once(model, lambda: Urn(model.symbol_of, model.shares, len(inner)))
        symbols = self.draw(model.inner, take(model.symbol_of, histories, ABSENT).int())
        symbols = symbols.masked_fill(urn.offsets.diff()[symbols] == 0, inner.unknown)
        return self._from_urn(urn, symbols).masked_fill(
            urn.totals[symbols] == 0, model.vocabulary.unknown
        )

    def _emit(self, emission: Any, targets: Tensor) -> Tensor:
        if emission is None:
            return targets
        urn = self._once(emission, lambda: Urn(emission.classes, emission.probs, emission.size))
        return self._from_urn(urn, targets)

    def _from_chain(self, chain: Chain, nodes: list[Tensor]) -> Tensor:
        """A target (B,) for each context, by rejection sampling if the chain is in back-off form.

        There a listed probability may be below the backed-off estimate. Its interpolated term is
        then negative, and cannot be an urn's weight. So the proposal is the chain with negative
        terms set to 0, and a draw is accepted with probability P / proposal.
        """
        if not isinstance(chain, BackoffChain):
            return self._from_levels(chain, nodes)

        def upper_bound() -> Chain:
            levels = [
                replace(level, terms=level.terms.clamp(min=0))
                for level in chain.interpolated.levels
            ]
            return Chain(chain.num_targets, tuple(levels))

        bound, targets = self._once(chain, upper_bound), torch.empty_like(nodes[0])
        rows = torch.arange(len(targets), device=self.device)
        for _ in range(MOST_REDRAWS):
            targets[rows] = drawn = self._from_levels(bound, nodes)
            again = self._uniform(len(rows)) * bound.probs(nodes, drawn) > chain.probs(nodes, drawn)
            rows, nodes = rows[again], [node[again] for node in nodes]
            if not len(rows):
                return targets
        return targets.index_put_((rows,), self._pick(chain.distributions(nodes)))

    def _from_levels(self, chain: Chain, nodes: list[Tensor]) -> Tensor:
        """A target (B,) for each context of an interpolated chain.

        The first draw is uniform. Each level in turn replaces it by a draw from its own terms, with
        probability equal to those terms' share of the mass so far.
        """
        size = chain.num_targets
        targets = (self._uniform(len(nodes[0])) * size).long()
        mass = torch.ones_like(targets, dtype=torch.float64)
        for level, node in zip(chain.levels, nodes, strict=True):
            urn = self._once(
                level, lambda at=level: Urn(at.entries // size, at.terms, len(at.contexts))
            )
            own = take(urn.totals, node, 0)
            mass = mass * take(level.backoffs, node, 1) + own
            rows = (self._uniform(len(node)) * mass < own).nonzero()[:, 0]
            targets[rows] = level.entries[self._from_urn(urn, node[rows])] % size
        return targets

    def _from_urn(self, urn: Urn, groups: Tensor) -> Tensor:
        return urn.draw(groups, self._uniform(len(groups)))

    def _pick(self, weights: Tensor) -> Tensor:
        """A column index (B,) for each row of `weights` (B, C), drawn in proportion to them."""
        running = weights.cumsum(1)
        return (running[:, :-1] <= self._uniform(len(weights))[:, None] * running[:, -1:]).sum(1)

    def _uniform(self, size: int) -> Tensor:
        return torch.rand(size, dtype=torch.float64, generator=self.generator).to(self.device)

    def _once(self, owner: Any, make: Any) -> Any:
        """The result of `make()`, cached by `owner`, the part of the model it is built from."""
        if id(owner) not in self._made:
            self._made[id(owner)] = make()
        return self._made[id(owner)]
