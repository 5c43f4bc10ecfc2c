"""The states of a batch of hypotheses."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, ClustlmError
from clustlm.core.sparse import dense_ids, row_keys


@dataclass(frozen=True, eq=False, repr=False)
class States:
    """The model states of B hypotheses. Equal states give equal scores to whatever follows.

    `states[i]` is a batch of one, and any list, slice, mask or tensor of indices gives a batch.
    """

    _model: Any
    _parts: tuple[Tensor, ...]
    """(B, W) for each of the scorer's machines."""

    def __len__(self) -> int:
        return len(self._parts[0])

    def __repr__(self) -> str:
        return f"States({len(self):,} of {self._model.name!r})"

    def __getitem__(self, index: Any) -> "States":
        index = index.cpu() if isinstance(index, Tensor) else index
        # Index on the CPU, because a bad index on a GPU would end the process.
        try:
            rows = torch.arange(len(self))[index]
            rows = torch.atleast_1d(rows).view(len(rows) if rows.dim() else 1)
        except (IndexError, TypeError, ValueError, RuntimeError) as error:
            raise ClustlmError(
                f"{index!r:.40} does not pick from {len(self)} states. Give indices below that."
            ) from error
        rows = rows.to(self._parts[0].device)
        return States(self._model, tuple(part[rows] for part in self._parts))

    def __iter__(self) -> Iterator["States"]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, States) and other._model is self._model
        return is_alike and self._key() == other._key()  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self._key())

    def groups(self) -> Tensor:
        """A group id (B,) int64 for each hypothesis, from 0. Equal states get the same id."""
        table = pad(torch.cat([part.double() for part in self._parts], dim=1), (1, 0))
        values, codes = table.unique(return_inverse=True)
        return dense_ids(row_keys((column, len(values)) for column in codes.T))[1]

    @staticmethod
    def cat(batches: Iterable["States"]) -> "States":
        """Concatenate batches of states of the same model."""
        batches = list(batches)
        if len({id(batch._model) for batch in batches}) != 1:
            raise ClustlmError("Only states of one model can be joined. Give one batch or more.")
        columns = []
        for parts in zip(*(batch._parts for batch in batches), strict=True):
            width = max(part.shape[1] for part in parts)
            columns.append(
                torch.cat([pad(p, (0, width - p.shape[1]), value=ABSENT) for p in parts])
            )
        return States(batches[0]._model, tuple(columns))

    def _key(self) -> tuple[Any, ...]:
        """The values without ABSENT, so that the padding of a batch does not affect equality."""
        return tuple(
            tuple(value for value in row if value != ABSENT)
            for part in self._parts
            for row in part.tolist()
        )
