"""One factor of an exponential model: a softmax over the outcomes of one group.

For P(class | h) there is one group, whose outcomes are the classes. For P(word | class, h) each
class is a group, whose outcomes are its words. The score of the outcome y is

    s(y) = Σ_t scale(t, N(x_t)) λ(x_t, y)  +  Σ_k (ρ(k) + ρ(k, band(y))) r_k(y)  +  u(y) · z

where x_t is the context that the template t reads, r_k is a recency feature, and z is a gated sum
of the embeddings of the last words. The first sum alone, with all scales 1, is Chen's (2009) Eq. 1.

This module is the plain torch path. `compiled/exponential/` is the fused one.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from clustlm.compiled.exponential.record import BUCKETS, COUNT_EDGES, MIX, MIX_SHIFT, SATURATION
from clustlm.core import saved
from clustlm.core.sparse import expand, lookup, sum_by
from clustlm.lm.chains.features import Feature
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.rates import NOISE_SPAN, Rates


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


class Forward:
    """The forward pass: the probabilities of all M outcomes of some queries.

    It also keeps the intermediate values that training needs for the gradients.
    """

    def __init__(
        self,
        softmax: Softmax,
        queries: Queries,
        rates: Rates = Rates(),
        noise: Tensor | None = None,
    ) -> None:
        self.softmax, self.queries, self.rates, self.noise = softmax, queries, rates, noise
        first, end = (softmax.offsets[queries.groups.long() + i] for i in (0, 1))
        self.sizes = end - first
        self.begins = self.sizes.cumsum(0) - self.sizes
        self.owner, self.outcomes = expand(first, end)
        """(M,) each: the query that each outcome belongs to, and its index among all O outcomes."""
        scores = self._rows()
        if len(softmax.needs):
            scores += self._recency()
        if softmax.inputs:
            scores += softmax.scales[-1, 0] * self._low_rank()
        top = scores.new_zeros(len(first)).scatter_reduce_(
            0, self.owner, scores, "amax", include_self=False
        )
        powers = (scores - top[self.owner]).clamp_(min=-60).exp_()
        self.probs = powers / sum_by(self.owner, powers, len(first))[self.owner]

    def _survives(self, first: int, size: int, dropout: float) -> Tensor:
        """The dropout mask, (Q, size) float32: 0 if dropped, and 1 / (1 - dropout) if kept."""
        noise_offsets, device = self.queries.noise_offsets, self.owner.device
        if noise_offsets is None or self.noise is None or not dropout:
            return torch.ones(len(self.sizes), size, device=device)
        places = noise_offsets[:, None] + torch.arange(first, first + size, device=device)
        return (self.noise[places] >= dropout) / (1 - dropout)

    def _rows(self) -> Tensor:
        softmax, (histories, groups, *_) = self.softmax, self.queries
        bounds, columns = softmax.table_offsets.tolist(), []
        for template in softmax.templates:
            low, high = bounds[template.table : template.table + 2]
            keys = template.keys(histories, groups, softmax.key_bits)
            found = lookup(softmax.keys[low:high], keys)
            columns.append(found.where(found < 0, found + low))
        table = torch.stack(columns, dim=1)
        kept = self._survives(0, len(columns), self.rates.dropout)
        kept[:, 0] = 1
        query, number = torch.nonzero((table >= 0) & (kept > 0), as_tuple=True)
        self.rows = rows = table[query, number]
        edges = torch.tensor(COUNT_EDGES, dtype=torch.int32, device=rows.device)
        self.scale_of = number * BUCKETS + torch.bucketize(softmax.counts[rows], edges, right=True)
        self.values = softmax.scales.view(-1)[self.scale_of] * kept[query, number]
        use, entries = expand(softmax.starts[rows], softmax.starts[rows + 1])
        fits = softmax.targets[entries] < self.sizes[query[use]]  # unless two hashes collide
        self.use, self.entries = use[fits], entries[fits]
        """For each weight that is read: the index of its row in `rows`, and its index in λ."""
        self.cells = self.begins[query[self.use]] + softmax.targets[self.entries]
        terms = self.values[self.use] * softmax.weights[self.entries]
        return sum_by(self.cells, terms, len(self.owner))

    def _recency(self) -> Tensor:
        softmax, (histories, groups, *_) = self.softmax, self.queries
        reach = histories.reach.clamp(max=len(softmax.decays)).long() * (self.sizes > 1)
        query, place = expand(histories.at, histories.at + reach)
        is_in_group = softmax.group_of[histories.words[place]] == groups[query]
        query, place = query[is_in_group], place[is_in_group]
        now, words, same = histories.at[query], histories.words[place], torch.zeros_like(place)
        texts = (histories.words,) * 3 + (histories.classes,) * 2
        for bit, (text, back) in enumerate(zip(texts, (1, 2, 3, 1, 2), strict=True)):
            is_inside = place + back < now + reach[query]
            same |= (is_inside & (text[place + back] == text[now + back - 1])).long() << bit
        kinds = torch.arange(len(softmax.needs), device=place.device)
        rarity = softmax.rarity[words][:, None].where(softmax.rare_kinds >> kinds & 1 > 0, 1)
        counts = softmax.decays[place - now] * rarity * (softmax.needs & ~same[:, None] == 0)
        x = sum_by(self.begins[query] + softmax.outcome_of[words], counts, len(self.owner))
        self.amounts = (x / (1 + SATURATION * x)).sqrt_()
        """r, (M, K)."""
        weights = softmax.recent_weights.T
        return (self.amounts * (weights[0] + weights[softmax.bands[self.outcomes]])).sum(1)

    def _low_rank(self) -> Tensor:
        softmax, histories = self.softmax, self.queries.histories
        reads = [(template.table, template.features[0]) for template in softmax.inputs]
        places = [first + f.symbols_of(histories.back(f.distance)).long() for first, f in reads]
        self.places = torch.stack(places, dim=1)
        """(Q, inputs): the embedding that each input reads."""
        self.distances = self.places.new_tensor([feature.distance for _, feature in reads])
        self.present = (self.distances <= histories.reach[:, None]) & (self.sizes > 1)[:, None]
        self.mask = self._survives(NOISE_SPAN, softmax.gates.shape[1], self.rates.low_rank_dropout)
        self.vectors = softmax.embeddings[self.places] * self.present[:, :, None]
        self.hidden = (self.vectors * softmax.gates).sum(1) * self.mask
        self.products = (softmax.outputs[self.outcomes] * self.hidden[self.owner]).sum(1)
        return self.products
