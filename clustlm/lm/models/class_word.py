"""Class n-grams mixed with the word n-gram: Kneser and Ney (1993), and Smaïli et al. (1999)."""

from clustlm.core import Clustering, Corpus, Membership, Partition, Progress, silent
from clustlm.counts.ngrams import CountedText
from clustlm.lm.chains.features import SoftEmission, SoftFeature
from clustlm.lm.models.hmm import soft_ngram
from clustlm.lm.models.mixture import Mixture, mix
from clustlm.lm.models.ngram import check_counts, check_ngram, class_model, word_model
from clustlm.lm.models.soft import SoftNGram
from clustlm.methods.build import method
from clustlm.methods.models import NGrams


@method(check_counts)
def class_word_model(
    ngrams: Corpus | CountedText,
    dev: Corpus,
    partition: Partition,
    *,
    keys: NGrams,
    progress: Progress = silent,
) -> Mixture:
    """The class n-gram interpolated with the word n-gram: Kneser and Ney's Table 2."""
    classes = class_model(ngrams, partition, keys=keys, progress=progress)
    return mix([classes, word_model(ngrams, keys=keys, progress=progress)], dev)


@method(check_ngram)
def class_word_pos_model(
    train: Corpus, dev: Corpus, partition: Partition, tags: Membership, *, keys: NGrams
) -> Mixture:
    """`class_word_model` plus a third n-gram, over each word's commonest part of speech."""
    both = class_model(train, partition, keys=keys), word_model(train, keys=keys)
    return mix([*both, class_model(train, tags.commonest(), keys=keys, name="pos")], dev)


@method()
def soft_class_model(train: Corpus, membership: Membership, *, keys: NGrams) -> SoftNGram:
    """The predictor of Smaïli et al., Section 7, which needs no labelling of the history.

    Q = P(C_k+1 | C_k C_k-1) P(w | C_k+1) is summed over the classes of w, and averaged over those
    of the last words with the weights P(C | word).
    """
    emission = SoftEmission.estimate(membership)
    features = [SoftFeature(distance, emission.classes) for distance in range(1, keys.order)]
    return soft_ngram("class", train, membership, features, emission, keys.smoothing)


@method(check_ngram)
def soft_class_word_model(
    train: Corpus, dev: Corpus, clustering: Clustering, *, keys: NGrams
) -> Mixture:
    """`soft_class_model` interpolated with the word n-gram.

    If every word has one class, this is `class_word_model`.
    """
    if clustering.membership is None:
        return class_word_model(train, dev, clustering.partition, keys=keys)
    classes = soft_class_model(train, clustering.membership, keys=keys)
    return mix([classes, word_model(train, keys=keys)], dev)
