"""One measure for any classes, whoever made them."""

import math

from clustlm.clustering.exchange.criteria import MaximumLikelihood
from clustlm.core.classes import Partition
from clustlm.counts.bigrams import Bigrams, class_pair_counts


def judge(bigrams: Bigrams, partition: Partition) -> dict[str, float]:
    """Kneser and Ney's Eq. 5 as `criterion`, and the `train_perplexity` of their Eq. 4."""
    counts = (
        class_pair_counts(bigrams, partition),
        partition.token_counts(),
        bigrams.vocabulary.counts,
    )
    cells, margins, words = (float(MaximumLikelihood().cell(n.double()).sum()) for n in counts)
    criterion, tokens = cells - 2 * margins, int(bigrams.counts.sum())
    return {"criterion": criterion, "train_perplexity": math.exp(-(criterion + words) / tokens)}
