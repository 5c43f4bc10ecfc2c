"""A model for decoders that ask about one word at a time.

A saved n-gram model or mixture is opened without importing torch. Other models need torch, so the
modules for them are imported inside the functions.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import UNKNOWN
from clustlm.corpus.decoding import find_one
from clustlm.formats.mapped import map_values
from clustlm.formats.structure import is_saved, reading
from clustlm.lookup import kernel
from clustlm.lookup.tables import Tables

REMEMBERED_SCORES = 1 << 25
"""`GeneralStepper` caches whole distributions, up to this many float32 scores in all."""


class Stepper(ABC):
    """Scores one word at a time. States are opaque values that `step` never modifies."""

    words: Sequence[str]
    order: int
    start: Any
    """The state after `<s>`."""
    null: Any
    """The state with no context."""

    @abstractmethod
    def step(self, state: Any, word: int) -> tuple[float, int, Any]:
        """ln P(word | state), the length of the longest n-gram found, and the next state."""

    @abstractmethod
    def key(self, state: Any) -> Hashable:
        """A hashable value that is the same for two states only if they are equal."""

    def feed(self, sentences: Any) -> None:  # noqa: B027
        """Add to the document that an adaptive model follows. A static one has none."""

    def reset(self) -> None:  # noqa: B027
        """Start a new document."""

    @cached_property
    def index(self) -> dict[str, int]:
        """The id of each word."""
        return dict(zip(self.words, range(len(self.words)), strict=True))

    @cached_property
    def unknown(self) -> int:
        """The id of `<unk>`."""
        return self.index[UNKNOWN]


class CompiledStepper(Stepper):
    """A stepper that uses the compiled look-up."""

    def __init__(self, tables: Tables) -> None:
        self.tables, self.words, self.order = tables, tables.words, tables.order
        self.start, self.null = tables.start_state, tables.null_state

    def step(self, state: Any, word: int) -> tuple[float, int, Any]:
        """One call of the kernel."""
        state, tables = state.copy(), self.tables
        log_prob, length = kernel.step(tables.parts, tables.levels, state, word)
        return log_prob, length, state

    def key(self, state: Any) -> Hashable:
        """The state's bytes."""
        return state.tobytes()


class GeneralStepper(Stepper):
    """A stepper for any model, through a `Scorer`.

    A decoder tries many words after one state, so each state's whole distribution is cached.
    """

    def __init__(self, scorer: Any) -> None:
        self.scorer, self.words, self.order = scorer, scorer.vocabulary.words, scorer.order
        self.start, self.null = scorer.start(), scorer.start(context=False)
        self._row = lru_cache(max(1, REMEMBERED_SCORES // len(self.words)))(self._next)
        self._document = scorer.document

    def step(self, state: Any, word: int) -> tuple[float, int, Any]:
        """See `Stepper.step`. No single n-gram gives the score, so the length is always `order`."""
        if self._document is not self.scorer.document:
            self._document = self.scorer.document
            self._row.cache_clear()
        return float(self._row(state)[word]), self.order, self.scorer.move(state, [word])

    def key(self, state: Any) -> Hashable:
        """The state's values."""
        return state._key()

    def feed(self, sentences: Any) -> None:
        """See `Scorer.feed`."""
        self.scorer.feed(sentences)

    def reset(self) -> None:
        """See `Scorer.reset`."""
        self.scorer.reset()

    def _next(self, state: Any) -> Any:
        return self.scorer.next(state)[0].float().cpu().numpy()


def open_model(source: Any) -> Any:
    """The compiled `Tables` of a saved model, if it has them, or else a model on the CPU."""
    place = find_one(os.fsdecode(source))
    if is_saved(place) and (mapped := map_values(place).get("model")):
        with reading(place):
            if tables := Tables.of(mapped):
                return tables
    from clustlm.formats.models import read_model

    return read_model(str(place))


def open_stepper(source: Any) -> Stepper:
    """The stepper of a model, a `Scorer`, or the path of a saved model or an ARPA file."""
    model = open_model(source) if isinstance(source, str | bytes | os.PathLike) else source
    if isinstance(model, Tables):
        return CompiledStepper(model)
    from clustlm.decoding.scorer import Scorer
    from clustlm.lm.model import LanguageModel

    if not isinstance(model, Scorer | LanguageModel):
        raise ClustlmError(f"{model!r:.40} is not a model. Give a model, or the path of one.")
    if tables := (model.model if isinstance(model, Scorer) else model)._tables:
        return CompiledStepper(tables)
    return GeneralStepper(model if isinstance(model, Scorer) else Scorer(model))
