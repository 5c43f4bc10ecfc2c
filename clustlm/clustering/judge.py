"""The likelihood of a class bigram, by which the classes of any clusterer can be compared."""

import math

from torch import Tensor

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.core.classes import Partition
from clustlm.core.sparse import tally
from clustlm.counts.bigrams import Bigrams, class_pair_counts


def judge(bigrams: Bigrams, partition: Partition) -> dict[str, float]:
    """Kneser and Ney's Eq. 5 as `criterion`, and the `train_perplexity` of their Eq. 4."""
    counts = (_pair_counts(bigrams, partition), partition.token_counts(), bigrams.vocabulary.counts)
    cells, margins, words = (float(MaximumLikelihood().cell(n.double()).sum()) for n in counts)
    criterion, tokens = cells - 2 * margins, int(bigrams.counts.sum())
    return {"criterion": criterion, "train_perplexity": math.exp(-(criterion + words) / tokens)}


def _pair_counts(bigrams: Bigrams, partition: Partition) -> Tensor:
    """N(g1, g2). With so many classes that most cells are 0, only the others are returned."""
    size, class_of = partition.num_classes + 1, partition.class_of
    if size**2 <= 4 * len(bigrams.counts):
        return class_pair_counts(bigrams, partition)
    return tally(class_of[bigrams.first] * size + class_of[bigrams.second], bigrams.counts)[1]
