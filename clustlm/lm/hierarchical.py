"""The hierarchical class n-gram of Wang and Vergyri (2006), Section 2.

Before the most distant word of a context is dropped, it is replaced by each of its ancestors in a
tree of classes, from its parent up. Read from the empty context, the chain's levels are thus the
last word's classes from coarse to fine, that word, the classes of the one before, and so on.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from torch import Tensor

from clustlm.core.classes import Clustering, Membership, Partition, Tree
from clustlm.core.corpus import ABSENT, Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.keys import take
from clustlm.lm.hmm import label_training_text
from clustlm.lm.mixture import Mixture, mix
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import DEFAULT_SMOOTHING, Feature, NGram, last_words
from clustlm.lm.smoothing import closed_form, smooth
from clustlm.lm.soft import SoftFeature, SoftNGram, count_labelled, entry_words
from clustlm.lm.tuning import check_chain, continuation_flags, tune, tuned_ngram, tuning_positions

FORMS = ("backoff", "interpolated")


def hierarchical_model(
    train: Corpus,
    dev: Corpus,
    clustering: Clustering,
    *,
    order: int = 3,
    smoothing: str = DEFAULT_SMOOTHING,
    form: str = "backoff",
    levels: int = 5,
    tune: bool = True,
) -> LanguageModel:
    """The n-gram that backs off through at most `levels` levels of the clustering's tree.

    Flat classes are a tree of one level. If words have several classes, the estimate is the
    weighted mean over their paths through the tree (Section 3.2).
    """
    if form not in FORMS:
        raise ClustlmError(f"Unknown form {form!r}. Choose from {', '.join(FORMS)}.")
    held_out, name = dev if tune else None, "hierarchical" if levels else "word"
    tree = clustering.tree or Tree.from_levels([clustering.partition])
    ancestors, soft = tree_levels(tree, levels), clustering.membership
    model: NGram | SoftNGram
    if ancestors and soft and len(soft.classes) > len(soft.vocabulary):
        paths = [_ancestor_of(soft, tree.leaves, level) for level in ancestors]
        model = _soft_ngram(name, train, held_out, soft, paths, order, smoothing)
    else:
        features = hierarchical_features(order, ancestors)
        model = tuned_ngram(name, train, held_out, features, smoothing=smoothing)
    return model if form == "backoff" or order == 1 else _interpolated(model, ancestors, dev)


def hierarchical_features(order: int, ancestors: Sequence[Partition]) -> list[Feature]:
    """For each word of the history, from the last: its `ancestors`, coarse to fine, then itself."""
    return [
        Feature(word.distance, level) for word in last_words(order) for level in (*ancestors, None)
    ]


def tree_levels(tree: Tree, most: int) -> list[Partition]:
    """At most `most` distinct levels below the root, coarse to fine, ending with the leaves.

    From a deeper tree, those are taken whose sizes are nearest to a geometric series.
    """
    level, depths = cache(tree.level), list(range(1, tree.depth + 1))
    if tree.depth > most:
        sizes = (tree.leaves.num_classes ** (step / most) for step in range(1, most + 1))
        found = (bisect_left(depths, size, key=lambda d: level(d).num_classes) for size in sizes)
        depths = [min(index + 1, tree.depth) for index in found]
    by_size = {level(depth).num_classes: level(depth) for depth in depths}
    return [partition for size, partition in by_size.items() if size > 1]


def _interpolated(model: NGram | SoftNGram, ancestors: Sequence[Partition], dev: Corpus) -> Mixture:
    """Section 4.3: EM mixes the estimates with the furthest word at each level, root included."""
    names = ["root", *(f"{level.num_classes} classes" for level in ancestors), "words"]
    parts = [
        replace(
            model,
            name=name,
            features=model.features[:depth],  # type: ignore[arg-type]
            chain=replace(model.chain, levels=model.chain.levels[: depth + 1]),
        )
        for depth, name in enumerate(names, start=len(model.features) - len(names) + 1)
    ]
    return mix(parts, dev, "interpolated")


def _ancestor_of(membership: Membership, leaves: Partition, level: Partition) -> Tensor:
    """The class in `level` of each (word, leaf) entry, (E,). Without a tree, the entry's own."""
    if level.num_classes == leaves.num_classes:
        return membership.classes
    parents = leaves.class_of.new_zeros(leaves.num_classes + 1)
    return parents.scatter_(0, leaves.class_of, level.class_of)[membership.classes]


def _soft_ngram(
    name: str,
    train: Corpus,
    dev: Corpus | None,
    membership: Membership,
    paths: Sequence[Tensor],
    order: int,
    smoothing: str,
) -> SoftNGram:
    """Counted on the training text's Viterbi labels, and tuned on each word's likeliest path."""
    symbols = (*paths, entry_words(membership))
    features = [SoftFeature(word.distance, s) for word in last_words(order) for s in symbols]
    check_chain(train, len(features))
    flags = continuation_flags([f.distance for f in features], smoothing, tuned=dev is not None)
    labels = label_training_text(train, membership)
    counts = count_labelled(train, labels, features, continuation=flags)
    discounts = closed_form(counts, smoothing)
    if dev is not None:
        at, likeliest = tuning_positions(dev), membership.offsets[:-1]
        read = (take(f.symbols[likeliest], dev.history(f.distance, at), ABSENT) for f in features)
        discounts = tune(counts, discounts, read, dev.tokens[at].long())
    return SoftNGram(name, train.vocabulary, membership, tuple(features), smooth(counts, discounts))
