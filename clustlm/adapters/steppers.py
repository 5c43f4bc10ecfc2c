"""A `Stepper` for any model: its compiled look-up, or else a `Scorer` with a batch of one.

A file that the look-up can score is opened without importing torch.
"""

import os
from collections.abc import Hashable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from clustlm.compiled.lookup import lookup_of
from clustlm.compiled.stepper import Stepper
from clustlm.core.errors import ClustlmError
from clustlm.core.values import kind_of, to_device, walk
from clustlm.opening import open_file

REMEMBERED_SCORES = 1 << 25
"""`ScorerStepper` caches whole distributions, up to this many float32 scores in all."""


class ScorerStepper(Stepper):
    """Steps through a `Scorer`.

    A decoder tries many words after one state, so each state's whole distribution is cached.
    """

    def __init__(self, scorer: Any) -> None:
        self.scorer, self.words, self.order = scorer, scorer.vocabulary.words, scorer.order
        self.start, self.null = scorer.start(), scorer.start(context=False)
        self.feed, self.reset = scorer.feed, scorer.reset  # type: ignore[method-assign]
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

    def _next(self, state: Any) -> Any:
        return self.scorer.next(state)[0].float().cpu().numpy()


def open_stepper(source: Any, *, is_literal: bool = False) -> Stepper:
    """The stepper of a model on any device, of a `Scorer`, or of the path of any model's file."""
    if isinstance(source, Stepper):
        return source
    if isinstance(source, str | bytes | os.PathLike):
        source = replace(open_file(os.fsdecode(source)), is_literal=is_literal).quick_model()
    if lookup := lookup_of(source):
        return lookup
    from clustlm.lm.model import LanguageModel
    from clustlm.scoring.scorer import Scorer

    if not isinstance(source, LanguageModel | Scorer):
        raise ClustlmError(f"{source!r:.40} is not a model. Give a model, or the path of one.")
    if isinstance(source, Scorer):  # its owner may feed it a document, so it is used as it is
        return lookup_of(source.model) or ScorerStepper(source)
    # One word at a time is quicker on the CPU. A user's own class may hold tensors that we miss.
    is_ours = all(kind_of(part) for part in walk(source) if isinstance(part, LanguageModel))
    return ScorerStepper(Scorer(to_device(source, "cpu") if is_ours else source))
