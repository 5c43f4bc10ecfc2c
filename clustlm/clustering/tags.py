"""Manual classes: those that a word's tags give it. Smaïli et al. (1999), Sections 3 and 8."""

import torch
from torch import Tensor

from clustlm.clustering.exchange.choice import choose_engine
from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.clustering.exchange.engine import MIN_GAIN
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.moves import Moves
from clustlm.clustering.exchange.pooled import Pooled
from clustlm.core import Clustering, ClustlmError, Findings, Membership, Partition
from clustlm.counts.bigrams import Bigrams
from clustlm.methods.build import method
from clustlm.methods.clusterers import Tags


@method()
def tag_classes(tags: Membership, bigrams: Bigrams | None = None, *, keys: Tags) -> Clustering:
    """Each word in the classes of its tags.

    The partition allows only one class a word. It uses the word's commonest tag, or with `harden`
    the tag that gives the lowest perplexity.
    """
    if not keys.harden:
        partition = tags.commonest()
    elif bigrams is None:
        raise ClustlmError("Hardening needs the training text's counts. Give `bigrams`.")
    else:
        partition = hardened(tags, bigrams)
    several = int((tags.offsets.diff() > 1).sum())
    note = (
        f"Manual classes: {several:,} word(s) have several. Where one is needed, it is the "
        f"{'one of lowest perplexity' if keys.harden else 'commonest'}."
    )
    return Clustering(partition, membership=tags, findings=Findings(notes=(note,)))


def hardened(membership: Membership, bigrams: Bigrams) -> Partition:
    """One tag a word, such that no word can lower the perplexity with another of its tags."""
    vocabulary, criterion = bigrams.vocabulary, MaximumLikelihood()
    items = Items.two_sided(bigrams.first, bigrams.second, bigrams.counts, vocabulary.counts)
    likeliest = membership.classes[membership.offsets[:-1]]
    state = Pooled(items, likeliest, criterion, len(membership.names) - 1)
    engine = choose_engine("auto", criterion, vocabulary.device)(state)
    ambiguous = ((membership.offsets.diff() > 1) & (vocabulary.counts > 0)).nonzero()[:, 0]
    row, classes, _ = membership.of(ambiguous)
    words = ambiguous[row]
    while len(words):
        gains = engine.gains(words, classes)
        paying = (gains > MIN_GAIN).nonzero()[:, 0]
        if not len(paying):
            break
        best = _best_of_each_word(words, gains, paying)
        # Moves made together interfere, so halve the list until their joint gain is at least a
        # quarter of the sum of their separate gains.
        moves = Moves(state, words[best], classes[best])
        while len(best) > 1 and moves.gain() < gains[best].sum() / 4:
            best = best[: len(best) // 2]
            moves = Moves(state, words[best], classes[best])
        moves.apply()
    return Partition.from_labels(vocabulary, state.class_of)


def _best_of_each_word(words: Tensor, gains: Tensor, among: Tensor) -> Tensor:
    """For each word, the index in `among` with the highest gain. Sorted by falling gain."""
    ranked = among[gains[among].argsort(descending=True, stable=True)]
    in_order, place = torch.sort(words[ranked], stable=True)
    return ranked[place[in_order.diff(prepend=in_order.new_zeros(1)) > 0].sort().values]
