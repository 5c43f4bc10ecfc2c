"""How well classes agree with tags, or with other classes. Every measure is over tokens."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Corpus, Partition
from clustlm.core.sparse import sum_by, tally
from clustlm.data.dataset import read_dataset
from clustlm.data.sentences import read_before, sources_of


class Agreement(dict[str, float]):
    """Three measures by name, which may be read as attributes too.

    `many_to_one` is the accuracy if each class stands for its commonest tag. `v_measure` is that of
    Rosenberg and Hirschberg (2007), and `adjusted_rand` the index of Hubert and Arabie (1985).
    """

    def __getattr__(self, name: str) -> float:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def agreement(classes: Partition, other: Any) -> Agreement:
    """See `Partition.agreement`. Two sets of classes are compared on the words that both have."""
    if isinstance(other, Mapping):
        counts = classes.vocabulary.counts[1:].tolist()
        tokens = {(w, other[w]): n for w, n in zip(classes, counts, strict=False) if w in other}
        return _of_pairs(classes, tokens)
    if isinstance(other, os.PathLike):
        other = read_dataset(sources_of(other), hold_out=()).train
    if (text := read_before(other)) is not None and "tag" in text.factors:
        return with_tags(classes, text)
    if text is None and isinstance(other, list | tuple):
        pairs = [pair for line in other for pair in line]
        if all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            return _of_pairs(classes, Counter(map(tuple, pairs)))
    raise ClustlmError(
        f"{other!r:.40} has no classes or tags. Give classes, a dict, sentences of (word, tag) "
        'pairs, or a tagged text from read, such as read(path, method="tagged").'
    )


def with_tags(classes: Partition, text: Corpus) -> Agreement:
    """The agreement with a text's own tags. In a treebank those are the universal ones."""
    tags, is_word = text.factors.get("coarse") or text.factors["tag"], text.tokens != BOUNDARY
    found = classes.on(text.vocabulary).class_of[text.tokens]
    return _measures(found[is_word], tags.values[is_word], None)


def _of_pairs(classes: Partition, tokens: Mapping[Any, int]) -> Agreement:
    """From the count of each (word, label)."""
    if not tokens:
        raise ClustlmError("The two have no word in common. Give classes or tags of the same text.")
    numbers: dict[Any, int] = {}
    rows = [
        (classes[w], numbers.setdefault(tag, len(numbers)), n) for (w, tag), n in tokens.items()
    ]
    return _measures(*torch.tensor(rows).T)


def _measures(classes: Tensor, tags: Tensor, counts: Tensor | None) -> Agreement:
    """From the class, the tag and the count (N,) of some tokens."""
    size = int(tags.max()) + 1
    cells, joint = (t.cpu() for t in tally(classes * size + tags, counts))
    joint, rows = joint.double(), int(cells.max()) // size + 1
    by_class, by_tag = sum_by(cells // size, joint, rows), sum_by(cells % size, joint, size)
    best = by_class.scatter_reduce(0, cells // size, joint, "amax", include_self=False)
    total, tables = float(joint.sum()), (joint, by_class, by_tag)
    both, *each = (float(torch.special.entr(n / total).sum()) for n in tables)
    together, first, second = (float((n * (n - 1)).sum()) for n in tables)
    chance = first * second / max(total * (total - 1), 1)
    most = (first + second) / 2 - chance
    return Agreement(
        many_to_one=float(best.sum()) / total,
        v_measure=max(2 * (1 - both / sum(each)), 0.0) if sum(each) else 1.0,
        adjusted_rand=(together - chance) / most if most else 1.0,
    )
