"""Back-off with minimum counts and no interpolation: Wang and Vergyri (2006), Sections 1 and 2.

    P(w | c) = (N(c, w) - D[N(c, w)]) / (N(c) + S(c))     if (c, w) was seen often enough
    P(w | c) = backoff(c) P(w | c')                       otherwise

c' is the next context of the chain, and backoff(c) makes P(. | c) sum to 1.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch

from clustlm.core.sparse import sum_by
from clustlm.counts.contexts import ContextCounts
from clustlm.lm.chains.backoff import BackoffChain
from clustlm.lm.chains.chain import Chain, Level

_NOTHING_LEFT = 1e-9


def backed_off(chain: Chain, counts: ContextCounts, min_counts: Sequence[int]) -> BackoffChain:
    """`chain` in back-off form: n-grams that reach their minimum count keep only their own term.

    `min_counts` has one count for each level above the unigrams.
    """
    size, root = chain.num_targets, chain.levels[0]
    targets = torch.arange(size, device=root.entries.device)
    unigram = chain.probs([torch.zeros_like(targets)], targets)
    levels = [replace(root, entries=targets, terms=unigram, backoffs=unigram.new_zeros(1))]
    levels_above = zip(chain.levels[1:], counts.levels[1:], min_counts, strict=True)
    for level, counted, min_count in levels_above:
        kept = counted.counts >= min_count
        entries, terms = level.entries[kept], level.terms[kept].double()
        nodes = [entries // size]
        for above in (level, *levels[:0:-1]):
            nodes.insert(0, above.contexts[nodes[0]] // above.num_symbols)
        lower = BackoffChain(size, tuple(levels)).probs(nodes[:-1], entries % size)
        taken, covered = (sum_by(nodes[-1], p, len(level.contexts)) for p in (terms, lower))
        # If every word is listed after a context, none is left to back off to. Renormalise instead.
        is_full = covered > 1 - _NOTHING_LEFT
        backoffs = ((1 - taken) / (1 - covered)).masked_fill_(is_full, 1)
        terms /= taken.where(is_full, 1)[nodes[-1]]
        levels.append(Level(level.num_symbols, level.contexts, entries, terms, backoffs))
    return BackoffChain(size, tuple(levels))
