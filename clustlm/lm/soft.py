"""N-grams whose history words each stand for several weighted alternatives.

    P(w | h) = Σ over a1, a2, ... of P(a1 | last word) P(a2 | the one before) ... P(w | a1, a2, ...)

An alternative is one of the E (word, class) entries of a `Membership`. It gives the chain one
symbol for each feature at its distance: its class, say, or each node on its path through a tree.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from clustlm.core.classes import Membership, Partition
from clustlm.core.corpus import ABSENT, Corpus
from clustlm.core.device import rows_in_budget
from clustlm.core.keys import dense_ids, expand, sum_by, take, tally
from clustlm.core.values import saved
from clustlm.core.vocabulary import BOUNDARY, Vocabulary
from clustlm.counts.contexts import ContextCounts, count_contexts
from clustlm.lm.chain import Chain
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import Emission

SPARSE = 8
"""Looking classes up one by one pays while a history is asked for under one in this many."""


def entry_words(membership: Membership) -> Tensor:
    """The word of each entry, (E,). The boundary has entry 0 alone."""
    return torch.repeat_interleave(membership.offsets.diff())


@saved("soft_feature")
@dataclass(frozen=True, eq=False)
class SoftFeature:
    """The symbol that one level adds to a context, for the word `distance` back."""

    distance: int
    symbols: Tensor
    """(E,) int64: the symbol of each alternative."""

    @property
    def size(self) -> int:
        """How many symbols there are."""
        return int(self.symbols.max()) + 1


@saved("soft_emission")
@dataclass(frozen=True, eq=False)
class SoftEmission:
    """P(w | C) for each of the E entries of a membership."""

    classes: Tensor
    """(E,) int64: the membership's classes, numbered without those that hold no word."""
    probs: Tensor
    """(E,) float64."""

    @classmethod
    def estimate(cls, membership: Membership) -> "SoftEmission":
        """Bayes' rule on P(C | w) and the unigram of `Emission`, which it equals for one class."""
        vocabulary = membership.vocabulary
        together = Partition.from_labels(vocabulary, torch.zeros_like(vocabulary.counts))
        joint = Emission.estimate(together).probs[entry_words(membership)] * membership.weights
        used, classes = dense_ids(membership.classes)
        return cls(classes, joint / sum_by(classes, joint, len(used))[classes])

    @property
    def size(self) -> int:
        """How many classes there are, with the boundary's."""
        return int(self.classes.max()) + 1

    def spread(self, membership: Membership, class_probs: Tensor) -> Tensor:
        """Σ_C P(C) P(w | C) for every word, (B, V), from `class_probs` (B, classes)."""
        rows, first = len(class_probs), membership.offsets[:-1]
        probs = class_probs.gather(1, self.classes[first].expand(rows, -1)).mul_(self.probs[first])
        words, further = expand(first + 1, membership.offsets[1:])
        rest = class_probs.gather(1, self.classes[further].expand(rows, -1))
        return probs.scatter_add_(1, words.expand(rows, -1), rest.mul_(self.probs[further]))


@saved("soft_ngram")
@dataclass(frozen=True, eq=False)
class SoftNGram(LanguageModel):
    """A chain that predicts the word, or with an `emission` any of its classes and then it."""

    name: str
    vocabulary: Vocabulary
    membership: Membership
    features: tuple[SoftFeature, ...]
    """One for each level of the chain from 1; the last is the first to be dropped."""
    chain: Chain
    emission: SoftEmission | None = None

    def __repr__(self) -> str:
        return f"SoftNGram({self.name!r}, {len(self.chain.levels)} levels, {self.vocabulary})"

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,). A repeated n-gram is worked out once."""
        histories, size = torch.zeros_like(corpus.tokens, dtype=torch.long), len(self.vocabulary)
        for distance in _distances(self.features):
            histories = dense_ids(histories * (size + 1) + corpus.history(distance) + 1)[1]
        distinct, kinds = dense_ids(histories * size + corpus.tokens)
        everywhere = torch.arange(len(corpus), device=corpus.device)
        positions = torch.empty_like(distinct).scatter_(0, kinds, everywhere)
        if self.emission is None:
            return self._look_up(corpus, positions)[kinds].log_()

        # `<unk>` may have hundreds of classes. A history that is asked for that many gives them
        # all at once.
        histories, asked = distinct // size, self.membership.offsets.diff()[distinct % size]
        wide = sum_by(histories, asked, len(distinct))[histories] * SPARSE > self.emission.size
        probs = torch.empty_like(distinct, dtype=torch.float64)
        probs[~wide] = self._look_up(corpus, positions[~wide])
        for part in wide.nonzero()[:, 0].split(rows_in_budget(self.emission.size, corpus.device)):
            shared, index = histories[part].unique_consecutive(return_inverse=True)
            examples = torch.empty_like(shared).scatter_(0, index, positions[part])
            row, entry = self._entries(corpus.tokens[positions[part]])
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
            weighted = values[entry_words(self.membership)] * self.emission.probs[:, None]
            values = sum_by(self.emission.classes, weighted, chain.num_targets)
        return self._average(
            corpus, positions, values.shape[1], lambda nodes, _: chain.expectations(nodes, values)
        )

    def _entries(self, words: Tensor) -> tuple[Tensor, Tensor]:
        """Each class of each of `words` (B,): the index into `words`, and the entry."""
        offsets, words = self.membership.offsets, words.long()
        return expand(offsets[words], offsets[words + 1])

    def _look_up(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(w_i | h_i), (B,), with one look-up for each reading and each class of the word."""
        words = corpus.tokens[positions].long()

        def probs(nodes: list[Tensor], rows: Tensor) -> Tensor:
            if self.emission is None:
                return self.chain.probs(nodes, words[rows])[:, None]
            row, entry = self._entries(words[rows])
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
        for rows, symbols, weights in readings(
            corpus, positions, self.membership, self.features, budget
        ):
            nodes = chain.locate(symbols, len(rows))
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
        for rows, symbols, weights in readings(
            corpus, positions, self.membership, self.features, budget
        ):
            nodes = self.chain.locate(symbols, len(rows))
            total.index_add_(0, rows, query(nodes, rows).mul_(weights[:, None]))
        return total


def readings(
    corpus: Corpus,
    positions: Tensor,
    membership: Membership,
    features: Sequence[SoftFeature],
    at_once: int,
) -> Iterator[tuple[Tensor, list[Tensor], Tensor]]:
    """Every choice of one alternative for each history word of `positions`, `at_once` at a time.

    Each part holds the index into `positions` (R,), each feature's symbol (R,) and the weight (R,).
    """
    history = {d: corpus.history(d, positions).long() for d in _distances(features)}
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
            entries[distance], number = entry.masked_fill_(word == ABSENT, ABSENT), number // size
        yield rows, [take(f.symbols, entries[f.distance], ABSENT) for f in features], weights


def count_labelled(
    train: Corpus,
    labels: Tensor,
    features: Sequence[SoftFeature],
    emission: SoftEmission | None = None,
    *,
    continuation: bool | Sequence[bool] = True,
) -> ContextCounts:
    """Count each token, or its class, when `labels` (N,) says which entry each token is."""
    relabelled = Corpus(train.vocabulary, labels.int(), train.document_offsets)
    return count_contexts(
        (take(f.symbols, relabelled.history(f.distance), ABSENT) for f in features),
        [feature.size for feature in features],
        emission.classes[labels] if emission else train.tokens,
        emission.size if emission else len(train.vocabulary),
        continuation=continuation,
    )


def _distances(features: Sequence[SoftFeature]) -> list[int]:
    return sorted({feature.distance for feature in features})
