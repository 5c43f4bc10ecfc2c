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
from clustlm.core.keys import dense_ids, expand, sum_by, take
from clustlm.core.values import saved
from clustlm.core.vocabulary import BOUNDARY, Vocabulary
from clustlm.counts.contexts import ContextCounts, count_contexts
from clustlm.lm.chain import Chain
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import Emission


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
        kinds = corpus.tokens.long()
        for distance in _distances(self.features) or [1]:
            distinct, kinds = dense_ids(
                kinds * (len(self.vocabulary) + 1) + corpus.history(distance) + 1
            )
        everywhere = torch.arange(len(corpus), device=corpus.device)
        positions = torch.empty_like(distinct).scatter_(0, kinds, everywhere)
        words, offsets = corpus.tokens[positions].long(), self.membership.offsets

        def probs(nodes: list[Tensor], rows: Tensor) -> Tensor:
            if self.emission is None:
                return self.chain.probs(nodes, words[rows])[:, None]
            row, entry = expand(offsets[words[rows]], offsets[words[rows] + 1])
            each = self.chain.probs([node[row] for node in nodes], self.emission.classes[entry])
            return sum_by(row, each.mul_(self.emission.probs[entry]), len(rows))[:, None]

        return self._average(corpus, positions, 1, probs)[kinds, 0].log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        chain = self.chain
        probs = self._average(
            corpus, positions, chain.num_targets, lambda nodes, _: chain.distributions(nodes)
        )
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
    continuation: bool = True,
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
