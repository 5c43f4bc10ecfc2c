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

from clustlm.core import Clustering, Corpus, Membership, Partition, Tree
from clustlm.core.progress import trials
from clustlm.lm.chains.features import Feature, SoftFeature, count_features, entry_words
from clustlm.lm.chains.smoothing import closed_form, smooth
from clustlm.lm.chains.true_backoff import backed_off
from clustlm.lm.fitting.discounts import check_chain, continuation_flags
from clustlm.lm.fitting.refit import tuned
from clustlm.lm.model import LanguageModel, perplexity_of
from clustlm.lm.models.hmm import soft_ngram
from clustlm.lm.models.mixture import Mixture, mix
from clustlm.lm.models.ngram import NGram, check_ngram, estimate_ngram
from clustlm.lm.models.soft import SoftNGram
from clustlm.methods.build import method
from clustlm.methods.models import Hierarchical

MIN_COUNTS = (1, 2, 3, 5, 10, 20)
"""The values of `lm.min_count` that are tried on held-out text."""


@method(check_ngram)
def hierarchical_model(
    train: Corpus, dev: Corpus, clustering: Clustering, *, keys: Hierarchical
) -> LanguageModel:
    """The n-gram that backs off through at most `levels` levels of the clustering's tree.

    Flat classes are a tree of one level. If words have several classes, the estimate is the
    weighted mean over their paths through the tree (Section 3.2).
    """
    held_out, name = dev if keys.tune else None, "hierarchical" if keys.levels else "word"
    tree, soft = clustering.as_tree(), clustering.membership
    ancestors = tree_levels(tree, keys.levels)
    if keys.form == "true_backoff":
        return _true_backoff(name, train, dev, hierarchical_features(keys.order, ancestors), keys)
    model: NGram | SoftNGram
    if ancestors and soft and len(soft.classes) > len(soft.vocabulary):
        path = [*(_ancestor_of(soft, tree.leaves, level) for level in ancestors), entry_words(soft)]
        readers = [SoftFeature(d, symbols) for d in range(1, keys.order) for symbols in path]
        model = soft_ngram(name, train, soft, readers, None, keys.smoothing, held_out)
    else:
        features = hierarchical_features(keys.order, ancestors)
        model = estimate_ngram(name, train, features, smoothing=keys.smoothing, dev=held_out)
    is_whole = keys.form == "backoff" or keys.order == 1
    return model if is_whole else _interpolated(model, ancestors, dev)


def hierarchical_features(order: int, ancestors: Sequence[Partition]) -> list[Feature]:
    """For each word of the history, from the last: its `ancestors`, coarse to fine, then itself."""
    return [Feature(back, level) for back in range(1, order) for level in (*ancestors, None)]


def tree_levels(tree: Tree, most: int) -> list[Partition]:
    """At most `most` distinct levels below the root, coarse to fine, ending with the leaves.

    If the tree has more, the levels are chosen so that their numbers of classes roughly form a
    geometric series.
    """
    level, depths = cache(tree.level), list(range(1, tree.depth + 1))
    if tree.depth > most:
        sizes = (tree.leaves.num_classes ** (step / most) for step in range(1, most + 1))
        found = (bisect_left(depths, size, key=lambda d: level(d).num_classes) for size in sizes)
        depths = [min(index + 1, tree.depth) for index in found]
    by_size = {level(depth).num_classes: level(depth) for depth in depths}
    return [partition for size, partition in by_size.items() if size > 1]


def _true_backoff(
    name: str, train: Corpus, dev: Corpus, features: list[Feature], keys: Hierarchical
) -> NGram:
    """The paper's back-off model, with closed-form discounts and each word's likeliest class."""
    check_chain(train, len(features))
    flags = continuation_flags([feature.distance for feature in features], keys.smoothing)
    counts = count_features(train, features, continuation=flags)
    chain = smooth(counts, closed_form(counts, keys.smoothing, name=name))

    def model(min_count: int) -> NGram:
        least = [min_count if feature.partition else keys.min_word_count for feature in features]
        return NGram(name, train.vocabulary, tuple(features), backed_off(chain, counts, least))

    def best_count() -> int:
        with trials(f"min_count of {name}") as record:
            return min(
                MIN_COUNTS, key=lambda n: record(perplexity_of(model(n).log_probs(dev), dev))
            )

    if not any(feature.partition for feature in features):  # `min_count` applies to no level
        return model(1)
    return model(keys.min_count or tuned(("min_count", name), best_count))


def _interpolated(model: NGram | SoftNGram, ancestors: Sequence[Partition], dev: Corpus) -> Mixture:
    """Section 4.3: a mixture with EM weights, of one model for each level of the tree.

    The components differ in how they read the most distant word: not at all (the root), as its
    class at one level of the tree, or as the word itself.
    """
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
    """The ancestor in `level` of each (word, leaf) entry, (E,). At the leaf level, the leaf."""
    if level.num_classes == leaves.num_classes:
        return membership.classes
    parents = leaves.class_of.new_zeros(leaves.num_classes + 1)
    return parents.scatter_(0, leaves.class_of, level.class_of)[membership.classes]
