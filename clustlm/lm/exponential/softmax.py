"""One factor of an exponential model: a softmax over the outcomes of one group.

For P(class | h) there is one group, whose outcomes are the classes. For P(word | class, h) each
class is a group, whose outcomes are its words. The score of the outcome y is

    s(y) = Σ_t scale(t, N(x_t)) λ(x_t, y)  +  Σ_k (ρ(k) + ρ(k, band(y))) r_k(y)  +  u(y) · z

where x_t is the context that the template t reads, r_k is a recency feature, and z is a gated sum
of the embeddings of the last words. The first sum alone, with all scales 1, is Chen's (2009) Eq. 1.

This module is the plain torch path. `compiled/exponential/` is the compiled one.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.compiled.exponential.record import BUCKETS, COUNT_EDGES, MIX, MIX_SHIFT, SATURATION
from clustlm.core import saved
from clustlm.core.sparse import expand, lookup, take
from clustlm.lm.chains.features import Feature
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.rates import FAR_DECAY, NEAR, NOISE_SPAN, Rates

FIXED_POINT = 2.0**32
"""Sums over an index are made of whole multiples of 1 / this. Integers add up alike in any order,
so a GPU gives one result without sorting them."""


def fixed_sum(index: Tensor, values: Tensor, size: int) -> Tensor:
    """The sum (size, ...) float32 of the rows of `values` (N, ...) for each index."""
    sums = index.new_zeros(size, *values.shape[1:], dtype=torch.int64)
    return sums.index_add_(0, index, (values * FIXED_POINT).long()) / FIXED_POINT


@saved("template")
class Template:
    """The symbols that make up a context. The templates of one bag share a table."""

    features: tuple[Feature, ...]
    table: int
    """The index of its table of rows. For a low-rank input, its first row in `embeddings`."""

    def keys(self, histories: Histories, groups: Tensor, bits: int) -> Tensor:
        """A hash (B,) of each context and its group, or -1 if the history is too short."""
        code = (groups.long() + 1) * MIX
        for feature in self.features:
            symbols = feature.symbols_of(histories.back(feature.distance))
            code = (code ^ (code >> MIX_SHIFT) ^ symbols) * MIX
        code = ((code ^ (code >> MIX_SHIFT)) * MIX >> (64 - bits)) & ((1 << bits) - 1)
        longest = max((feature.distance for feature in self.features), default=0)
        return code.masked_fill_(histories.known < longest, -1)


@saved("softmax")
class Softmax:
    """O outcomes in G groups, R rows with E weights, K kinds of recency, and a term of rank Z.

    A row belongs to one context and one group. It has a weight for each outcome that was seen
    there, or for all of them.
    """

    offsets: Tensor
    """(G + 1,) int64: the range of each group among the outcomes."""
    group_of: Tensor
    """(V,) int32."""
    outcome_of: Tensor
    """(V,) int32: each word's outcome, counted from the start of its group."""
    class_of: Tensor
    """(V,) int32."""
    templates: tuple[Template, ...]
    """The first template is the empty context. Its rows have a weight for every outcome."""
    key_bits: int
    table_offsets: Tensor
    """int64: the range of each table among the rows."""
    keys: Tensor
    """(R,) int64, sorted within each table: the hash of each row."""
    counts: Tensor
    """(R,) int32: how often training met each row."""
    starts: Tensor
    """(R + 1,) int64: the range of each row among the weights."""
    targets: Tensor
    """(E,) int32."""
    weights: Tensor
    """λ, (E,) float32. All other learned tensors are float32 too."""
    scales: Tensor
    """(templates + 1, BUCKETS): a scale for each template and each bucket of row counts.

    The extra row holds the scale of the low-rank term u · z, at `scales[-1, 0]`.
    """
    needs: Tensor
    """(K,) int64: for each kind of recency feature, a bit mask of `CONDITIONS`.

    An earlier word is counted only if its context matches the present one in all of those. The
    kinds without conditions come first.
    """
    decays: Tensor
    """(window, K) float32: the weight with which an earlier word is counted at each distance."""
    rare_kinds: int
    """A bit mask of the kinds that multiply a word's count by its `rarity`."""
    rarity: Tensor
    """(V,) float32."""
    bands: Tensor
    """(O,) int32, from 1. Outcomes of one band share their recency weights."""
    recent_weights: Tensor
    """ρ, (K, bands + 1). Column 0 is ρ(k), which all bands share."""
    inputs: tuple[Template, ...]
    gates: Tensor
    """(inputs, Z)."""
    embeddings: Tensor
    """(all the inputs' symbols, Z)."""
    outputs: Tensor
    """u, (O, Z)."""


class Queries(NamedTuple):
    """Q histories, each with a group and a target."""

    histories: Histories
    groups: Tensor
    targets: Tensor
    noise_offsets: Tensor | None = None
    """(Q,) int64: in training, where each query's random numbers start in the dropout `noise`."""

    def select(self, rows: slice) -> "Queries":
        """Some of the queries."""
        noise_offsets = None if self.noise_offsets is None else self.noise_offsets[rows]
        return Queries(
            self.histories.select(rows), self.groups[rows], self.targets[rows], noise_offsets
        )


class Reads(NamedTuple):
    """What Q queries read, under T templates and I inputs. Learning changes none of it."""

    queries: Queries
    rows: Tensor
    """(Q, T): the row of each template's context, or -1 if there is none or it is dropped."""
    ranges: Tensor
    """(Q, T, 2): the range of each row's weights, which is empty for -1."""
    kept: Tensor
    """(Q, T): what dropout multiplies each row by."""
    scale_of: Tensor
    """(Q, T): the index of each row's scale."""
    penalty_shares: Tensor
    """(Q, T): the share of its row's penalties that each read applies."""
    outcomes: Tensor
    """(Q, 2): the range of each query's outcomes."""
    reach: Tensor
    """(Q,): how many earlier words the recency features count."""
    places: Tensor
    """(Q, I): the embedding that each input reads."""
    usage: Tensor
    """(Q, I): 0 if the history is too short for an input, and else its share of weight decay."""
    mask: Tensor
    """(Q, Z): what dropout multiplies the low-rank term's hidden vector by."""
    totals: tuple[int, ...] = ()
    """The sums of the outcomes, of the weights read and of `reach`, once `cut` has set them."""

    @classmethod
    def of(
        cls, softmax: Softmax, queries: Queries, rates: Rates = Rates(), noise: Any = None
    ) -> "Reads":
        """Look the queries' contexts up."""
        (histories, groups, _, offsets), device = queries, softmax.keys.device

        def survives(first: int, size: int, dropout: float) -> Tensor:
            if offsets is None or not dropout:
                return torch.ones(len(groups), size, device=device)
            places = offsets[:, None] + torch.arange(first, first + size, device=device)
            return (noise[places] >= dropout) / (1 - dropout)

        bounds, columns = softmax.table_offsets.tolist(), []
        for template in softmax.templates:
            low, high = bounds[template.table : template.table + 2]
            keys = template.keys(histories, groups, softmax.key_bits)
            found = lookup(softmax.keys[low:high], keys)
            columns.append(found.where(found < 0, found + low))
        numbers, kept = (
            torch.arange(len(columns), device=device),
            survives(0, len(columns), rates.dropout),
        )
        kept[:, 0] = 1
        rows = torch.stack(columns, dim=1).masked_fill_(kept == 0, -1)
        ends = softmax.starts[:-1], softmax.starts[1:]
        ranges = torch.stack([take(end, rows, 0) for end in ends], dim=2)
        counts = take(softmax.counts, rows, 1)
        buckets = torch.bucketize(counts, counts.new_tensor(COUNT_EDGES), right=True)
        outcomes = torch.stack([softmax.offsets[groups.long() + i] for i in (0, 1)], dim=1)
        reach = histories.reach * (outcomes.diff()[:, 0] > 1)

        inputs = [(template.table, template.features[0]) for template in softmax.inputs]
        places = [first + f.symbols_of(histories.back(f.distance)).long() for first, f in inputs]
        distances = rows.new_tensor([feature.distance for _, feature in inputs])
        return cls(
            queries,
            *(rows, ranges, kept, numbers * BUCKETS + buckets, (numbers > 0) / counts, outcomes),
            reach.clamp(max=len(softmax.decays)).long(),
            torch.stack(places, dim=1) if places else rows[:, :0],
            torch.where(distances <= NEAR, 1, FAR_DECAY) * (distances <= reach[:, None]),
            survives(NOISE_SPAN, softmax.gates.shape[1], rates.low_rank_dropout),
        )

    def cut(self, bounds: list[int]) -> Iterator["Reads"]:
        """The parts between `bounds`, with their `totals`. The host waits once for all."""
        sizes = self.outcomes.diff()[:, 0], self.ranges.diff().sum((1, 2)), self.reach
        sums = pad(torch.stack(sizes).cumsum(1), (1, 0))[:, bounds].diff().T.tolist()
        for span, totals in zip(pairwise(bounds), sums, strict=True):
            part = slice(*span)
            columns: Any = (column[part] for column in self[1:-1])
            yield Reads._make([self.queries.select(part), *columns, tuple(totals)])


class Forward:
    """The forward pass: the probabilities of all M outcomes of some queries.

    It also keeps the intermediate values that training needs for the gradients. `reads` give the
    size of every tensor, so the host never waits for the device.
    """

    def __init__(self, softmax: Softmax, reads: Reads) -> None:
        self.softmax, self.reads = softmax, reads
        first, end = reads.outcomes.unbind(1)
        self.sizes = end - first
        self.begins = self.sizes.cumsum(0) - self.sizes
        self.right = self.begins + reads.queries.targets
        """(Q,): the place of each query's target among the M."""
        self.owner, self.outcomes = expand(first, end, total=reads.totals[0])
        """(M,) each: the query that each outcome belongs to, and its index among all O outcomes."""
        scores = self._rows()
        if len(softmax.needs):
            scores += self._recency()
        if softmax.inputs:
            scores += softmax.scales[-1, 0] * self._low_rank()
        powers = (scores - self.total(scores, "max")[self.owner]).clamp_(min=-60).exp_()
        self.probs = powers / self.total(powers)[self.owner]

    def total(self, values: Tensor, how: str = "sum") -> Tensor:
        """The sum or the maximum (Q, ...) of `values` (M, ...) over each query's outcomes."""
        return torch.segment_reduce(values, how, lengths=self.sizes, unsafe=True)

    def _rows(self) -> Tensor:
        softmax, reads = self.softmax, self.reads
        starts, ends = reads.ranges.flatten(0, 1).unbind(1)
        self.use, self.entries = expand(starts, ends, total=reads.totals[1])
        """For each weight that is read: the place of its row in `reads.rows`, and its own in λ."""
        query, targets = self.use // reads.rows.shape[1], softmax.targets[self.entries]
        self.fits = targets < self.sizes[query]  # unless two hashes collide
        self.cells = self.begins[query] + targets * self.fits
        values = softmax.scales.view(-1)[reads.scale_of] * reads.kept
        self.values = values.flatten()[self.use] * self.fits
        return fixed_sum(self.cells, self.values * softmax.weights[self.entries], len(self.owner))

    def _recency(self) -> Tensor:
        softmax, (histories, groups, *_), reach = self.softmax, self.reads.queries, self.reads.reach
        query, place = expand(histories.at, histories.at + reach, total=self.reads.totals[2])
        now, words, same = histories.at[query], histories.words[place], torch.zeros_like(place)
        older, is_in_group = now + reach[query] - place, softmax.group_of[words] == groups[query]
        texts = (histories.words,) * 3 + (histories.classes,) * 2
        for bit, (text, back) in enumerate(zip(texts, (1, 2, 3, 1, 2), strict=True)):
            is_same = text[back:][place] == text[back - 1 :][now]
            same.add_(is_same & (older > back), alpha=1 << bit)
        kinds = torch.arange(len(softmax.needs), device=place.device)
        rarity = softmax.rarity[words][:, None].where(softmax.rare_kinds >> kinds & 1 > 0, 1)
        is_counted = (softmax.needs & ~same[:, None] == 0) & is_in_group[:, None]
        cells = self.begins[query] + softmax.outcome_of[words] * is_in_group
        x = fixed_sum(cells, softmax.decays[place - now] * rarity * is_counted, len(self.owner))
        self.amounts = (x / (1 + SATURATION * x)).sqrt_()
        """r, (M, K)."""
        weights = softmax.recent_weights.T
        return (self.amounts * (weights[0] + weights[softmax.bands[self.outcomes]])).sum(1)

    def _low_rank(self) -> Tensor:
        softmax, reads = self.softmax, self.reads
        self.vectors = softmax.embeddings[reads.places] * (reads.usage > 0)[:, :, None]
        self.hidden = (self.vectors * softmax.gates).sum(1) * reads.mask
        if len(softmax.offsets) == 2:  # all queries have the same outcomes
            self.products = (self.hidden @ softmax.outputs.T).flatten()
        else:
            self.products = (softmax.outputs[self.outcomes] * self.hidden[self.owner]).sum(1)
        return self.products
