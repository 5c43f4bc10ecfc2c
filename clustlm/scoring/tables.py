"""A model's tables, as the records that the kernels read. This needs no torch."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import ABSENT, BOUNDARY
from clustlm.scoring import kernel
from clustlm.scoring.described import Part


class Tables:
    """Models on the CPU over one list of words, mixed with fixed weights.

    A state is (W,) int32: for each part in turn, what it remembers of the last words, newest first.
    """

    def __init__(self, words: Sequence[str], parts: Sequence[Part]) -> None:
        self.words, self._parts, self.width = words, parts, 0
        self._arrays: list[NDArray] = []  # keeps alive whatever the records point to
        self._levels: list[dict[str, int]] = []
        records = []
        for part in parts:
            record = {"first_level": len(self._levels), "first_slot": self.width}
            record |= part.model.describe_tables(self)
            self.width += part.model.state_width
            record |= {"end_level": len(self._levels), "end_slot": self.width}
            records.append(record | {"weight": part.weight, "num_words": len(words)})
        self.parts = _records(records, kernel.PART)
        self.levels = _records(self._levels, kernel.LEVEL)

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process, so a copy describes its tables afresh."""
        return Tables, (self.words, self._parts)

    @property
    def order(self) -> int:
        """The length of the longest n-gram."""
        return int(self.levels["distance"].max()) + 1

    @cached_property
    def null_state(self) -> NDArray:
        """The state with no context at all. Every other state comes from it, by `kernel.step`."""
        for record, part in zip(self.parts, self._parts, strict=True):
            levels = self.levels[record["first_level"] + 1 : record["end_level"]]
            for level, kept in zip(levels, part.model.contexts_to_keep(), strict=False):
                level["kept"], level["num_kept"] = self.address(kept, np.int64), len(kept)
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

    def add_level(self, **fields: int) -> None:
        """Add one record of the kernel's `LEVEL` to the part that is being described."""
        self._levels.append(fields)

    def address(self, values: Any, dtype: type, size: int | None = None) -> int:
        """The address of the values. They are copied only if not already contiguous `dtype`."""
        array = np.require(np.asarray(values), dtype, ["C", "A"])
        if array.shape != (len(array) if size is None else size,):
            raise ClustlmError("The model's tables do not fit each other. Estimate it again.")
        self._arrays.append(array)
        return array.ctypes.data


_MADE: WeakKeyDictionary[Any, Tables] = WeakKeyDictionary()


def tables_of(model: Any) -> Tables | None:
    """The tables of a model, made once, or None if it must be scored through torch."""
    if isinstance(model, Hashable) and model in _MADE:
        return _MADE[model]
    parts = list(model.weighted_parts())
    if str(model.vocabulary.counts.device) != "cpu" or not all(p.model.has_tables() for p in parts):
        return None
    return _MADE.setdefault(model, Tables(model.vocabulary.words, parts))


def _records(rows: list[dict[str, Any]], layout: np.dtype) -> NDArray:
    return np.array(
        [tuple(row.get(name, 0) for name in layout.names or ()) for row in rows], layout
    )
