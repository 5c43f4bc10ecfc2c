"""Decayed counts of any key in any stretch of a text, by two binary searches."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.core.sparse import dense_ids, lookup, sort_keys


@dataclass(frozen=True, eq=False)
class Occurrences:
    """E events, sorted by key and then by position. Index 0 is a sentinel that matches no key."""

    keys: Tensor
    """(K,) int64: the distinct keys, sorted."""
    stamps: Tensor
    """(E + 1,) int64, sorted: the key's index * `span` + position."""
    sums: Tensor
    """(E + 1,) float64: the decayed count of each event's key just after the event."""
    span: int
    decay: float

    @classmethod
    def of(cls, keys: Tensor, positions: Tensor, span: int, decay: float) -> "Occurrences":
        """Index events with `keys` (E,) at rising `positions` (E,), all below `span` - 1."""
        distinct, index = dense_ids(keys)
        index, order = sort_keys(index)
        stamps = torch.cat([index.new_full((1,), -span), index * span + positions[order]])
        same_key = (stamps // span).diff() == 0
        factors = _power(decay, stamps.diff()) * same_key
        sums = _running_sums(torch.cat([factors.new_zeros(1), factors]))
        return cls(distinct, stamps, sums, span, decay)

    def find(self, keys: Tensor, starts: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
        """The range in `stamps` of each key's events from `starts` up to `ends`."""
        index = lookup(self.keys, keys.reshape(-1)).view_as(keys)
        first = torch.searchsorted(self.stamps, index * self.span + starts).clamp_(min=1)
        last = torch.searchsorted(self.stamps, index * self.span + ends).clamp_(min=1)
        return first, last

    def count(self, keys: Tensor, starts: Tensor, ends: Tensor) -> Tensor:
        """Σ decay^(end - 1 - position) over each key's events in its stretch, (B,) float64."""
        first, last = self.find(keys, starts, ends)
        newest, before = self.stamps[last - 1], self.stamps[first - 1]
        earlier = self.sums[first - 1] * (before // self.span == newest // self.span)
        inside = self.sums[last - 1] - earlier * _power(self.decay, newest - before)
        return self.weight(newest, ends).mul_(inside).masked_fill_(first == last, 0)

    def weight(self, stamps: Tensor, ends: Tensor) -> Tensor:
        """The decayed weight of events as seen from `ends`. An event at `ends` - 1 has weight 1."""
        return _power(self.decay, ends - 1 - stamps % self.span)


def _power(decay: float, ages: Tensor) -> Tensor:
    return ages.double().mul_(math.log(decay)).exp_()


def _running_sums(factors: Tensor) -> Tensor:
    """s[i] = 1 + factors[i] s[i - 1], by recursive doubling.

    The closed form is a cumsum of negative powers of the decay, which would overflow.
    """
    sums, reach = torch.ones_like(factors), 1
    while reach < len(sums) and bool(factors.any()):
        sums[reach:] += factors[reach:] * sums[:-reach]
        factors[reach:] = factors[reach:] * factors[:-reach]
        reach *= 2
    return sums
