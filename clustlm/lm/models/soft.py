"""N-grams whose history words each stand for several weighted alternatives.

    P(w | h) = Σ over a1, a2, ... of P(a1 | last word) P(a2 | the one before) ... P(w | a1, a2, ...)

An alternative is one of the E (word, class) entries of a `Membership`. It gives the chain one
symbol for each feature at its distance: its class, say, or each node on its path through a tree. A
*reading* of a history is one choice of alternative for each of its words.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import ABSENT, BOUNDARY, Corpus, Membership, rows_in_budget, saved
from clustlm.core.sparse import dense_ids, expand, sum_by, take, tally
from clustlm.lm.chains.chain import Chain
from clustlm.lm.chains.features import SoftEmission, SoftFeature, entry_words
from clustlm.lm.model import Model
from clustlm.scoring.sampling import Dice, Urn
from clustlm.scoring.windows import as_corpus, reach

SPARSE = 8
"""Look classes up singly if a history needs at most 1/SPARSE of them; else build its whole row."""


@saved("soft_ngram")
class SoftNGram(Model):
    """A chain that predicts the word or, with an `emission`, a class and then the word in it."""

    membership: Membership
    features: tuple[SoftFeature, ...]
    """One for each level of the chain above the unigrams. Back-off drops the last one first."""
    chain: Chain
    emission: SoftEmission | None = None

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,). A repeated n-gram is worked out once."""
        histories, size = torch.zeros_like(corpus.tokens, dtype=torch.long), len(self.vocabulary)
        for distance in self._distances:
            histories = dense_ids(histories * (size + 1) + corpus.history(distance) + 1)[1]
        distinct, kinds = dense_ids(histories * size + corpus.tokens)
        everywhere = torch.arange(len(corpus), device=corpus.device)
        positions = torch.empty_like(distinct).scatter_(0, kinds, everywhere)
        if self.emission is None:
            return self.look_up(corpus, positions)[kinds].log_()

        # `<unk>` may have hundreds of classes. If the words after a history need that many, its
        # whole distribution over classes is computed once, in place of a look-up for each class.
        histories, asked = distinct // size, self.membership.offsets.diff()[distinct % size]
        wide = sum_by(histories, asked, len(distinct))[histories] * SPARSE > self.emission.size
        probs = torch.empty_like(distinct, dtype=torch.float64)
        probs[~wide] = self.look_up(corpus, positions[~wide])
        for part in wide.nonzero()[:, 0].split(rows_in_budget(self.emission.size, corpus.device)):
            shared, index = histories[part].unique_consecutive(return_inverse=True)
            examples = torch.empty_like(shared).scatter_(0, index, positions[part])
            row, entry = self.membership.entries(corpus.tokens[positions[part]].long())
            each = self._targets(corpus, examples)[index[row], self.emission.classes[entry]]
            probs[part] = sum_by(row, each.mul_(self.emission.probs[entry]), len(part))
        return probs[kinds].log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        probs = self._targets(corpus, positions)
        return self.emission.spread(self.membership, probs) if self.emission else probs

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i), (B, F), by the back-off recursion."""
        chain = self.chain
        if self.emission is not None:
            values = self.emission.pool(values[entry_words(self.membership)])
        return self._average(
            corpus, positions, values.shape[1], lambda nodes, _: chain.expectations(nodes, values)
        )

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        return self.look_up(*as_corpus(self, histories, words))

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random reading of each history, and then a next word (B,) for that reading."""
        words = dice.once(self.membership, lambda: entry_words(self.membership))
        urn = dice.once(words, lambda: Urn(words, self.membership.weights, len(self.vocabulary)))
        known = pad(histories, (0, max(0, int(reach(self)) - histories.shape[1])), value=ABSENT).T
        entries = dice.from_urn(urn, known.clamp(min=0).long().flatten()).view_as(known)
        entries = entries.masked_fill_(known < 0, ABSENT).T
        nodes = self.chain.locate((f.read_after(entries) for f in self.features), len(histories))
        targets = self.chain.draw(nodes, dice)
        return words[self.emission.draw(targets, dice)] if self.emission else targets

    def look_up(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(w_i | h_i), (B,), with one look-up for each reading and each class of the word."""
        words = corpus.tokens[positions].long()

        def probs(nodes: list[Tensor], rows: Tensor) -> Tensor:
            if self.emission is None:
                return self.chain.probs(nodes, words[rows])[:, None]
            row, entry = self.membership.entries(words[rows])
            each = self.chain.probs([node[row] for node in nodes], self.emission.classes[entry])
            return sum_by(row, each.mul_(self.emission.probs[entry]), len(rows))[:, None]

        return self._average(corpus, positions, 1, probs)[:, 0]

    def _targets(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """The mean over the readings of the chain's distribution, (B, T).

        Readings that share a context pool their weights, so its terms are added only once.
        """
        chain, size = self.chain, self.chain.num_targets
        total = torch.zeros(len(positions), size, dtype=torch.float64, device=positions.device)
        left, budget = total.new_zeros(len(total)), rows_in_budget(size // 8 + 16, total.device)
        for rows, nodes, weights in self._readings(corpus, positions, budget):
            for level, node in zip(chain.levels[:0:-1], nodes[:0:-1], strict=True):
                span = len(level.contexts) + 1
                pairs, pooled = tally(rows * span + node + 1, weights)
                pair, entry = expand(*chain.entry_range(level, pairs % span - 1))
                cells = (pairs // span * size)[pair] + level.entries[entry] % size
                total.view(-1).index_add_(0, cells, pooled[pair] * level.terms[entry])
                weights.mul_(take(level.backoffs, node, 1))
            left.index_add_(0, rows, weights)
        return total.addcmul_(left[:, None], chain.distributions([positions.new_zeros(1)]))

    def _average(
        self,
        corpus: Corpus,
        positions: Tensor,
        width: int,
        query: Callable[[list[Tensor], Tensor], Tensor],
    ) -> Tensor:
        """The weighted mean of `query` over the readings of each history, (B, `width`).

        For R readings, `query` takes the chain's contexts and the index into `positions` (R,).
        """
        total = torch.zeros(len(positions), width, dtype=torch.float64, device=positions.device)
        budget = rows_in_budget(max(width, 16), positions.device)
        for rows, nodes, weights in self._readings(corpus, positions, budget):
            total.index_add_(0, rows, query(nodes, rows).mul_(weights[:, None]))
        return total

    def _readings(
        self, corpus: Corpus, positions: Tensor, at_once: int
    ) -> Iterator[tuple[Tensor, list[Tensor], Tensor]]:
        """Every reading of the history of each of `positions`, `at_once` at a time.

        Each part holds the index into `positions`, the chain's contexts and the weight, each (R,).
        """
        membership = self.membership
        history = {d: corpus.history(d, positions).long() for d in self._distances}
        sizes = {d: membership.offsets.diff()[w.clamp(min=BOUNDARY)] for d, w in history.items()}
        choices = torch.stack([torch.ones_like(positions), *sizes.values()]).prod(0)
        ends = choices.cumsum(0)
        total = int(choices.sum())
        for low, high in pairwise([*range(0, total, at_once), total]):
            number = torch.arange(low, high, device=positions.device)
            rows = torch.searchsorted(ends, number, right=True)
            number -= ends[rows] - choices[rows]  # its digits, in mixed radix, are the choices
            entries, weights = {}, torch.ones_like(rows, dtype=torch.float64)
            for distance, words in history.items():
                word, size = words[rows], sizes[distance][rows]
                entry = membership.offsets[word.clamp(min=BOUNDARY)] + number % size
                weights *= membership.weights[entry]
                entries[distance] = entry.masked_fill_(word == ABSENT, ABSENT)
                number = number // size
            symbols = [take(f.symbols, entries[f.distance], ABSENT) for f in self.features]
            yield rows, self.chain.locate(symbols, len(rows)), weights

    @property
    def _distances(self) -> list[int]:
        return sorted({feature.distance for feature in self.features})
