"""The class bigram with several classes a word: Smaïli et al. (1999), Section 2.

    Q = Π P(C_i | C_i-1) P(w_i | C_i)

Viterbi finds the labelling with the highest Q. The sum of Q over all labellings, which the forward
recursion gives, is the probability of the words. Both take all sentences at once, a word at a time.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, UNKNOWN, Clustering, Membership, rows_in_budget, saved
from clustlm.core.corpus import Corpus
from clustlm.core.sparse import expand, lookup, sort_keys, sum_by
from clustlm.core.spelling import Sentence
from clustlm.counts.bigrams import count_bigrams
from clustlm.lm.chains.features import SoftEmission, SoftFeature, entry_words
from clustlm.lm.fitting.discounts import estimate_chain
from clustlm.lm.model import Model
from clustlm.lm.models.soft import SoftNGram
from clustlm.methods.build import method
from clustlm.methods.models import Hmm
from clustlm.scoring.lines import corpus_by_line
from clustlm.scoring.machines import Document, Machine
from clustlm.scoring.sampling import Dice
from clustlm.scoring.states import Batch
from clustlm.scoring.windows import as_corpus


@dataclass(frozen=True, eq=False)
class Column:
    """One step of the trellis: the i-th token of every sentence that has one."""

    states: Tensor
    """(S,): the states of these tokens."""
    rows: Tensor
    """(S,): the token of each state, counted within the column."""
    positions: Tensor
    """(T,): the positions of these tokens in the corpus."""
    sources: Tensor
    """(A,): the state that each arc leaves."""
    targets: Tensor
    """(A,): the state that it enters, as an index into `states`."""
    probs: Tensor
    """(A,): P(C_i | C_i-1) P(w_i | C_i)."""


class Trellis:
    """A state for each class of each token, plus one start state for all sentences, stored last."""

    def __init__(self, model: "ClassHmm", corpus: Corpus) -> None:
        self.model, words = model, corpus.tokens.long()
        _, entries = model.membership.entries(words)
        self.entries = torch.cat([entries, entries.new_full((1,), BOUNDARY)])
        self.sizes = model.membership.offsets.diff()[words]
        self.first = self.sizes.cumsum(0) - self.sizes
        """(N,): the first state of each token."""
        depths, order = sort_keys(corpus.depth.long())
        self.steps = order.split(torch.bincount(depths).tolist()) if len(corpus) else ()
        """`steps[i]` holds the positions of the i-th token of every sentence that has one."""

    def columns(self) -> Iterator[Column]:
        """The columns from left to right. A column too large for the memory budget is split."""
        emission, transitions = self.model.emission, self.model.transitions.view(-1)
        classes, size = emission.classes[self.entries], len(self.model.transitions)
        budget = rows_in_budget(int(self.model.membership.offsets.diff().max()), classes.device)
        for depth, step in enumerate(self.steps):
            for positions in step.split(budget):
                first = self.first[positions]
                rows, states = expand(first, first + self.sizes[positions])
                if depth:
                    targets, sources = expand(self.first[positions - 1][rows], first[rows])
                else:
                    targets = torch.arange(len(states), device=states.device)
                    sources = torch.full_like(states, len(self.entries) - 1)
                probs = transitions[classes[sources] * size + classes[states][targets]]
                probs *= emission.probs[self.entries[states]][targets]
                yield Column(states, rows, positions, sources, targets, probs)


@saved("class_hmm")
class ClassHmm(Model):
    """A hidden Markov model whose states are the K classes, the boundary's among them."""

    membership: Membership
    emission: SoftEmission
    transitions: Tensor
    """P(C_i | C_i-1), (K, K) float64."""
    words_read: ClassVar[float] = math.inf

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,), by the forward sum."""
        return self._forward(Trellis(self, corpus))[1].log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.emission.spread(self.membership, self.class_probs(corpus, positions))

    def class_probs(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(C_i | h_i), (B, K). Only the sentences of `positions` are worked through."""
        offsets, depth = corpus.sentence_offsets, corpus.depth[positions]
        wanted, index = torch.searchsorted(offsets, positions - depth).unique(return_inverse=True)
        tokens = corpus.tokens[expand(offsets[wanted], offsets[wanted + 1])[1]]
        part = Corpus(self.vocabulary, tokens, offsets.new_tensor([0, len(tokens)]))
        trellis, at = Trellis(self, part), part.sentence_offsets[index] + depth
        beliefs, _ = self._forward(trellis)
        # At a sentence's start, `at - 1` is the `</s>` of another sentence (index -1 wraps to the
        # last). Its only class is the boundary's, which is the right context.
        first = trellis.first[at - 1]
        rows, states = expand(first, first + trellis.sizes[at - 1])
        cells = rows * len(self.transitions) + self.emission.classes[trellis.entries[states]]
        before = sum_by(cells, beliefs[states], len(at) * len(self.transitions))
        return before.view(len(at), len(self.transitions)) @ self.transitions

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random class for each history, and then a word (B,) of it."""
        blocks = histories.split(rows_in_budget(len(self.transitions), histories.device))
        classes = torch.cat([dice.pick(self.class_probs(*as_corpus(self, b))) for b in blocks])
        return entry_words(self.membership)[self.emission.draw(classes, dice)]

    def state_machine(self, document: Document) -> Machine:
        """The forward recursion."""
        return ForwardMachine(self)

    def viterbi(self, corpus: Corpus) -> tuple[Tensor, Tensor]:
        """The labelling with the highest Q: each token's entry (N,), and each sentence's ln Q."""
        trellis = Trellis(self, corpus)
        scores = torch.zeros_like(trellis.entries, dtype=torch.float64)
        came_from = torch.zeros_like(trellis.entries)
        for column in trellis.columns():
            arcs = column.probs.log_().add_(scores[column.sources])
            best = scores.new_full(column.states.shape, -torch.inf)
            scores[column.states] = best.scatter_reduce_(0, column.targets, arcs, "amax")
            winners = column.sources.masked_fill(arcs < best[column.targets], len(scores))
            source = torch.full_like(column.states, len(scores))
            came_from[column.states] = source.scatter_reduce_(0, column.targets, winners, "amin")
        chosen = trellis.first.clone()  # already correct for </s>, which has only one state
        for positions in reversed(trellis.steps[1:]):
            chosen[positions - 1] = came_from[chosen[positions]]
        return trellis.entries[chosen], scores[chosen[corpus.sentence_offsets[1:] - 1]]

    def label(self, sentences: Iterable[Sentence]) -> list[tuple[list[str], float]]:
        """For each sentence, the name of each word's class in the best labelling, and ln Q."""
        corpus = corpus_by_line(sentences, self.vocabulary)[0]
        entries, scores = self.viterbi(corpus)
        lengths = corpus.sentence_offsets.diff().tolist()
        parts = self.membership.classes[entries].cpu().split(lengths)
        names = ([self.membership.names[c] for c in part[:-1].tolist()] for part in parts)
        return list(zip(names, scores.tolist(), strict=True))

    def _forward(self, trellis: Trellis) -> tuple[Tensor, Tensor]:
        """P(C_i | w_1 ... w_i) for each state, and P(w_i | h_i) for each token."""
        beliefs = torch.ones_like(trellis.entries, dtype=torch.float64)
        probs = torch.empty_like(trellis.first, dtype=torch.float64)
        for column in trellis.columns():
            arcs = column.probs.mul_(beliefs[column.sources])
            joint = sum_by(column.targets, arcs, len(column.states))
            probs[column.positions] = totals = sum_by(column.rows, joint, len(column.positions))
            beliefs[column.states] = joint / totals[column.rows]
        return beliefs, probs


class ForwardMachine(Machine):
    """A state is the forward vector (K,): P(class of the last word | the words)."""

    def __init__(self, model: ClassHmm) -> None:
        self.model = model
        start = torch.zeros_like(model.transitions[:1])
        start[0, BOUNDARY] = 1
        self.null = self.move((start,), model.vocabulary.encode([UNKNOWN]))

    def step(self, states: Batch, words: Tensor) -> tuple[Tensor, Batch]:
        """One step of the forward recursion."""
        (beliefs,), emission = states, self.model.emission
        rows, entries = self.model.membership.entries(words)
        classes = emission.classes[entries]
        # Sum each row separately, because a matrix product's rounding depends on the whole batch.
        joint = (beliefs[rows] * self.model.transitions.T[classes]).sum(1) * emission.probs[entries]
        probs = sum_by(rows, joint, len(words))
        return probs, (torch.zeros_like(beliefs).index_put_((rows, classes), joint / probs[rows]),)

    def distributions(self, states: Batch) -> Tensor:
        return self.model.emission.spread(self.model.membership, states[0] @ self.model.transitions)


@method()
def hmm_model(train: Corpus, clustering: Clustering, *, keys: Hmm) -> ClassHmm:
    """The class bigram over all classes of each word, counted on the labelled training text."""
    membership = membership_of(clustering)
    emission = SoftEmission.estimate(membership)
    features = [SoftFeature(1, emission.classes)]
    chain = soft_ngram("hmm", train, membership, features, emission, keys.smoothing).chain
    classes = torch.arange(emission.size, device=train.device)
    transitions = chain.distributions(chain.locate([classes], len(classes)))
    return ClassHmm("hmm", train.vocabulary, membership, emission, transitions)


def soft_ngram(
    name: str,
    train: Corpus,
    membership: Membership,
    features: list[SoftFeature],
    emission: SoftEmission | None,
    smoothing: str,
    dev: Corpus | None = None,
) -> SoftNGram:
    """A soft n-gram, counted on the training text as `label_training_text` labels it.

    If `dev` is given, the discounts are tuned on it, with each word read as its likeliest class.
    """
    labels = label_training_text(train, membership), membership.offsets[:-1]
    chain = estimate_chain(name, train, features, emission, smoothing, dev, labels)
    return SoftNGram(name, train.vocabulary, membership, tuple(features), chain, emission)


def membership_of(clustering: Clustering) -> Membership:
    """The clustering's membership, or else its partition as a membership with one class a word."""
    if clustering.membership:
        return clustering.membership
    partition = clustering.partition
    offsets = torch.arange(len(partition.class_of) + 1, device=partition.class_of.device)
    weights = torch.ones_like(partition.class_of, dtype=torch.float64)
    names = tuple(map(str, range(partition.num_classes + 1)))
    return Membership(partition.vocabulary, offsets, partition.class_of, weights, names)


def label_training_text(train: Corpus, membership: Membership) -> Tensor:
    """The membership's entry for each token, (N,).

    If the classes are the text's own tags, those are the labels. Otherwise Viterbi finds them. Its
    transitions come from the word bigrams: each count is divided among the pairs of classes in
    proportion to the two words' P(C | w).
    """
    if len(membership.classes) == len(membership.vocabulary):
        return train.tokens.long()
    size = len(membership.names)
    keys, entries = sort_keys(entry_words(membership) * size + membership.classes)
    for factor in train.factors.values():
        if factor.names == membership.names:
            found = lookup(keys, train.tokens.long() * size + factor.values)
            if bool((found >= 0).all()):
                return entries[found]
    emission = SoftEmission.estimate(membership)
    transitions = _expected_transitions(train, membership, emission)
    return ClassHmm("hmm", train.vocabulary, membership, emission, transitions).viterbi(train)[0]


def _expected_transitions(train: Corpus, membership: Membership, emission: SoftEmission) -> Tensor:
    """P(C' | C) ∝ Σ N(v, w) P(C | v) P(C' | w), smoothed by spreading one count over each row."""
    bigrams, offsets, size = count_bigrams(train), membership.offsets, emission.size
    pairs = membership.weights.new_full((size * size,), 1 / size)
    budget = rows_in_budget(int(offsets.diff().max()), train.device)
    columns = (bigrams.first, bigrams.second, bigrams.counts)
    for first, second, counts in zip(*(column.split(budget) for column in columns), strict=True):
        bigram, left = membership.entries(first)
        row, right = membership.entries(second[bigram])
        shares = (counts[bigram] * membership.weights[left])[row] * membership.weights[right]
        pairs.index_add_(0, emission.classes[left][row] * size + emission.classes[right], shares)
    pairs = pairs.view(size, size)
    return pairs / pairs.sum(1, keepdim=True)
