"""The vari-gram of Yuan, Section 4: a class n-gram whose histories are as long as pays.

The pruned tree of histories is an ordinary back-off chain. Looking a history up stops where its
path leaves the tree, so the longest path predicts (Eq. 8).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from clustlm.core.classes import Partition
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.findings import Findings, Plot, Table
from clustlm.core.memory import require_memory
from clustlm.core.precheck import precheck
from clustlm.core.values import saved
from clustlm.counts.history_tree import HistoryTree
from clustlm.lm.model import perplexity_of
from clustlm.lm.ngram import DEFAULT_SMOOTHING, Emission, NGram, last_words
from clustlm.lm.smoothing import uses_continuation
from clustlm.lm.tuning import tuned_chain

THRESHOLDS = tuple(2.0**power for power in range(-5, 25))
"""They are tried in turn on held-out text, until its perplexity is GIVE_UP times the best."""
GIVE_UP = 1.15
TOLERANCE = 0.001
"""The smallest model is chosen whose held-out perplexity is within this share of the best."""
BYTES_PER_ENTRY = 40
PRUNED_ENTRIES_PER_TOKEN = 2
"""On the low side, for the lowest of the THRESHOLDS."""


@saved("varigram")
@dataclass(frozen=True, eq=False, repr=False)
class VariGram(NGram):
    """A class n-gram over the histories that pass `threshold` in Eq. 7."""

    threshold: float = 0.0
    sweep: tuple[tuple[float, int, float], ...] = ()
    """Each threshold that was tried, with its parameters and its held-out perplexity."""

    @property
    def parameters(self) -> int:
        """A back-off weight for each history, and a term for each class seen after it."""
        return sum(len(level.contexts) + len(level.entries) for level in self.chain.levels)

    def findings(self) -> Findings:
        """The nodes at each level, and the sweep if there was one."""
        rows = tuple(
            (length, len(level.contexts), len(level.entries))
            for length, level in enumerate(self.chain.levels)
        )
        metrics = {
            "threshold": self.threshold,
            "parameters": self.parameters,
            "nodes": [nodes for _, nodes, _ in rows],
        }
        levels = Table("Vari-gram tree", ("History length", "Nodes", "Class n-grams"), rows)
        note = f"Vari-gram: threshold {self.threshold:g}, {self.parameters:,} parameters."
        return Findings({"varigram": metrics}, (levels,), notes=(note,)) + self._sweep_findings()

    def _sweep_findings(self) -> Findings:
        if len(self.sweep) < 2:
            return Findings()
        rows = tuple((f"{value:g}", size, held_out) for value, size, held_out in self.sweep)
        table = Table("Vari-gram thresholds", ("Threshold", "Parameters", "Held-out"), rows, 0)
        _, sizes, perplexities = zip(*self.sweep, strict=True)
        curves = {self.name: (sizes, perplexities)}
        plot = Plot("Perplexity against size", "parameters", "held-out perplexity", curves, True)
        return Findings(tables=(table,), plots=(plot,))


def _check(train: Corpus, threshold: float | None, order: int | None) -> None:
    """Refuse settings that mean nothing, and a tree that cannot fit."""
    if threshold is not None and not 0 <= threshold < math.inf:
        raise ClustlmError(f"lm.threshold is {threshold}. Set it to 0 or more, or null to tune it.")
    if order is not None:
        last_words(order)
    entries = PRUNED_ENTRIES_PER_TOKEN * len(train) if threshold is None else len(train)
    if threshold == 0:  # nearly every history of four classes or more is seen once
        longest = order - 1 if order else len(train)
        entries += int(((train.depth + 1).clamp(max=longest) - 3).clamp(min=0).sum())
    what = f"The tree of histories of {len(train):,} tokens"
    remedy = "Raise lm.threshold, lower lm.order or use less text"
    require_memory(BYTES_PER_ENTRY * entries, train.device, what, remedy)


@precheck(_check)
def varigram_model(
    train: Corpus,
    dev: Corpus,
    partition: Partition,
    *,
    threshold: float | None = None,
    order: int | None = None,
    max_parameters: int | None = None,
    smoothing: str = DEFAULT_SMOOTHING,
    tune: bool = True,
) -> VariGram:
    """The vari-gram with histories of up to `order` - 1 classes; by default of any length.

    Without a `threshold`, the one is taken that suits `dev`. Either way it is raised as far as
    `max_parameters` requires. With `tune`, `dev` also sets each level's discounts.
    """
    _check(train, threshold, order)
    if max_parameters is not None and max_parameters < (root := partition.num_classes + 2):
        raise ClustlmError(
            f"The empty history alone is too large. Set lm.max_parameters to {root} or more."
        )
    continuation, emission = uses_continuation(smoothing), Emission.estimate(partition)
    wanted = THRESHOLDS if threshold is None else (threshold,)
    tree = HistoryTree.grow(train, partition, wanted[0], order and order - 1)
    least = 0.0 if max_parameters is None else tree.threshold_for(max_parameters)

    def build(threshold: float) -> VariGram:
        counts = tree.prune(threshold, continuation=continuation)
        features = tuple(last_words(len(counts.levels), partition))
        chain = tuned_chain(counts, dev if tune else None, features, partition, smoothing)
        return VariGram("varigram", train.vocabulary, features, chain, emission, threshold)

    thresholds = sorted({float(max(value, least)) for value in wanted})
    if len(thresholds) == 1:
        return build(thresholds[0])
    sweep = tuple(_measure(map(build, thresholds), dev))
    best = min(perplexity for _, _, perplexity in sweep)
    chosen = max(value for value, _, perplexity in sweep if perplexity <= best * (1 + TOLERANCE))
    return replace(build(chosen), sweep=sweep)


def _measure(models: Iterator[VariGram], dev: Corpus) -> Iterator[tuple[float, int, float]]:
    """The rows of the sweep, for models of falling size."""
    best = math.inf
    for model in models:
        perplexity = perplexity_of(model.log_probs(dev), dev)
        yield model.threshold, model.parameters, perplexity
        best = min(best, perplexity)
        if not model.features or perplexity > GIVE_UP * best:
            return
