"""The vari-gram of Yuan, Section 4: a class n-gram with histories of variable length.

The pruned tree of histories is an ordinary back-off chain. Looking a history up stops where its
path leaves the tree, so the longest path predicts (Eq. 8).
"""

from collections.abc import Iterator
from dataclasses import replace

from clustlm.core import ClustlmError, Corpus, Partition, require_memory, saved
from clustlm.core.findings import Findings, Plot, Table
from clustlm.core.progress import trials
from clustlm.counts.history_tree import HistoryTree
from clustlm.lm.chains.features import Emission, last_words
from clustlm.lm.chains.smoothing import uses_continuation
from clustlm.lm.fitting.discounts import tuned_chain
from clustlm.lm.fitting.refit import tuned
from clustlm.lm.model import try_in_turn
from clustlm.lm.models.ngram import NGram
from clustlm.methods.build import method
from clustlm.methods.models import Variable

THRESHOLDS = tuple(2.0**power for power in range(-5, 25))
"""Thresholds to try in turn, until the held-out perplexity exceeds GIVE_UP times the best."""
GIVE_UP = 1.15
TOLERANCE = 0.001
"""The smallest model is chosen whose held-out perplexity is within this share of the best."""
BYTES_PER_ENTRY = 40
PRUNED_ENTRIES_PER_TOKEN = 2
"""A low estimate of the tree's entries per training token at the lowest of the THRESHOLDS."""


@saved("varigram")
class VariGram(NGram):
    """A class n-gram over the histories that pass `threshold` in Eq. 7."""

    threshold: float = 0.0
    sweep: tuple[tuple[float, int, float], ...] = ()
    """Each threshold that was tried, with the number of parameters and the held-out perplexity."""

    @property
    def parameters(self) -> int:
        """The size: a back-off weight for each history, and a term for each class seen after it."""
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


def _check_memory(train: Corpus, keys: Variable) -> None:
    threshold, order = keys.threshold, keys.order
    entries = PRUNED_ENTRIES_PER_TOKEN * len(train) if threshold is None else len(train)
    if threshold == 0:  # nearly every history of four classes or more is seen once
        longest = order - 1 if order else len(train)
        entries += int(((train.depth + 1).clamp(max=longest) - 3).clamp(min=0).sum())
    what = f"The tree of histories of {len(train):,} tokens"
    remedy = "Raise lm.threshold, lower lm.order or use less text"
    require_memory(BYTES_PER_ENTRY * entries, train.device, what, remedy)


@method(_check_memory)
def varigram_model(train: Corpus, dev: Corpus, partition: Partition, *, keys: Variable) -> VariGram:
    """The vari-gram with histories of up to `order` - 1 classes; by default of any length.

    Without a `threshold`, one is chosen on `dev`. Either way it is raised as far as
    `max_parameters` requires. With `tune`, `dev` also sets each level's discounts.
    """
    threshold, order, max_parameters = keys.threshold, keys.order, keys.max_parameters
    if max_parameters is not None and max_parameters < (root := partition.num_classes + 2):
        raise ClustlmError(
            f"The empty history alone is too large. Set lm.max_parameters to {root} or more."
        )
    continuation, emission = uses_continuation(keys.smoothing), Emission.estimate(partition)
    wanted = THRESHOLDS if threshold is None else (threshold,)
    tree = HistoryTree.grow(train, partition, wanted[0], order and order - 1)
    least = 0.0 if max_parameters is None else tree.threshold_for(max_parameters)

    def build(threshold: float) -> VariGram:
        counts = tree.prune(threshold, continuation=continuation)
        features = tuple(last_words(len(counts.levels), partition))
        held_out = dev if keys.tune else None
        chain = tuned_chain("varigram", counts, features, emission, keys.smoothing, held_out)
        return VariGram("varigram", train.vocabulary, features, chain, emission, threshold)

    thresholds = sorted({float(max(value, least)) for value in wanted})
    if len(thresholds) == 1:
        return build(thresholds[0])
    sweep = tuned("thresholds", lambda: _measure(map(build, thresholds), dev))
    best = min(perplexity for _, _, perplexity in sweep)
    chosen = max(value for value, _, perplexity in sweep if perplexity <= best * (1 + TOLERANCE))
    return replace(build(max(chosen, least)), sweep=sweep)


def _measure(models: Iterator[VariGram], dev: Corpus) -> tuple[tuple[float, int, float], ...]:
    """The rows of the sweep, for models of falling size."""
    rows = []
    with trials("threshold of varigram") as record:
        for model, perplexity in try_in_turn(models, dev, GIVE_UP):
            rows.append((model.threshold, model.parameters, record(perplexity)))
            if not model.features:
                break
    return tuple(rows)
