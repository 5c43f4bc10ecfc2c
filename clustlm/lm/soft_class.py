"""The predictor of Smaïli et al. (1999), Section 7, which needs no labelling of the history."""

from clustlm.core.classes import Clustering, Membership
from clustlm.core.corpus import Corpus
from clustlm.lm.class_word import class_word_model
from clustlm.lm.hmm import label_training_text
from clustlm.lm.mixture import Mixture, mix
from clustlm.lm.ngram import DEFAULT_SMOOTHING, last_words, word_model
from clustlm.lm.smoothing import closed_form, smooth, uses_continuation
from clustlm.lm.soft import SoftEmission, SoftFeature, SoftNGram, count_labelled


def soft_class_model(
    train: Corpus, membership: Membership, *, order: int = 3, smoothing: str = DEFAULT_SMOOTHING
) -> SoftNGram:
    """Q = P(C_k+1 | C_k C_k-1) P(w | C_k+1), summed over the classes of w, and averaged over
    those of the last words with the weights P(C | word).
    """
    emission = SoftEmission.estimate(membership)
    features = tuple(SoftFeature(word.distance, emission.classes) for word in last_words(order))
    labels = label_training_text(train, membership)
    counts = count_labelled(
        train, labels, features, emission, continuation=uses_continuation(smoothing)
    )
    chain = smooth(counts, closed_form(counts, smoothing, name="class"))
    return SoftNGram("class", train.vocabulary, membership, features, chain, emission)


def soft_class_word_model(
    train: Corpus,
    dev: Corpus,
    clustering: Clustering,
    *,
    order: int = 3,
    smoothing: str = DEFAULT_SMOOTHING,
) -> Mixture:
    """Q interpolated with the word n-gram. With one class a word it is `class_word_model`."""
    if clustering.membership is None:
        return class_word_model(train, dev, clustering.partition, order=order, smoothing=smoothing)
    classes = soft_class_model(train, clustering.membership, order=order, smoothing=smoothing)
    return mix([classes, word_model(train, order=order, smoothing=smoothing)], dev)
