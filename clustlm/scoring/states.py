"""The states of a batch of hypotheses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, ClustlmError
from clustlm.core.sparse import dense_ids, row_keys

Batch = tuple[Tensor, ...]
"""The states of B hypotheses in one machine. Each tensor is (B, ...), padded with ABSENT."""


def select(states: Batch, rows: Tensor) -> Batch:
    """The states at an index or under a mask."""
    return tuple(part[rows] for part in states)


def joined(batches: Iterable[Batch]) -> Batch:
    """Several batches as one. Each tensor is padded to the largest of its shapes."""

    def join(parts: tuple[Tensor, ...]) -> Tensor:
        shape = [max(sizes) for sizes in zip(*(part.shape for part in parts), strict=True)]
        whole, start = parts[0].new_full((sum(map(len, parts)), *shape[1:]), ABSENT), 0
        for part in parts:
            whole[start : start + len(part), *map(slice, part.shape[1:])] = part
            start += len(part)
        return whole

    return tuple(map(join, zip(*batches, strict=True)))


def group_ids(states: Batch) -> Tensor:
    """A group id (B,) int64 for each state, from 0, in the order of their values."""
    table = pad(torch.cat([part.double().flatten(1) for part in states], dim=1), (1, 0))
    values, codes = table.unique(return_inverse=True)
    return dense_ids(row_keys((column, len(values)) for column in codes.T))[1]


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """The model states of B hypotheses. Equal states give equal scores to whatever follows.

    `states[i]` is a batch of one, and any list, slice, mask or tensor of indices gives a batch.
    """

    _model: Any
    _parts: Batch

    def __len__(self) -> int:
        return len(self._parts[0])

    def __repr__(self) -> str:
        return f"States({len(self):,} of {self._model.name!r})"

    def __getitem__(self, index: Any) -> "States":
        if isinstance(index, Tensor) and index.device.type != "cpu":
            is_there = index.device == self._parts[0].device
            if is_there and index.dim() == 1 and index.dtype in (torch.int32, torch.int64):
                return States(self._model, select(self._parts, index))  # the host need not wait
            index = index.cpu()
        # Any other index is tried on the CPU, because a bad one on a GPU would end the process.
        try:
            rows = torch.arange(len(self))[index]
            rows = torch.atleast_1d(rows).view(len(rows) if rows.dim() else 1)
        except (IndexError, TypeError, ValueError, RuntimeError) as error:
            raise ClustlmError(
                f"{index!r:.40} does not pick from {len(self)} states. Give indices below that."
            ) from error
        return States(self._model, select(self._parts, rows.to(self._parts[0].device)))

    def __iter__(self) -> Iterator["States"]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, States) and other._model is self._model
        return is_alike and self._key() == other._key()  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self._key())

    def groups(self) -> Tensor:
        """A group id (B,) int64 for each hypothesis, from 0. Equal states get the same id."""
        return group_ids(self._parts)

    @staticmethod
    def cat(batches: Iterable["States"]) -> "States":
        """Concatenate batches of states of the same model."""
        batches = list(batches)
        if len({id(batch._model) for batch in batches}) != 1:
            raise ClustlmError("Only states of one model can be joined. Give one batch or more.")
        return States(batches[0]._model, joined(batch._parts for batch in batches))

    def _key(self) -> tuple[Any, ...]:
        """The values without ABSENT, so that the padding of a batch does not affect equality."""
        return tuple(
            tuple(value for value in row if value != ABSENT)
            for part in self._parts
            for row in part.flatten(1).tolist()
        )
