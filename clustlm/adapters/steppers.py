"""A model for decoders that ask about one word at a time.

A saved n-gram model or mixture is opened without importing torch. Other models need torch, so the
modules for them are imported inside the functions.
"""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

from numba import typeof

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import NEVER, START, UNKNOWN
from clustlm.opening import open_file
from clustlm.scoring import kernel
from clustlm.scoring.described import Described
from clustlm.scoring.tables import PhraseTables, Tables, tables_of
from clustlm.text.words.kernel import table_of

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

    step: Callable[[Any, int], tuple[float, int, Any]]
    """Gives ln P(word | state), the length of the longest n-gram found, and the next state."""

    @abstractmethod
    def key(self, state: Any) -> Hashable:
        """A hashable value that is the same for two states only if they are equal."""

    def score_line(self, line: str, has_start: bool, has_end: bool) -> float:
        """ln P of a line, with its words matched exactly. NaN tells the caller to use `step`."""
        return math.nan

    def log10_of_start(self, state: Any) -> float:
        """See `DescribedPart.log10_of_start`."""
        return NEVER

    def feed(self, sentences: Any) -> None:  # noqa: B027
        """Add sentences to the document that an adaptive model adapts to. Others ignore them."""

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

    def __init__(self, tables: Tables | PhraseTables) -> None:
        self.tables, self.words, self.order = tables, tables.words, tables.order
        self.start, self.null, self.step = tables.start_state, tables.null_state, tables.step

    def key(self, state: Any) -> Hashable:
        """The state's bytes."""
        return state.tobytes()

    def score_line(self, line: str, has_start: bool, has_end: bool) -> float:
        """Score the whole line in one kernel call. A model with phrases returns NaN."""
        if not isinstance(self.tables, Tables):
            return math.nan
        text = f"{line} ".encode("utf-8", "surrogatepass")
        return self._line_scorers[not has_start](text, bool(has_end))

    def log10_of_start(self, state: Any) -> float:
        """The model's own score for a literal `<s>`, or NEVER for a mixture or a phrase model."""
        sources = self.tables.sources if isinstance(self.tables, Tables) else ()
        return sources[0].model.log10_of_start(state) if len(sources) == 1 else NEVER

    @cached_property
    def _line_scorers(self) -> list[Callable[[bytes, bool], float]]:
        """`kernel.score_line` bound to this model: first after `<s>`, then with no context.

        It is compiled for the argument types here, so that numba does not dispatch on each call.
        """
        words = table_of(word.encode("utf-8", "surrogatepass") for word in (*self.words, START))
        fixed = self.tables.parts, self.tables.levels, *words, self.unknown  # type: ignore[union-attr]
        call = kernel.score_line.compile(tuple(map(typeof, (*fixed, self.null, b"", True))))
        return [partial(call, *fixed, state) for state in (self.null[:0], self.null)]


class GeneralStepper(Stepper):
    """A stepper for any model, through a `Scorer`.

    A decoder tries many words after one state, so each state's whole distribution is cached.
    """

    def __init__(self, scorer: Any) -> None:
        self.scorer, self.words, self.order = scorer, scorer.vocabulary.words, scorer.order
        self.start, self.null = scorer.start(), scorer.start(context=False)
        self._row = lru_cache(max(1, REMEMBERED_SCORES // len(self.words)))(self._next)
        self._document, self.step = scorer.document, self._step

    def _step(self, state: Any, word: int) -> tuple[float, int, Any]:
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


def open_stepper(source: Any, *, is_literal: bool = False) -> Stepper:
    """The stepper of a model, a `Scorer`, or the path of any model's file."""
    if isinstance(source, Stepper):
        return source
    if isinstance(source, str | bytes | os.PathLike):
        source = replace(open_file(os.fsdecode(source)), is_literal=is_literal).quick_model()
    model = source if isinstance(source, Described) else getattr(source, "model", None)
    if not isinstance(model, Described):
        raise ClustlmError(f"{source!r:.40} is not a model. Give a model, or the path of one.")
    if tables := tables_of(model):
        return CompiledStepper(tables)
    from clustlm.scoring.scorer import Scorer

    return GeneralStepper(source if isinstance(source, Scorer) else Scorer(source))
