"""Edit distance for many pairs at once, a row of the table at a time."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core.device import rows_in_budget

UNREACHABLE = 1 << 60


def next_row(
    above: Tensor, substitution: Tensor, deletion: Tensor, insertion: Tensor | int
) -> tuple[Tensor, Tensor, Tensor]:
    """The next row of the edit-distance table, for B strings of J words at once.

    `above` (B, J + 1) is the last row; `substitution` (B, J), `deletion` (B, 1) and `insertion`
    (B, 1) are integer costs. Returns the new row, and masks of the cells reached by pairing the
    two symbols and by an insertion. Ties go as in sclite: pairing, insertion, deletion.
    """
    diagonal = pad(above[:, :-1] + substitution, (1, 0), value=UNREACHABLE)
    # A run of insertions costs in proportion to its length, so a running minimum finds the best.
    ramp = torch.arange(above.shape[1], device=above.device) * insertion
    row = torch.minimum(diagonal, above + deletion).sub_(ramp).cummin(1).values.add_(ramp)
    paired = row == diagonal
    return row, paired, pad(row.diff() == insertion, (1, 0)) & ~paired


def batches(
    lengths: Sequence[int], cells: Sequence[int], device: torch.device
) -> Iterator[list[int]]:
    """Item indices in batches of similar length, whose padded `cells` fit the memory budget."""
    batch: list[int] = []
    widest, budget = 0, rows_in_budget(1, device)
    for item in sorted(range(len(lengths)), key=lengths.__getitem__):
        widest = max(widest, cells[item])
        if batch and (
            lengths[item] > 1.3 * lengths[batch[0]] + 4 or len(batch) >= budget // widest
        ):
            yield batch
            batch, widest = [], cells[item]
        batch.append(item)
    if batch:
        yield batch
