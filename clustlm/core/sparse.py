"""Sparse tables as sorted tensors of non-negative int64 keys: build, read and expand them."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from clustlm.core.paging import drop_pages, is_paged

WINDOW = 1 << 20
"""How many rows of a paged table are in memory at once, while it is searched."""


def sort_keys(keys: Tensor) -> tuple[Tensor, Tensor]:
    """A stable sort: the sorted keys (N,) and the place each came from (N,)."""
    bits = max(len(keys) - 1, 0).bit_length()
    if keys.device.type == "cpu" and len(keys) > 1 << 12 and _is_few_runs(keys.numpy()):
        order = torch.from_numpy(keys.numpy().argsort(kind="stable"))  # this only merges the runs
        return keys.index_select(0, order), order
    if keys.device.type != "cpu" or not len(keys):
        return tuple(torch.sort(keys, stable=True))  # type: ignore[return-value]
    if int(keys.max()) >> (63 - bits):  # sort by the low bits first, and then by the others
        order = sort_keys(keys & (1 << 63 - bits) - 1)[1]
        order = order.index_select(0, sort_keys(keys.index_select(0, order) >> 63 - bits)[1])
        return keys.index_select(0, order), order
    # numpy's vectorised sort of bare values is several times faster than any sort with indices,
    # so carry the index in the low bits.
    packed = (keys << bits).bitwise_or_(torch.arange(len(keys)))
    packed.numpy().sort()
    return packed >> bits, packed.bitwise_and_((1 << bits) - 1)


def _is_few_runs(keys: np.ndarray) -> bool:
    return int(np.count_nonzero(keys[1:] < keys[:-1])) < 64


def tally(keys: Tensor, weights: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The distinct keys in order (D,), and the count or summed weight of each (D,)."""
    if weights is None:
        on_cpu = keys.device.type == "cpu"
        keys = torch.from_numpy(np.sort(keys.numpy())) if on_cpu else keys.sort().values
        return torch.unique_consecutive(keys, return_counts=True)
    keys, order = sort_keys(keys)
    distinct, index = torch.unique_consecutive(keys, return_inverse=True)
    weights = weights.index_select(0, order)
    weights = weights if weights.is_floating_point() else weights.long()
    return distinct, sum_by(index, weights, len(distinct))


def dense_ids(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct keys in order (D,), and the index of each key among them (N,)."""
    keys, order = sort_keys(keys)
    distinct, index = torch.unique_consecutive(keys, return_inverse=True)
    return distinct, torch.empty_like(index).scatter_(0, order, index)


def divided(keys: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The quotient (N,) and the remainder (N,) of each key. numpy divides several times faster."""
    on_cpu = keys.device.type == "cpu"
    quotients = torch.from_numpy(keys.numpy() // size) if on_cpu else keys // size
    return quotients, keys.sub(quotients, alpha=size)


def row_keys(columns: Iterable[tuple[Tensor, int]]) -> Tensor:
    """One int64 key (N,) for each row of a table, such that the keys sort as the rows do.

    Each column (N,) is paired with an exclusive upper bound on its values.
    """
    (first, span), *others = columns
    keys = first.to(torch.long, copy=True)
    for column, bound in others:
        if span * bound >= 1 << 62:
            distinct, keys = dense_ids(keys)
            span = len(distinct)
        keys, span = keys.mul_(bound).add_(column), span * bound
    return keys


def lookup(table: Tensor, queries: Tensor) -> Tensor:
    """The index of each query (N,) in the sorted `table`, or -1. Negative queries are absent."""
    if not len(table):
        return torch.full_like(queries, -1)
    if is_paged(table) and len(table) > WINDOW:
        ordered, order = sort_keys(queries.clamp(min=0))
        index = ranks(table, ordered).clamp_(max=len(table) - 1)
        index.masked_fill_(take(table, index, 0) != ordered, -1)
        return torch.empty_like(index).scatter_(0, order, index).masked_fill_(queries < 0, -1)
    is_large = table.device.type == "cpu" and min(len(table), len(queries)) > 1 << 16
    if is_large and (span := int(table[-1]) + 3) <= len(queries):
        # The keys span so narrow a range that a dense array can replace the search. Its first and
        # last cells hold -1, and queries outside the range are clamped to them.
        places = torch.full((span,), -1).index_put_((table + 1,), torch.arange(len(table)))
        return places.index_select(0, (queries + 1).clamp_(0, span - 1))
    if is_large:
        # Sorted queries pass through a large table once, instead of missing the cache at each step.
        ordered, order = sort_keys(queries.clamp(min=0))
        index = torch.empty_like(order).scatter_(0, order, torch.searchsorted(table, ordered))
    else:
        index = torch.searchsorted(table, queries)
    index.clamp_(max=len(table) - 1)
    return index.masked_fill_(table.take(index) != queries, -1)


def rank(table: Tensor, key: int) -> int:
    """How many keys of the sorted `table` are below `key`."""
    found = int(torch.searchsorted(table, key))
    drop_pages(table)
    return found


def ranks(table: Tensor, keys: Tensor) -> Tensor:
    """`rank` for each of the sorted `keys` (N,), a window of the table at a time."""
    found, done = torch.full_like(keys, len(table)), 0
    while done < len(keys) and (first := rank(table, int(keys[done]))) < len(table):
        window = table[first : first + WINDOW]
        end = int(torch.searchsorted(keys, window[-1], right=True))
        found[done:end], done = torch.searchsorted(window, keys[done:end]) + first, end
    drop_pages(table)
    return found


def take(values: Tensor, index: Tensor, default: float) -> Tensor:
    """`values[index]`, with `default` wherever `lookup` gave -1."""
    if not len(values):
        return values.new_full(index.shape, default)
    is_flat = values.dim() == index.dim() == 1  # `index_select` is three times faster
    if is_flat and is_paged(values) and len(values) > WINDOW:
        return _take_by_window(values, index, default)
    found = values.index_select(0, index.clamp(min=0)) if is_flat else values[index]
    return found.masked_fill_(index < 0, default)


def rows_at(table: Tensor, index: Tensor) -> Tensor:
    """`table[index]` for a table (N, C) of short rows, which numpy copies faster than torch."""
    if table.device.type != "cpu":
        return table.index_select(0, index)
    return torch.from_numpy(table.numpy().take(index.numpy(), axis=0))


def _take_by_window(values: Tensor, index: Tensor, default: float) -> Tensor:
    ordered, order = sort_keys(index.long() + 1)
    found, done = values.new_full(index.shape, default), rank(ordered.sub_(1), 0)
    while done < len(index):
        end = rank(ordered, int(ordered[done]) + WINDOW)
        found[done:end], done = values.index_select(0, ordered[done:end]), end
        drop_pages(values)
    return torch.empty_like(found).scatter_(0, order, found)


def sum_by(index: Tensor, values: Tensor, size: int) -> Tensor:
    """The sum of the rows of `values` (N, ...) for each index below `size`: (size, ...)."""
    return add_at(values.new_zeros(size, *values.shape[1:]), index, values)


def add_at(sums: Tensor, index: Tensor, values: Tensor) -> Tensor:
    """Add each row of `values` (N, ...) to the row of `sums` that `index` (N,) names, in place."""
    if values.device.type != "cpu" and values.is_floating_point():
        # On CUDA `index_add_` uses atomics, so float sums differ from run to run. This call sorts.
        return sums.index_put_((index,), values, accumulate=True)
    return sums.index_add_(0, index, values)


def offsets_of(sorted_rows: Tensor, num_rows: int) -> Tensor:
    """Where each row starts in a sorted tensor of row ids, and where the last ends: (rows + 1,)."""
    rows = torch.arange(num_rows + 1, device=sorted_rows.device, dtype=sorted_rows.dtype)
    return torch.searchsorted(sorted_rows, rows)


def expand(starts: Tensor, ends: Tensor, *, total: int | None = None) -> tuple[Tensor, Tensor]:
    """List the E indices in all the ranges [starts[i], ends[i]).

    Returns the number i of the range that each belongs to (E,), and the indices themselves (E,).
    A caller that knows E can give it as `total`, so that the host need not wait for a GPU.
    """
    lengths = ends - starts
    row = torch.repeat_interleave(lengths, output_size=total)
    shift = starts - (lengths.cumsum(0) - lengths)
    return row, torch.arange(len(row), device=row.device) + shift.index_select(0, row)
