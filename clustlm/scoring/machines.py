"""A model as a batched state machine, which is what a `Scorer` drives.

`LanguageModel.state_machine` gives a model's machine. The two here keep the last words as their
state. A model with a better summary of its history, such as the class HMM, has its own machine.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from clustlm.compiled.parts import contexts_to_keep, is_plain
from clustlm.core import ABSENT, UNKNOWN, Corpus
from clustlm.core.corpus import Past
from clustlm.core.sparse import lookup
from clustlm.scoring.lines import quick_log_probs
from clustlm.scoring.states import Batch
from clustlm.scoring.windows import as_corpus, pushed, reach

Document = Callable[[], Corpus | None]
"""Returns the text that an adaptive model adapts to, or None to leave it with its own."""
Filler = Callable[[slice, Tensor], Tensor | None]
"""Writes the distributions of a slice of the states into a table (rows, V).

It may leave out a factor (V,), and return that. A mixture then multiplies and adds in one pass.
"""


def no_document() -> None:
    """The `Document` of a model that does not adapt."""


class Machine(ABC):
    """Gives the next word's probabilities, and the next states. It never changes its arguments."""

    null: Batch
    """One state with no context. Moving it by BOUNDARY gives the state after `<s>`."""

    @abstractmethod
    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        """P(word | state) (B,) float64 for `words` (B,), and the states after them."""

    @abstractmethod
    def distributions(self, states: Batch) -> Tensor:
        """P(. | state), (B, V) float64."""

    def move(self, states: Batch, words: Tensor) -> Batch:
        """The states after `words` (B,). Override this if it is cheaper than `step`."""
        return self.step(states, words)[1]

    def filler(self, states: Batch, weight: float, dtype: torch.dtype) -> Filler:
        """A function that writes `weight` times `distributions` into tables of `dtype`.

        Override this if a few rows at a time are cheaper to make than the whole table.
        """
        probs = self.distributions(states)

        def fill(rows: slice, out: Tensor) -> None:
            out.copy_(probs[rows]).mul_(weight)

        return fill


class ChainMachine(Machine):
    """An n-gram or exponential model, with the states (B, W) int32 of its compiled look-up.

    On the CPU a step is one call of that look-up, unless `in_torch` is set.
    """

    def __init__(self, model: Any, *, in_torch: bool = False) -> None:
        self.model, self.is_plain, device = model, is_plain(model), model.vocabulary.device
        self.null = (torch.full((1, int(reach(model))), ABSENT, dtype=torch.int32, device=device),)
        self.is_compiled = device.type == "cpu" and not in_torch
        kept = [] if self.is_compiled else contexts_to_keep(model)
        self.kept = [torch.as_tensor(keys).to(device) for keys in kept]

    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        if not self.is_compiled:
            return self.model.probs_at(self.nodes(*states), words), self.move(states, words)
        from clustlm.compiled.lookup import lookup_of  # imported late, as numba loads slowly

        compiled: Any = lookup_of(self.model)
        probs, moved = compiled.step_each(states[0].numpy(), words.contiguous().numpy())
        return torch.from_numpy(probs), (torch.from_numpy(moved),)

    def move(self, states: Batch, words: Tensor) -> Batch:
        """The states after `words`, without the symbols that no later n-gram can reach."""
        if self.is_compiled:
            return self.step(states, words)[1]
        if not self.kept:
            return (pushed(states[0], words, words)[:, :-1],)
        classes = self.model.features[0].symbols
        moved = pushed(states[0], words, words if classes is None else classes[words])[:, :-1]
        node, size, known = torch.zeros_like(words), self.model.chain.levels[1].num_symbols, []
        for keys, symbols in zip(self.kept, moved.T, strict=True):
            node = lookup(keys, (node * size + symbols).masked_fill_(symbols < 0, -1))
            known.append(node >= 0)
        return (torch.where(torch.stack(known, dim=1), moved, ABSENT),)

    def distributions(self, states: Batch) -> Tensor:
        return self.model.distributions_at(self.nodes(*states))

    def nodes(self, symbols: Tensor) -> Any:
        """The states as the model's `locate` would give them."""
        if self.is_plain:
            return self.model.chain.locate(symbols.T, len(symbols))
        return self.model.locate_after(symbols)


class WindowMachine(Machine):
    """Any model, through its batched interface. A state is the last words, newest first.

    A state holds as many words as the model reads. If that number is unlimited or unknown, it holds
    the whole sentence.
    """

    def __init__(self, model: Any, document: Document) -> None:
        self.model, self.document, self.reach = model, document, reach(model)
        # The batched interface cannot express an empty context. A history of <unk> takes its
        # place, because that tells a model the least.
        is_open = self.reach == math.inf  # `as_corpus` adds the <unk> for such a model
        unknown = model.vocabulary.encode([UNKNOWN] * (1 if is_open else int(self.reach))).int()
        self.null = (torch.full_like(unknown, ABSENT)[None] if is_open else unknown[None],)

    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        corpus, positions = self._sentences(states[0], words)
        return quick_log_probs(self.model, corpus)[positions].exp(), self.move(states, words)

    def move(self, states: Batch, words: Tensor) -> Batch:
        """The windows after `words`."""
        moved = pushed(states[0], words, words)
        is_full = self.reach < math.inf or not bool((moved[:, -1] != ABSENT).any())
        return (moved[:, :-1] if is_full else moved,)

    def distributions(self, states: Batch) -> Tensor:
        return self.model.distributions(*self._sentences(states[0], None))

    def _sentences(self, windows: Tensor, words: Tensor | None) -> tuple[Corpus, Tensor]:
        """A corpus of the windows, with the document as its past, and the words' positions."""
        corpus, positions = as_corpus(self.model, windows, words)
        if (text := self.document()) is not None:
            past = Past(text, positions * 0, torch.full_like(positions, len(text) - 1))
            corpus = replace(corpus, past=past)
        return corpus, positions
