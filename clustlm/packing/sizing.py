"""The best model that fits in a number of bytes.

The parts of a mixture are pruned in small steps. Each step is taken by the part that loses least
held-out likelihood for each byte that it saves, with the weights tuned anew. The last step is cut
short, so that the model just fits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import torch
from torch import Tensor

from clustlm.arpa.pruning import KEPT_A_ROUND, prune_to
from clustlm.arpa.traffic import Traffic
from clustlm.arpa.trie import Trie
from clustlm.core import Progress, Step
from clustlm.lm.chains.features import last_words
from clustlm.lm.fitting.em import em_weights
from clustlm.lm.models.ngram import NGram
from clustlm.packing.codes import rounded

KEPT_A_STEP = 0.75
LEAST_BYTES_AN_NGRAM = 2
"""A part is not packed and scored until it could fit at this rate."""
BYTES_A_HEADER = 580
"""The most that the file's header takes to describe one order of one part."""
CLOSE_ENOUGH, MOST_TRIES = 0.995, 6
"""The last step is tried again until this share of the bytes is used, or for so many times."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The text on which the choices are made."""

    tokens: Tensor
    """(N,) int32, on the CPU."""
    scored: Tensor
    """(N,) bool."""


@dataclass(frozen=True, eq=False)
class Pruned:
    """One part of the model, at one size."""

    whole: NGram
    trie: Trie
    traffic: Traffic
    text: HeldOut

    @classmethod
    def of(cls, model: NGram, text: HeldOut) -> "Pruned":
        """The part with all its n-grams."""
        trie = Trie.of_chain(model.chain).normalised()
        return cls(model, trie, Traffic.of(trie), text)

    @property
    def prunable(self) -> int:
        """How many n-grams it has beside its unigrams."""
        return sum(map(len, self.trie.orders[1:]))

    def keeping(self, share: float) -> "Pruned":
        """The part with that share of its `prunable` n-grams."""
        most = len(self.trie) - self.prunable + int(share * self.prunable)
        trie, traffic = prune_to(self.trie, self.traffic, most)
        return replace(self, trie=trie, traffic=traffic)

    @cached_property
    def smaller(self) -> "Pruned":
        """The part after one more step. A few n-grams would not save a byte, so they all go."""
        return self.keeping(KEPT_A_STEP if self.prunable > 100 else 0)

    @cached_property
    def packed(self) -> tuple[Any, float]:
        """The part with a packed chain, and the largest error of rounding."""
        chain, error = rounded(self.trie)
        classes = self.whole.emission.partition if self.whole.emission else None
        features = tuple(last_words(len(chain.levels), classes))
        return replace(self.whole, features=features, chain=chain), error  # type: ignore[arg-type]

    @property
    def nbytes(self) -> int:
        """The bytes of its packed tables, and of describing those above the unigrams."""
        chain = self.packed[0].chain
        return chain.nbytes + BYTES_A_HEADER * (len(chain.levels) - 1)

    @cached_property
    def probs(self) -> Tensor:
        """P of each scored token of the held-out text, as the packed part gives it."""
        from clustlm.compiled.lookup import lookup_of

        log_probs = lookup_of(self.packed[0]).log_probs(self.text.tokens.numpy())  # type: ignore[union-attr]
        return torch.from_numpy(log_probs)[self.text.scored].exp_()


def fitted(models: list[NGram], text: HeldOut, size: int, progress: Progress) -> list[Pruned]:
    """The parts, with at most `size` bytes of tables, or else as small as they can be."""
    parts, rounds = [], count()

    def advance() -> None:
        progress(Step(next(rounds), {}, None, "pruning"))

    for model in models:
        advance()
        part = Pruned.of(model, text)
        while LEAST_BYTES_AN_NGRAM * part.prunable > size:
            advance()
            part = part.keeping(KEPT_A_ROUND)
        parts.append(part)
    found = [_stepped_down([*parts], size, advance)]
    # In a very small file, a part may not be worth the bytes of its tables' headers.
    hopeful = (part for part in parts if parts[1:] and _loss([part]) < _loss(found[0]))
    found += [_stepped_down([part], size, advance) for part in hopeful]
    return min(found, key=lambda some: (sum(part.nbytes for part in some) > size, _loss(some)))


def _stepped_down(parts: list[Pruned], size: int, advance: Callable[[], None]) -> list[Pruned]:
    while (excess := sum(part.nbytes for part in parts) - size) > 0:
        if not (choices := [number for number, part in enumerate(parts) if part.prunable]):
            break
        best = min(choices, key=lambda n: _price(parts, n)) if choices[1:] else choices[0]
        part, wanted = parts[best], parts[best].nbytes - excess
        parts[best] = _just_within(part, wanted) if part.smaller.nbytes < wanted else part.smaller
        advance()
    return parts


def weights_of(parts: list[Pruned]) -> Tensor:
    """The weights (C,) that suit the held-out text."""
    return em_weights(torch.stack([part.probs for part in parts]))


def _loss(parts: list[Pruned]) -> float:
    return -float((weights_of(parts) @ torch.stack([part.probs for part in parts])).log().mean())


def _price(parts: list[Pruned], number: int) -> float:
    """The loss for each byte that is saved, if that part takes a step."""
    after = [part.smaller if n == number else part for n, part in enumerate(parts)]
    saving = parts[number].nbytes - after[number].nbytes
    return (_loss(after) - _loss(parts)) / saving if saving > 0 else -math.inf


def _just_within(part: Pruned, size: int) -> Pruned:
    """The part with nearly `size` bytes, which lie between its own and those of its next step."""
    low, high = part.smaller, part
    for _ in range(MOST_TRIES):
        if low.nbytes >= CLOSE_ENOUGH * size:
            break
        way = ((1 + CLOSE_ENOUGH) / 2 * size - low.nbytes) / (high.nbytes - low.nbytes)
        tried = part.keeping((low.prunable + way * (high.prunable - low.prunable)) / part.prunable)
        low, high = (tried, high) if tried.nbytes <= size else (low, tried)
    return low
