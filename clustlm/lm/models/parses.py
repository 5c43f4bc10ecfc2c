"""Parsing many runs of words into phrases at once, in torch, over any model and on any device.

`compiled/phrase_kernel.py` does the same a word at a time, for the models that are compiled.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from clustlm.compiled.phrases import FINISHED, IMPOSSIBLE, PhraseTrie
from clustlm.core import ABSENT, BOUNDARY, sparse
from clustlm.core.sparse import dense_ids, expand, lookup, sort_keys, sum_by, take
from clustlm.lm.model import LanguageModel
from clustlm.scoring.machines import Machine, no_document
from clustlm.scoring.states import Batch, group_ids, joined, select


class Parses(NamedTuple):
    """H partial parses of the words so far."""

    run: Tensor
    """(H,) int64: the run of words that each parse belongs to."""
    node: Tensor
    """(H,) int64: the node of its last phrase in the trie, or `FINISHED`."""
    weight: Tensor
    """(H,) float64, summing to 1 over each run."""
    states: Batch
    """The states of the model over the symbols."""

    def select(self, rows: Tensor) -> "Parses":
        """The parses at an index or under a mask."""
        return Parses(self.run[rows], self.node[rows], self.weight[rows], select(self.states, rows))

    def of_runs(self, runs: Tensor) -> "Parses":
        """The parses of the sorted `runs`, which are numbered anew from 0."""
        run = lookup(runs, self.run)
        return self._replace(run=run).select(run >= 0)

    @staticmethod
    def cat(parts: list["Parses"]) -> "Parses":
        """Several lists of parses as one."""
        run, node, weight, states = zip(*parts, strict=True)
        return Parses(torch.cat(run), torch.cat(node), torch.cat(weight), joined(states))


class Parser(Machine):
    """Parses words into the phrases of `trie`, whose symbols the model `inner` predicts.

    Each run of words keeps only its `most` likeliest parses. As a machine, its state is a
    hypothesis's P parses: their weights (B, P), nodes (B, P) and inner states (B, P, ...).
    """

    def __init__(self, inner: LanguageModel, trie: PhraseTrie, most: int) -> None:
        self.inner, self.unknown = inner.state_machine(no_document), inner.vocabulary.unknown
        self.most, self.size = most, len(trie.firsts) - 1
        self.trie = PhraseTrie(*(torch.from_numpy(a).to(inner.vocabulary.device) for a in trie))
        self.null = _packed(self._afresh(self.trie.firsts.new_zeros(1), None), 1)

    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        probs, parses = self._read(_unpacked(states), words)
        return probs, _packed(parses, len(words))

    def distributions(self, states: Batch) -> Tensor:
        return self.next_words(_unpacked(states), len(states[0]))

    def walk(
        self, tokens: Tensor, starts: Tensor, ends: Tensor, *, context: bool = True
    ) -> Iterator[tuple[Tensor, Parses, Tensor]]:
        """Go through the runs `tokens[starts : ends]` together, a word at a time.

        Each step yields the positions (R,) that it has reached, the parses before them, numbered
        from 0 to R - 1, and P (R,) of their tokens. With `context` the runs start after `<s>`.
        """
        runs, at = torch.arange(len(starts), device=starts.device), starts
        parses = self._afresh(runs, runs * 0 + BOUNDARY if context else None)
        while len(rows := (at < ends).nonzero()[:, 0]):
            before, at, ends = parses.of_runs(rows), at[rows], ends[rows]
            probs, parses = self._read(before, tokens[at].long())
            yield at, before, probs
            at = at + 1

    def probs(
        self, tokens: Tensor, starts: Tensor, ends: Tensor, *, context: bool = True
    ) -> Tensor:
        """P (N,) of each token in the runs: see `walk`."""
        found = tokens.double()
        for at, _, probs in self.walk(tokens, starts, ends, context=context):
            found[at] = probs
        return found

    def next_words(self, parses: Parses, num_runs: int) -> Tensor:
        """P(. | the parses of each run), (runs, V)."""
        trie, size, ready = self.trie, self.size, self._ready(parses)
        table = parses.weight.new_zeros(num_runs, size)
        if len(ready.run):
            rows = self.inner.distributions(ready.states) * ready.weight[:, None]
            firsts = sum_by(ready.run, rows, num_runs)[:, trie.symbols]
            words = torch.repeat_interleave(trie.firsts.diff())
            table.index_add_(1, words, firsts.mul_(trie.probs[: len(words)]))
        bounds = (torch.searchsorted(trie.arcs, (parses.node + i) * size) for i in (0, 1))
        row, arc = expand(*bounds)
        weights = parses.weight[row] * trie.probs[len(trie.symbols) + arc]
        return table.index_put_((parses.run[row], trie.arcs[arc] % size), weights, accumulate=True)

    def _read(self, parses: Parses, words: Tensor) -> tuple[Tensor, Parses]:
        """P (R,) of the next word of each run, and the parses after it."""
        parses = self._advance(parses, words[parses.run])
        totals = sum_by(parses.run, parses.weight, len(words))
        parses = self._best(parses, totals)
        if len(stuck := (totals == 0).nonzero()[:, 0]):
            symbols = (words[stuck] != BOUNDARY) * self.unknown
            parses = Parses.cat([parses, self._afresh(stuck, symbols)])
        return totals.index_fill_(0, stuck, IMPOSSIBLE), parses

    def _afresh(self, runs: Tensor, symbols: Tensor | None) -> Parses:
        """One finished parse for each run, with no context but its symbol, if it has one."""
        states = select(self.inner.null, runs * 0)
        states = self.inner.move(states, symbols) if symbols is not None and len(runs) else states
        return Parses(runs, torch.full_like(runs, FINISHED), torch.ones_like(runs).double(), states)

    def _ready(self, parses: Parses) -> Parses:
        """The parses whose phrase can stop here, weighted by the probability that it does."""
        weight = parses.weight * take(self.trie.stops, parses.node, 1)
        return parses._replace(weight=weight).select(weight > 0)

    def _advance(self, parses: Parses, words: Tensor) -> Parses:
        """Extend each parse by its word in `words` (H,), in every possible way.

        The word either continues the parse's phrase, or starts a new phrase.
        """
        trie = self.trie
        arc = lookup(trie.arcs, parses.node * self.size + words)
        parts = [parses._replace(node=len(trie.symbols) + arc).select(arc >= 0)]
        stops = take(trie.stops, parses.node, 1)
        row, node = expand(trie.firsts[words] * (stops > 0), trie.firsts[words + 1] * (stops > 0))
        if len(row):
            probs, states = self.inner.step(select(parses.states, row), trie.symbols[node])
            weights = (parses.weight * stops)[row] * probs
            parts.append(Parses(parses.run[row], node, weights, states))
        both = Parses.cat(parts)
        node, weight = both.node, both.weight * trie.probs[both.node]
        both = both._replace(node=node.masked_fill(trie.stops[node] == 1, FINISHED), weight=weight)
        return both.select(weight > 0)

    def _best(self, parses: Parses, totals: Tensor) -> Parses:
        """Merge the parses with the same state, keep each run's likeliest, and normalise them."""
        if not len(parses.run):
            return parses
        columns = parses.run, parses.node + 1, group_ids(parses.states)
        sizes = len(totals), len(self.trie.probs) + 1, len(parses.run)
        keys, index = dense_ids(sparse.row_keys(zip(columns, sizes, strict=True)))
        rows = torch.arange(len(index), device=index.device)
        examples = torch.empty_like(keys).scatter_(0, index, rows)
        run, weight = parses.run[examples], sum_by(index, parses.weight, len(keys))
        # Weights are compared in float32, so that rounding errors do not decide a tie.
        order = (weight / totals[run]).float().argsort(descending=True, stable=True)
        order = order[run[order].argsort(stable=True)]
        ranks = rows[: len(run)] - sparse.offsets_of(run, len(totals))[run]
        kept = order[ranks < self.most]
        run, weight = run[kept], weight[kept]
        weight = weight / sum_by(run, weight, len(totals))[run]
        return parses.select(examples[kept])._replace(weight=weight)


def _packed(parses: Parses, num_runs: int) -> Batch:
    """The parses as a machine's states: a row for each run, padded with ABSENT.

    Nodes are raised by 1, so that `FINISHED` differs from the padding.
    """
    run, order = sort_keys(parses.run)
    place = torch.arange(len(run), device=run.device) - sparse.offsets_of(run, num_runs)[run]
    width, columns = int(place.max()) + 1, (parses.weight, parses.node + 1, *parses.states)
    tables = tuple(c.new_full((num_runs, width, *c.shape[1:]), ABSENT) for c in columns)
    for table, column in zip(tables, columns, strict=True):
        table[run, place] = column[order]
    return tables


def _unpacked(states: Batch) -> Parses:
    run, place = torch.nonzero(states[0] != ABSENT, as_tuple=True)
    weight, node, *inner = (table[run, place] for table in states)
    return Parses(run, node - 1, weight, tuple(inner))
