"""Drawing text from a model, at a cost that does not grow with the vocabulary."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, BOUNDARY
from clustlm.core.sparse import offsets_of, sort_keys
from clustlm.scoring.windows import adapts, pushed, reach

T = TypeVar("T")
SENTENCES_AT_ONCE = 1 << 14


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
        found = torch.searchsorted(self.running, places, right=True) - 1
        return self.items[found.clamp(first, last)]


class Dice:
    """The random numbers of one `Sampler`, and the urns that a model's parts draw from.

    The numbers come from the CPU, so a seed gives the same ones on any device.
    """

    def __init__(self, seed: int, device: torch.device) -> None:
        self.generator, self.device = torch.Generator().manual_seed(seed), device
        self._made: dict[int, Any] = {}

    def uniform(self, size: int) -> Tensor:
        """Uniform random numbers (size,) in [0, 1)."""
        return torch.rand(size, dtype=torch.float64, generator=self.generator).to(self.device)

    def pick(self, weights: Tensor) -> Tensor:
        """A column index (B,) for each row of `weights` (B, C), drawn in proportion to them."""
        running = weights.cumsum(1)
        return (running[:, :-1] <= self.uniform(len(weights))[:, None] * running[:, -1:]).sum(1)

    def from_urn(self, urn: Urn, groups: Tensor) -> Tensor:
        """One item (B,) from each of `groups` (B,)."""
        return urn.draw(groups, self.uniform(len(groups)))

    def once(self, owner: Any, make: Callable[..., T]) -> T:
        """The result of `make()`, cached by `owner`, the part of the model it is built from."""
        if id(owner) not in self._made:
            self._made[id(owner)] = make()
        return self._made[id(owner)]


class Sampler:
    """Draws text from one model, through its `draw_after`."""

    def __init__(self, model: Any, seed: int) -> None:
        self.model, self.device = model, model.vocabulary.device
        self.dice = Dice(seed, self.device)
        # An adaptive model reads its whole document, and here each sentence is a document.
        self._reach = math.inf if adapts(model) else reach(model)

    def columns(self, width: int, memory: float = math.inf) -> Iterator[Tensor]:
        """Yield the next word (width,) of `width` parallel texts, without end.

        Each word is conditioned on at most the last `memory` words.
        """
        states = self.starts(width)
        while True:
            words, states = self.step(states, memory)
            yield words

    def sentences(self, count: int, max_words: int) -> Iterator[list[list[str]]]:
        """Batches of independent sentences, `count` in all."""
        for done in range(0, count, SENTENCES_AT_ONCE):
            states = self.starts(size := min(SENTENCES_AT_ONCE, count - done))
            rows, owners, drawn = torch.arange(size, device=self.device), [], list[Tensor]()
            while len(rows) and len(drawn) < max_words:
                words, states = self.step(states, math.inf)
                goes_on = words != BOUNDARY
                states, rows = states[goes_on], rows[goes_on]
                owners.append(rows)
                drawn.append(words[goes_on])
            owner, order = sort_keys(torch.cat(owners))
            text = [*map(self.model.vocabulary.words.__getitem__, torch.cat(drawn)[order].tolist())]
            yield [text[start:end] for start, end in pairwise(offsets_of(owner, size).tolist())]

    def starts(self, size: int) -> Tensor:
        """The start states (size, W) int32 of `size` texts. In this class a state is a history."""
        return torch.full((size, 1), BOUNDARY, dtype=torch.int32, device=self.device)

    def step(self, states: Tensor, memory: float) -> tuple[Tensor, Tensor]:
        """A random next word (B,) for each state, and the states after those words."""
        words = self.model.draw_after(states, self.dice)
        longer = pushed(states, words, words)
        fits = longer.shape[1] <= min(memory, self._reach)
        is_needed = fits and bool((longer[:, -1] != ABSENT).any())
        return words, longer if is_needed else longer[:, :-1]
