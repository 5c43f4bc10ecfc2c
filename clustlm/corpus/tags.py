"""The tags that each word can take: from a corpus's own annotation, or from a tagger."""

import math

import torch

from clustlm.core.classes import Membership
from clustlm.core.corpus import Corpus
from clustlm.core.progress import Progress, Step, silent
from clustlm.core.vocabulary import END, UNKNOWN, Vocabulary

HANTA_MODELS = {"en": "morphmodel_en.pgz", "de": "morphmodel_ger.pgz", "nl": "morphmodel_dutch.pgz"}
MIN_WEIGHT = 0.02
"""Tags less likely than this, relative to a word's best, are dropped."""
LONGEST_ANALYSED = 40
"""Analysis is quadratic in a word's length, so a longer word is tagged by its end."""


def lexicon(train: Corpus, factor: str = "tag") -> Membership:
    """P(value | word) of one factor, by relative frequency in the training text."""
    annotation = train.factors[factor]
    ones = torch.ones_like(train.tokens)
    return Membership.from_pairs(
        train.vocabulary, train.tokens, annotation.values, ones, annotation.names
    )


def tag_words(vocabulary: Vocabulary, language: str, progress: Progress = silent) -> Membership:
    """P(tag | word) from HanTa's analysis of each word alone.

    A word in capitals is tagged in lower case if the whole vocabulary is, as recognisers write it.
    """
    from HanTa.HanoverTagger import HanoverTagger

    tagger = HanoverTagger(HANTA_MODELS[language])
    fold = all(word == word.upper() for word in vocabulary.words if word not in (END, UNKNOWN))
    names = {END: 0}
    pairs: list[tuple[int, int, float]] = []
    for word_id, word in enumerate(vocabulary.words):
        if word not in (END, UNKNOWN):
            tags = tagger.tag_word((word.lower() if fold else word)[-LONGEST_ANALYSED:])
            for tag, log_weight in tags or [("UNKNOWN", 0.0)]:
                weight = math.exp(log_weight - tags[0][1]) if tags else 1.0
                if weight >= MIN_WEIGHT:
                    pairs.append((word_id, names.setdefault(tag, len(names)), weight))
        if (word_id + 1) % 2000 == 0 or word_id + 1 == len(vocabulary):
            progress(Step(word_id + 1, {}, len(vocabulary), stage="tagging"))
    words, classes, weights = (
        torch.tensor(column, device=vocabulary.device) for column in zip(*pairs, strict=True)
    )
    return Membership.from_pairs(vocabulary, words, classes, weights, list(names))
