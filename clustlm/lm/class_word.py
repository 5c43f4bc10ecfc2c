"""The combined models of Kneser and Ney (1993), Table 2."""

from clustlm.core.classes import Membership, Partition
from clustlm.core.corpus import Corpus
from clustlm.lm.mixture import Mixture, mix
from clustlm.lm.ngram import DEFAULT_SMOOTHING, class_model, word_model


def class_word_model(
    train: Corpus,
    dev: Corpus,
    partition: Partition,
    *,
    order: int = 3,
    smoothing: str = DEFAULT_SMOOTHING,
) -> Mixture:
    """The class n-gram interpolated with the word n-gram."""
    classes = class_model(train, partition, order=order, smoothing=smoothing)
    return mix([classes, word_model(train, order=order, smoothing=smoothing)], dev)


def class_word_pos_model(
    train: Corpus,
    dev: Corpus,
    partition: Partition,
    tags: Membership,
    *,
    order: int = 3,
    smoothing: str = DEFAULT_SMOOTHING,
) -> Mixture:
    """The same, with a third n-gram whose classes are each word's commonest part of speech."""
    both = class_word_model(train, dev, partition, order=order, smoothing=smoothing)
    pos = class_model(train, tags.commonest(), order=order, smoothing=smoothing, name="pos")
    return mix([*both.components, pos], dev)
