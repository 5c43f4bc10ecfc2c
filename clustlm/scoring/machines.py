"""The state machines behind a `Scorer`: one for each part of a mixture with fixed weights.

The states of B hypotheses are one tensor (B, W). A machine never changes a tensor that it is given.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from clustlm.core import ABSENT, BOUNDARY, UNKNOWN, Corpus
from clustlm.core.corpus import Past
from clustlm.core.sparse import expand, lookup, sum_by
from clustlm.scoring import kernel
from clustlm.scoring.lines import quick_log_probs
from clustlm.scoring.tables import Tables
from clustlm.scoring.windows import as_corpus, pushed, reach

if TYPE_CHECKING:
    from clustlm.lm.model import LanguageModel
    from clustlm.lm.models.hmm import ClassHmm


class Machine(ABC):
    """A model as a state machine: a state gives the next word's probabilities and next state."""

    null: Tensor
    """(1, W): the state with no context. Moving it by BOUNDARY gives the state after `<s>`."""

    @abstractmethod
    def move(self, states: Tensor, words: Tensor) -> Tensor:
        """The states after `words` (B,)."""

    @abstractmethod
    def probs(self, states: Tensor, words: Tensor) -> Tensor:
        """P(word | state), (B,) float64."""

    @abstractmethod
    def distributions(self, states: Tensor) -> Tensor:
        """P(. | state), (B, V) float64."""

    def step(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """`probs` and `move` together."""
        return self.probs(states, words), self.move(states, words)


class ChainMachine(Machine):
    """An n-gram or exponential model on any device. Its states are those of `Tables`."""

    def __init__(self, model: Any) -> None:
        self.model, device = model, model.vocabulary.device
        self.null = torch.full((1, model.state_width), ABSENT, dtype=torch.int32, device=device)
        self.kept = [torch.as_tensor(keys).to(device) for keys in model.contexts_to_keep()]

    def move(self, states: Tensor, words: Tensor) -> Tensor:
        """The states after `words`, without the symbols that no later n-gram can reach."""
        if not self.kept:
            return pushed(states, words, words)[:, : states.shape[1]]
        classes = self.model.features[0].symbols
        states = pushed(states, words, words if classes is None else classes[words])[:, :-1]
        node, size, known = torch.zeros_like(words), self.model.chain.levels[1].num_symbols, []
        for keys, symbols in zip(self.kept, states.T, strict=True):
            node = lookup(keys, (node * size + symbols).masked_fill_(symbols < 0, -1))
            known.append(node >= 0)
        return torch.where(torch.stack(known, dim=1), states, ABSENT)

    def probs(self, states: Tensor, words: Tensor) -> Tensor:
        """P(word | state), (B,)."""
        return self.model.probs_at(self._nodes(states), words)

    def distributions(self, states: Tensor) -> Tensor:
        """P(. | state), (B, V)."""
        return self.model.distributions_at(self._nodes(states))

    def _nodes(self, states: Tensor) -> Any:
        if self.model.is_plain:
            return self.model.chain.locate(states.T, len(states))
        return self.model.locate_after(states)


class CompiledMachine(ChainMachine):
    """A `ChainMachine` for the CPU, where a step is one call of the compiled look-up."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.tables = Tables(model.vocabulary.words, [*model.weighted_parts()])
        self.null = torch.from_numpy(self.tables.null_state)[None]

    def step(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """P(word | state) (B,), and the states after the words."""
        moved, tables = states.numpy().copy(), self.tables
        log_probs = kernel.step_each(tables.parts, tables.levels, moved, words.contiguous().numpy())
        return torch.from_numpy(log_probs).exp_(), torch.from_numpy(moved)

    def move(self, states: Tensor, words: Tensor) -> Tensor:
        """The states after `words`."""
        return self.step(states, words)[1]


class ForwardMachine(Machine):
    """The class HMM. A state is the forward vector, P(class of the last word | the words)."""

    def __init__(self, model: "ClassHmm") -> None:
        self.model = model
        start = torch.zeros_like(model.transitions[:1])
        start[0, BOUNDARY] = 1
        self.null = self.move(start, model.vocabulary.encode([UNKNOWN]))

    def step(self, states: Tensor, words: Tensor) -> tuple[Tensor, Tensor]:
        """One step of the forward recursion."""
        emission, offsets = self.model.emission, self.model.membership.offsets
        rows, entries = expand(offsets[words], offsets[words + 1])
        classes = emission.classes[entries]
        # Sum each row separately, because a matrix product's rounding depends on the whole batch.
        joint = (states[rows] * self.model.transitions.T[classes]).sum(1) * emission.probs[entries]
        probs = sum_by(rows, joint, len(words))
        return probs, torch.zeros_like(states).index_put_((rows, classes), joint / probs[rows])

    def move(self, states: Tensor, words: Tensor) -> Tensor:
        """The forward vectors after `words`."""
        return self.step(states, words)[1]

    def probs(self, states: Tensor, words: Tensor) -> Tensor:
        """P(word | state), (B,)."""
        return self.step(states, words)[0]

    def distributions(self, states: Tensor) -> Tensor:
        """P(. | state), (B, V)."""
        return self.model.emission.spread(self.model.membership, states @ self.model.transitions)


class WindowMachine(Machine):
    """Any model, through its batched interface. A state is the last words, newest first.

    A state holds as many words as the model reads. If that number is unlimited or unknown, it holds
    the whole sentence.
    """

    def __init__(self, model: "LanguageModel", document: Callable[[], Corpus | None]) -> None:
        self.model, self.document, self.reach = model, document, reach(model)
        # The batched interface cannot express an empty context. A history of <unk> stands in for
        # it, because that tells a model the least.
        is_open = self.reach == math.inf  # `as_corpus` adds the <unk> for such a model
        unknown = model.vocabulary.encode([UNKNOWN] * (1 if is_open else int(self.reach))).int()
        self.null = torch.full_like(unknown, ABSENT)[None] if is_open else unknown[None]

    def move(self, states: Tensor, words: Tensor) -> Tensor:
        """The windows after `words`."""
        moved = pushed(states, words, words)
        is_full = self.reach < math.inf or not bool((moved[:, -1] != ABSENT).any())
        return moved[:, :-1] if is_full else moved

    def probs(self, states: Tensor, words: Tensor) -> Tensor:
        """P(word | state), (B,)."""
        corpus, positions = self._sentences(states, words)
        return quick_log_probs(self.model, corpus)[positions].exp()

    def distributions(self, states: Tensor) -> Tensor:
        """P(. | state), (B, V)."""
        return self.model.distributions(*self._sentences(states, states.new_zeros(len(states))))

    def _sentences(self, states: Tensor, words: Tensor) -> tuple[Corpus, Tensor]:
        """A corpus of the windows, with the document as its past, and the words' positions."""
        corpus, positions = as_corpus(self.model, states, words)
        if (text := self.document()) is not None:
            past = Past(text, positions * 0, torch.full_like(positions, len(text) - 1))
            corpus = replace(corpus, past=past)
        return corpus, positions


def part_machine(model: Any) -> Machine:
    """The machine of a model that has tables: compiled on the CPU, and in torch elsewhere."""
    return CompiledMachine(model) if model.vocabulary.device.type == "cpu" else ChainMachine(model)
