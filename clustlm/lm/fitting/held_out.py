"""The held-out perplexity of the class bigram, quickly enough to follow a search sweep by sweep."""

from dataclasses import replace

import torch
from torch import Tensor

from clustlm.core import Corpus, Partition, Progress, Step
from clustlm.core.sparse import sum_by, tally
from clustlm.counts.bigrams import Bigrams, class_pair_counts
from clustlm.data.dataset import sample
from clustlm.lm.chains.features import discounted_unigram
from clustlm.lm.chains.smoothing import FALLBACK

WATCHED_TOKENS = 120_000
"""About how much of the held-out text is scored after each step."""


class HeldOutWatch:
    """A `Progress` that adds the held-out perplexity to a clusterer's steps, and passes them on."""

    def __init__(self, bigrams: Bigrams, dev: Corpus | None, show: Progress) -> None:
        self.bigrams, self.show = bigrams, show
        self.dev = dev and HeldOutBigrams(sample(dev, WATCHED_TOKENS))
        self.last: dict[str, float] = {}

    def __call__(self, step: Step) -> None:
        """Take one step of the clusterer."""
        if step.class_of is not None and step.stage == "clustering" and self.dev:
            class_of, pairs = step.class_of, step.pair_counts
            if pairs is None:
                classes = Partition.from_labels(self.bigrams.vocabulary, class_of)
                class_of, pairs = classes.class_of, class_pair_counts(self.bigrams, classes)
            self.last = {"held_out_perplexity": self.dev.perplexity(class_of, pairs)}
            step = replace(step, values=step.values | self.last)
        self.show(step)


class HeldOutBigrams:
    """The distinct bigrams of a held-out text.

    `perplexity` gives what the model `class_bigram` would, without building it.
    """

    def __init__(self, dev: Corpus) -> None:
        size, scored = len(dev.vocabulary), dev.scored()
        keys, counts = tally((dev.history(1).long() * size + dev.tokens)[scored])
        self.first, self.second = (keys // size).int(), (keys % size).int()
        self.shares = counts.double() / counts.sum()
        self.mass = discounted_unigram(dev.vocabulary)
        self.constant = self.shares @ self.mass[self.second].log()
        """The part of the mean ln P that does not depend on the classes."""

    def perplexity(self, class_of: Tensor, pairs: Tensor) -> float:
        """For the classes `class_of` (V,) and their counts N(g1, g2), (K, K). Some may be empty."""
        size = len(pairs)
        masses, totals = sum_by(class_of, self.mass, size), pairs.sum(1, dtype=pairs.dtype).double()
        clipped = pairs.clamp(max=3).byte()
        seen = clipped.clamp(max=1).sum(1, dtype=torch.int32)
        low, high = _discount(totals.clamp(max=3).byte()), _discount(clipped)
        # The boundary comes before and after each sentence, so rows and columns have equal sums.
        spread = low * torch.count_nonzero(totals) / torch.count_nonzero(masses)
        unigram = ((totals - low).clamp_(min=0) + spread) / totals.sum()
        # After a class that training never met, only the unigram is left.
        freed, totals = (high * seen).where(totals > 0, 1), totals.clamp(min=1)

        class_of = class_of.int()
        before, after = (class_of.index_select(0, words) for words in (self.first, self.second))
        counts = pairs.reshape(-1).index_select(0, before * size + after)
        probs = counts.double().sub_(high).clamp_(min=0)
        probs.addcmul_(freed.index_select(0, before), unigram.index_select(0, after))
        probs /= totals.index_select(0, before).mul_(masses.index_select(0, after))
        return float((self.shares @ probs.log_() + self.constant).neg_().exp_())


def _discount(counts: Tensor) -> Tensor:
    """n1 / (n1 + 2 n2), or the fixed discount if either is 0, as `closed_form` has it."""
    once, twice = (torch.count_nonzero(counts == n).double() for n in (1, 2))
    return (once / (once + 2 * twice)).where(once * twice > 0, FALLBACK[0])
