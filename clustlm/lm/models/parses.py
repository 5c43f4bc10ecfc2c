"""Parsing many runs of words into phrases at once, in torch, over any model and on any device.

`scoring/phrase_kernel.py` does the same a word at a time, for the models that are compiled.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from clustlm.core import BOUNDARY
from clustlm.core.sparse import dense_ids, expand, lookup, offsets_of, row_keys, sum_by, take
from clustlm.lm.model import LanguageModel
from clustlm.scoring.phrases import FINISHED, IMPOSSIBLE, PhraseTrie
from clustlm.scoring.scorer import Scorer
from clustlm.scoring.states import States


class Parses(NamedTuple):
    """H partial parses of the words so far."""

    run: Tensor
    """(H,) int64: the run of words that each parse belongs to."""
    node: Tensor
    """(H,) int64: the node of its last phrase in the trie, or `FINISHED`."""
    weight: Tensor
    """(H,) float64, summing to 1 over each run."""
    states: States
    """The states of the model over the symbols."""

    def select(self, rows: Tensor) -> "Parses":
        """The parses at an index or under a mask."""
        return Parses(self.run[rows], self.node[rows], self.weight[rows], self.states[rows])

    @staticmethod
    def cat(parts: list["Parses"]) -> "Parses":
        """Several lists of parses as one."""
        run, node, weight, states = zip(*parts, strict=True)
        return Parses(torch.cat(run), torch.cat(node), torch.cat(weight), States.cat(states))


class Parser:
    """Parses words into the phrases of `trie`, whose symbols the model `inner` predicts.

    Each run of words keeps only its `most` likeliest parses.
    """

    def __init__(self, inner: LanguageModel, trie: PhraseTrie, most: int) -> None:
        self.scorer, self.most, self.size = Scorer(inner), most, len(trie.firsts) - 1
        self.trie = PhraseTrie(*(torch.from_numpy(a).to(inner.vocabulary.device) for a in trie))

    def walk(
        self, tokens: Tensor, starts: Tensor, ends: Tensor, *, context: bool = True
    ) -> tuple[Tensor, Parses]:
        """P (N,) of each token in the runs `tokens[starts : ends]`, and each run's last parses.

        All runs advance together, a word at a time. With `context` they start after `<s>`.
        """
        runs, probs = torch.arange(len(starts), device=starts.device), tokens.double()
        parses, done = self._afresh(runs, self.scorer.start(context=context)), []
        for depth in range(int((ends - starts).max()) if len(runs) else 0):
            is_over = (starts + depth >= ends)[parses.run]
            done.append(parses.select(is_over))
            going = parses.select(~is_over)
            runs = going.run.unique()
            words = tokens[(starts + depth).clamp(max=len(tokens) - 1)].long()
            parses = self._advance(going, words[going.run])
            totals = sum_by(parses.run, parses.weight, len(starts))
            parses = self._best(parses, totals)
            if len(stuck := runs[totals[runs] == 0]):
                symbols = (words[stuck] != BOUNDARY) * self.scorer.vocabulary.unknown
                states = self.scorer.move(self.scorer.start(len(stuck), context=False), symbols)
                parses = Parses.cat([parses, self._afresh(stuck, states)])
            probs[starts[runs] + depth] = totals.index_fill_(0, stuck, IMPOSSIBLE)[runs]
        return probs, Parses.cat([*done, parses])

    def distributions(self, parses: Parses, num_runs: int) -> Tensor:
        """P(. | the parses of each run), (runs, V)."""
        trie, size, ready = self.trie, self.size, self._ready(parses)
        table = parses.weight.new_zeros(num_runs, size)
        if len(ready.run):
            rows = self.scorer.next(ready.states).exp_().mul_(ready.weight[:, None])
            firsts = sum_by(ready.run, rows, num_runs)[:, trie.symbols]
            words = torch.repeat_interleave(trie.firsts.diff())
            table.index_add_(1, words, firsts.mul_(trie.probs[: len(words)]))
        bounds = (torch.searchsorted(trie.arcs, (parses.node + i) * size) for i in (0, 1))
        row, arc = expand(*bounds)
        weights = parses.weight[row] * trie.probs[len(trie.symbols) + arc]
        return table.index_put_((parses.run[row], trie.arcs[arc] % size), weights, accumulate=True)

    def _afresh(self, runs: Tensor, states: States) -> Parses:
        states = states if len(states) == len(runs) else states[runs * 0]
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
            log_probs, states = self.scorer.step(parses.states[row], trie.symbols[node])
            weight = (parses.weight * stops)[row] * log_probs.exp_()
            parts.append(Parses(parses.run[row], node, weight, states))
        both = Parses.cat(parts)
        node, weight = both.node, both.weight * trie.probs[both.node]
        both = both._replace(node=node.masked_fill(trie.stops[node] == 1, FINISHED), weight=weight)
        return both.select(weight > 0)

    def _best(self, parses: Parses, totals: Tensor) -> Parses:
        """Merge the parses with the same state, keep each run's likeliest, and normalise them."""
        if not len(parses.run):
            return parses
        columns = parses.run, parses.node + 1, parses.states.groups()
        sizes = len(totals), len(self.trie.probs) + 1, len(parses.run)
        keys, index = dense_ids(row_keys(zip(columns, sizes, strict=True)))
        rows = torch.arange(len(index), device=index.device)
        examples = torch.empty_like(keys).scatter_(0, index, rows)
        run, weight = parses.run[examples], sum_by(index, parses.weight, len(keys))
        # Weights are compared in float32, so that rounding errors do not decide a tie.
        order = (weight / totals[run]).float().argsort(descending=True, stable=True)
        order = order[run[order].argsort(stable=True)]
        ranks = rows[: len(run)] - offsets_of(run, len(totals))[run]
        kept = order[ranks < self.most]
        run, weight = run[kept], weight[kept]
        weight = weight / sum_by(run, weight, len(totals))[run]
        return parses.select(examples[kept])._replace(weight=weight)
