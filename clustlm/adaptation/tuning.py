"""The caches' decay and MDE's exponent, from held-out text."""

from collections.abc import Callable

import torch

from clustlm.core.corpus import Corpus
from clustlm.core.progress import trials
from clustlm.lm.model import LanguageModel, perplexity_of, try_in_turn

DECAYS = (1.0, 0.9999, 0.9997, 0.999, 0.998, 0.995, 0.99, 0.98)
EXPONENTS = (0.3, 0.6, 0.9)
SAMPLE_TOKENS = 30_000


def sample(dev: Corpus) -> Corpus:
    """A sample of `dev` for tuning, of at most about twice `SAMPLE_TOKENS`.

    It takes evenly spaced documents. If they are too long together, it takes the beginning of each.
    """
    if len(dev) <= SAMPLE_TOKENS:
        return dev
    starts = dev.sentence_offsets[:-1]
    document = torch.searchsorted(dev.document_offsets, starts, right=True) - 1
    step = max(1, min(len(dev) // SAMPLE_TOKENS, dev.num_documents // 8))
    depth, spaced = starts - dev.document_offsets[document], document % step == 0
    lengths = dev.sentence_offsets.diff() * spaced
    order = depth.argsort(stable=True)
    too_deep = lengths[order].cumsum(0) - lengths[order] >= 2 * SAMPLE_TOKENS
    return dev.select(spaced.index_fill(0, order[too_deep], False))


def best_decay(build: Callable[[float], LanguageModel], dev: Corpus) -> float:
    """The best of `DECAYS` on `dev`. They are tried in turn until the perplexity clearly rises."""
    with trials("decay of the caches") as record:
        perplexities = [record(found) for _, found in try_in_turn(map(build, DECAYS), dev, 1.002)]
    return DECAYS[perplexities.index(min(perplexities))]


def best_exponent(build: Callable[[float], LanguageModel], dev: Corpus) -> float:
    """The exponent in [0, 1] that minimises a parabola through the perplexities at `EXPONENTS`.

    Eq. 5 is an exponential family in the exponent, so its perplexity is smooth and convex.
    """
    with trials("exponent of MDE") as record:
        low, middle, high = (record(perplexity_of(build(x).log_probs(dev), dev)) for x in EXPONENTS)
    bend = low - 2 * middle + high
    if not bend > 0:
        return EXPONENTS[0] if low < high else 1.0
    vertex = EXPONENTS[1] + (EXPONENTS[1] - EXPONENTS[0]) * (low - high) / (2 * bend)
    return round(min(max(vertex, 0.0), 1.0), 2)
