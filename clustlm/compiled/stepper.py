"""The interface of a model for decoders that ask about one word at a time."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

from clustlm.core.spelling import NEVER, UNKNOWN


class Stepper:
    """Scores one word at a time. States are opaque values that `step` never modifies."""

    words: Sequence[str]
    order: int
    start: Any
    """The state after `<s>`."""
    null: Any
    """The state with no context."""

    def step(self, state: Any, word: int, /) -> tuple[float, int, Any]:
        """ln P(word | state), the length of the longest n-gram found, and the next state."""
        raise NotImplementedError

    def key(self, state: Any) -> Hashable:
        """A hashable value that is the same for two states only if they are equal."""
        return state.tobytes()

    def score_line(self, line: str, has_start: bool, has_end: bool) -> float:
        """ln P of a line, with its words matched exactly. NaN tells the caller to use `step`."""
        return math.nan

    def log10_of_start(self, state: Any) -> float:
        """log10 P of a literal `<s>` in a line, as KenLM scores it."""
        return NEVER

    def feed(self, sentences: Any) -> None:
        """Add sentences to the document that an adaptive model adapts to. Others ignore them."""

    def reset(self) -> None:
        """Start a new document."""

    @cached_property
    def index(self) -> dict[str, int]:
        """The id of each word."""
        return dict(zip(self.words, range(len(self.words)), strict=True))

    @cached_property
    def unknown(self) -> int:
        """The id of `<unk>`."""
        return self.words.index(UNKNOWN)
