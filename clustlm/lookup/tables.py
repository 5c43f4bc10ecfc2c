"""A model's tables, described for the kernels.

The model may be one of our dataclasses of tensors, or the same fields mapped from a saved file.
So it is recognised by the names under which its parts are saved, and torch is never imported.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import ABSENT, BOUNDARY
from clustlm.lookup import kernel
from clustlm.lookup.states import contexts_to_keep, is_plain, kind_of, reach_of
from clustlm.lookup.words import WordTable


@dataclass(frozen=True)
class Part:
    """One n-gram model of a mixture, with its weight."""

    weight: float
    model: Any


def parts_of(model: Any, weight: float = 1.0) -> Iterator[Part]:
    """The models that `model` mixes with fixed weights, or else the model itself."""
    if kind_of(model) != "mixture":
        # The model may cache its `Tables`, so holding a copy of it avoids a reference cycle.
        yield Part(weight, copy.copy(model) if is_ngram(model) else model)
        return
    for share, component in zip(model.running_weights[-1].tolist(), model.components, strict=True):
        yield from parts_of(component, weight * share)


def is_ngram(model: Any) -> bool:
    """Whether the model is one back-off chain over words or hard classes."""
    return kind_of(model) in ("ngram", "varigram")


class Tables:
    """N-gram models on the CPU over one list of words, mixed with fixed weights.

    A state is (W,) int32: for each part in turn, what it remembers of the last words, newest first.
    """

    def __init__(self, words: Sequence[str], parts: Sequence[Part]) -> None:
        self.words, self._parts = words, parts
        self._arrays: list[NDArray] = []  # keeps alive whatever the records point to
        self.parts = np.zeros(len(parts), kernel.PART)
        self.levels = np.zeros(sum(len(p.model.chain.levels) for p in parts), kernel.LEVEL)
        level = self.width = 0
        for record, part in zip(self.parts, parts, strict=True):
            record["first_level"], record["first_slot"] = level, self.width
            level, self.width = (
                level + len(part.model.chain.levels),
                self.width + reach_of(part.model),
            )
            record["end_level"], record["end_slot"] = level, self.width
            self._describe(record, part)

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, so a copy describes its tables afresh."""
        return Tables, (self.words, self._parts)

    @classmethod
    def of(cls, model: Any) -> "Tables | None":
        """The tables of a model, or None if it needs the general path."""
        parts = list(parts_of(model))
        return cls(model.vocabulary.words, parts) if all(is_ngram(p.model) for p in parts) else None

    @property
    def order(self) -> int:
        """The length of the longest n-gram."""
        return int(self.levels["distance"].max()) + 1

    @cached_property
    def word_table(self) -> WordTable:
        """The words by their bytes."""
        return WordTable(self.words)

    @cached_property
    def null_state(self) -> NDArray:
        """The state with no context at all. Every other state comes from it, by `kernel.step`."""
        for record, part in zip(self.parts, self._parts, strict=True):
            levels = self.levels[record["first_level"] + 1 : record["end_level"]]
            for level, kept in zip(levels, contexts_to_keep(part.model), strict=False):
                level["kept"], level["num_kept"] = self._address(kept, np.int64), len(kept)
        return np.full(self.width, ABSENT, np.int32)

    @cached_property
    def start_state(self) -> NDArray:
        """The state after `<s>`."""
        state = self.null_state.copy()
        kernel.step(self.parts, self.levels, state, BOUNDARY)
        return state

    def log_probs(self, tokens: NDArray) -> NDArray:
        """ln P (N,) float64 of `tokens` (N,), which are whole sentences, each with its boundary."""
        probs = np.empty(len(tokens))
        try:
            tokens = np.ascontiguousarray(tokens, np.int32)
            kernel.score_tokens(self.parts, self.levels, tokens, probs)
        except ValueError as error:
            raise ClustlmError(f"{error} Ids run from 0 to {len(self.words) - 1}.") from error
        with np.errstate(divide="ignore"):
            return np.log(probs, out=probs)

    def _describe(self, record: Any, part: Part) -> None:
        model, size = part.model, len(self.words)
        is_listed = kind_of(model.chain) == "backoff_chain"
        record["weight"], record["num_words"] = part.weight, size
        record["num_targets"], record["is_listed"] = model.chain.num_targets, is_listed
        record["is_plain"] = is_plain(model)
        if model.emission is not None:
            record["classes"] = self._address(model.emission.partition.class_of, np.int64, size)
            record["emission"] = self._address(model.emission.probs, np.float64, size)
        real = np.float64 if is_listed else np.float32
        levels = self.levels[record["first_level"] : record["end_level"]]
        for level, own, feature in zip(
            levels, model.chain.levels, (None, *model.features), strict=True
        ):
            contexts, entries = len(own.contexts) if feature else 1, len(own.entries)
            level["num_symbols"], level["num_contexts"] = own.num_symbols, contexts
            level["contexts"] = self._address(own.contexts, np.int64, contexts)
            level["backoffs"] = self._address(own.backoffs, real, contexts)
            level["entries"], level["num_entries"] = self._address(own.entries, np.int64), entries
            level["terms"] = self._address(own.terms, real, entries)
            if feature:
                if feature.distance < 1:
                    raise ClustlmError("An n-gram's features must read words before the next one.")
                level["distance"] = feature.distance
            if feature and feature.partition is not None:
                level["classes"] = self._address(feature.partition.class_of, np.int64, size)

    def _address(self, values: Any, dtype: type, size: int | None = None) -> int:
        """The address of the values. They are copied only if not already contiguous `dtype`."""
        array = np.require(np.asarray(values), dtype, ["C", "A"])
        if array.shape != (len(array) if size is None else size,):
            raise ClustlmError("The model's tables do not fit each other. Estimate it again.")
        self._arrays.append(array)
        return array.ctypes.data
