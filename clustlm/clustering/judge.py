"""Judging the classes of any clusterer: their likelihood, and whether they have collapsed."""

import math

import torch
from torch import Tensor

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.core.classes import Partition
from clustlm.core.errors import log
from clustlm.core.sparse import tally
from clustlm.counts.bigrams import Bigrams, class_pair_counts

COLLAPSED = 0.7
"""The share of the tokens that the largest class may hold, besides those of the commonest word."""


def judge(bigrams: Bigrams, partition: Partition) -> dict[str, float]:
    """Kneser and Ney's Eq. 5 as `criterion`, and the `train_perplexity` of their Eq. 4."""
    pairs = sparse_pair_counts(bigrams, partition)[2]
    counts = (pairs, partition.token_counts(), bigrams.vocabulary.counts)
    cells, margins, words = (float(MaximumLikelihood().cell(n.double()).sum()) for n in counts)
    criterion, tokens = cells - 2 * margins, int(bigrams.counts.sum())
    return {"criterion": criterion, "train_perplexity": math.exp(-(criterion + words) / tokens)}


def warn_of_collapse(partition: Partition, remedy: str) -> None:
    """Warn if one of several classes holds nearly all the tokens, and not for one word's sake."""
    tokens, counts = partition.token_counts()[1:], partition.vocabulary.counts
    share = float(tokens.max() / tokens.sum())
    if len(tokens) > 3 and share - float(counts[1:].max() / tokens.sum()) > COLLAPSED:
        log.warning(f"One of the {len(tokens):,} classes holds {share:.1%} of the text. {remedy}.")


def sparse_pair_counts(bigrams: Bigrams, partition: Partition) -> Tensor:
    """(3, E) int64: g1, g2 and N(g1, g2) for each pair of classes that occurs."""
    size, class_of = partition.num_classes + 1, partition.class_of
    if size**2 <= 4 * len(bigrams.counts):
        table = class_pair_counts(bigrams, partition).flatten()
        counts = table[cells := table.nonzero()[:, 0]]
    else:
        keys = class_of[bigrams.first] * size + class_of[bigrams.second]
        cells, counts = tally(keys, bigrams.counts)
    return torch.stack([cells // size, cells % size, counts])
