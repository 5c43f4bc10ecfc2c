"""The classes from which a search starts, and the final classes that are made of its result."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from clustlm.core import (
    END,
    UNKNOWN,
    Clustering,
    ClustlmError,
    Partition,
    Vocabulary,
    require_memory,
)
from clustlm.core.sparse import sum_by, tally
from clustlm.core.words.traits import Guesser
from clustlm.counts.bigrams import Bigrams
from clustlm.methods.clusterers import STARTS

BYTES_PER_CLASS_PAIR = 16


def starting_classes(
    start: str | Mapping[str, Any] | Clustering,
    vocabulary: Vocabulary,
    num_classes: int,
    *,
    min_count: int = 1,
    seed: int = 0,
) -> Tensor:
    """The first class of each word, (V,) int64.

    `one`: all together. `frequent`: the M - 1 commonest words alone and the rest together.
    `spelling`: capitalised words, numbers and the rest. `random`: each word in any of the M.
    A partition or a dict gives its own classes, matched by word.
    """
    ids = torch.arange(len(vocabulary), device=vocabulary.device)
    start = start.partition if isinstance(start, Clustering) else start
    if isinstance(start, Mapping):
        labels = partition_of(start).on(vocabulary).class_of
    elif start == "one":
        labels = torch.zeros_like(ids)
    elif start == "frequent":
        labels = ids.clamp(max=num_classes).masked_fill(vocabulary.counts < min_count, num_classes)
    elif start == "spelling":
        labels = torch.tensor([_spelling(word) for word in vocabulary.words], device=ids.device)
    elif start == "random":  # dealt out in a random order, so that no class is empty
        seen = 1 + vocabulary.num_seen
        order = torch.randperm(seen - 1, generator=torch.Generator().manual_seed(seed))
        labels = torch.zeros_like(ids)
        labels[1:seen] = order.to(ids.device) % num_classes
    else:
        raise ClustlmError(f"Unknown start {start!r}. Choose from {', '.join(STARTS)}.")
    return Partition.from_labels(vocabulary, labels).class_of


def filled_up(class_of: Tensor, movable: Tensor, num_classes: int) -> Tensor:
    """The classes (V,), with the commonest `movable` (V,) words alone in any that are missing.

    A prior makes it dear to open a class, so a search under one may leave some empty.
    """
    ids, used = torch.arange(len(class_of), device=class_of.device), int(class_of.max())
    rarest = torch.zeros_like(ids).scatter_reduce_(0, class_of, ids * movable, "amax")
    words = ids[movable & (ids != rarest[class_of])][: max(num_classes - used, 0)]
    return class_of.index_put((words,), ids[: len(words)] + used + 1)


def partition_of(classes: Any) -> Partition:
    """A `Partition` as it is, or the one that a dict from word to label describes."""
    if isinstance(classes, Partition):
        return classes
    if not (isinstance(classes, Mapping) and classes and all(isinstance(w, str) for w in classes)):
        raise ClustlmError(
            f"{classes!r:.40} is not a set of classes. Give the result of cluster, a dict from "
            "word to class, or the Path of a class file."
        )
    vocabulary, numbers = Vocabulary.from_counts(dict.fromkeys(classes, 1)), dict[Any, int]()
    labels = [numbers.setdefault(classes.get(word), len(numbers)) for word in vocabulary.words]
    return place_unseen(vocabulary, torch.tensor(labels))


def symbols_of(given: Any, vocabulary: Vocabulary, what: str) -> Tensor:
    """A number (V,) for the symbol that a dict or a function gives each word.

    `<unk>` and the words that a dict lacks have the symbol None. `what` names the map in messages.
    """
    if isinstance(given, Mapping):
        spelt = {vocabulary.spelling.word(str(word)): symbol for word, symbol in given.items()}
        symbols = [given.get(word, spelt.get(word)) for word in vocabulary.words]
        if spelt.keys().isdisjoint(vocabulary.words):
            raise ClustlmError(
                f"{what} has none of the text's words. Give a dict from word to label."
            )
    else:
        symbols = [None if word in (END, UNKNOWN) else given(word) for word in vocabulary.words]
    numbers: dict[Any, int] = {}
    try:
        # A tensor is hashed by its address, so two equal ones would be different symbols.
        plain = (symbol.item() if isinstance(symbol, Tensor) else symbol for symbol in symbols)
        labels = [numbers.setdefault(symbol, len(numbers)) for symbol in plain]
    except (TypeError, RuntimeError) as error:
        message = f"{what} must give each word one label, such as a string or a number ({error})."
        raise ClustlmError(message) from error
    return torch.tensor(labels, device=vocabulary.device)


def numbered_as(classes: Partition, start: Any) -> Partition:
    """`classes` with the numbers of a warm `start`, so that features made from them stay valid.

    Each number from 1 to M goes to the class that has most of its tokens, if that class is free.
    """
    given = start.numbers if isinstance(start, Clustering) else start
    if not isinstance(given, Mapping):
        return classes
    vocabulary, size = classes.vocabulary, classes.num_classes + 1
    known = {str(number): number for number in range(1, size)}
    old = classes.class_of.new_tensor([known.get(str(given.get(w)), 0) for w in vocabulary.words])
    pairs, tokens = tally((classes.class_of * size + old)[1:], vocabulary.counts[1:])
    number_of, free = {0: 0}, dict.fromkeys(range(1, size))
    for pair in pairs[tokens.argsort(descending=True, stable=True)].tolist():
        new, number = divmod(pair, size)
        if new not in number_of and number in free:
            number_of[new] = number
            del free[number]
    rest = iter(free)
    numbers = [number_of[new] if new in number_of else next(rest) for new in range(size)]
    return Partition(vocabulary, old.new_tensor(numbers)[classes.class_of])


def check_num_classes(vocabulary: Vocabulary, num_classes: int, min_count: int = 1) -> None:
    """Refuse more classes than the words can fill, or than memory can hold pair counts for."""
    size, what = BYTES_PER_CLASS_PAIR * num_classes**2, f"The pairs of {num_classes:,} classes"
    require_memory(size, vocabulary.device, what, "Use fewer classes")
    counts = vocabulary.counts[1:]
    seen, movable = int((counts > 0).sum()), int((counts >= min_count).sum())
    if num_classes > seen:
        raise ClustlmError(
            f"{num_classes} classes were asked for, but the training text has only {seen} distinct "
            f"words. Set clusterer.num_classes to {seen} or less."
        )
    if num_classes > movable + 1:
        raise ClustlmError(
            f"{num_classes} classes were asked for, but only {movable} words occur {min_count} "
            "times or more. Lower clusterer.num_classes or clusterer.min_count."
        )


def place_unseen(
    vocabulary: Vocabulary, class_of: Tensor, start: Tensor | None = None
) -> Partition:
    """The final partition, in which each word unseen in training joins similar rare words.

    An unseen word looks at the training words that had the same class in `start`, and joins the
    class in which most of the rarest of them ended. Words under `min_count` never move, so if there
    are such words it stays in its starting class, as in the paper.
    """
    counts, size = vocabulary.counts, int(class_of.max()) + 1
    start = torch.zeros_like(class_of) if start is None else start
    rarity = torch.where(counts > 0, counts.double() ** -4, 0)
    rarity[0] = 0
    unseen = (counts == 0).nonzero()[:, 0]
    groups, group_of = start[unseen].unique(return_inverse=True)
    rank = torch.full((int(start.max()) + 1,), len(groups), device=counts.device)
    rank[groups] = torch.arange(len(groups), device=counts.device)
    votes = sum_by(rank[start] * size + class_of, rarity, (len(groups) + 1) * size).view(-1, size)
    homes = torch.where(votes.sum(1) > 0, votes.argmax(1), votes.sum(0).argmax())
    return Partition.from_labels(vocabulary, class_of.index_put((unseen,), homes[group_of]))


def place_by_spelling(bigrams: Bigrams, class_of: Tensor, pairs: Tensor) -> Partition:
    """Like `place_unseen`, but each unseen word joins the class that its spelling suggests.

    `<unk>` has no spelling, and matters only as a history. It joins the class that best predicts
    what follows the rarest words. `pairs` (K, K) are the counts N(g1, g2).
    """
    vocabulary, seen = bigrams.vocabulary, bigrams.vocabulary.num_seen + 1
    if len(unseen := vocabulary.words[seen:]) > 1:
        guesser = Guesser(vocabulary.words[1:seen], class_of[1:seen].cpu().numpy())
        class_of = torch.cat([class_of[:seen], torch.from_numpy(guesser.best(unseen)).to(class_of)])
    if not vocabulary.trains_unknown:
        is_rare = (vocabulary.counts == vocabulary.counts[seen - 1])[bigrams.first]
        after = sum_by(class_of[bigrams.second], bigrams.counts * is_rare, len(pairs)).double()
        totals = pairs.sum(1, keepdim=True).double()
        fits = ((pairs + 1 / len(pairs)) / (totals + 1)).log() @ after
        class_of = class_of.clone()
        class_of[vocabulary.unknown] = fits.where(totals[:, 0] > 0, -torch.inf)[1:].argmax() + 1
    return Partition.from_labels(vocabulary, class_of)


def _spelling(word: str) -> int:
    if any(map(str.isdigit, word)) and not word[0].isalpha():
        return 2
    return int(word[0].isupper())
