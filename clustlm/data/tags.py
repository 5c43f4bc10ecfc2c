"""The tags that each word can take: from a corpus's own annotation, or from a tagger."""

import math
import re
from collections import Counter

import torch

from clustlm.core import Corpus, Factor, Membership, Progress, Step, silent
from clustlm.core.vocabulary import END, UNKNOWN, Vocabulary

HANTA_MODELS = {"en": "morphmodel_en.pgz", "de": "morphmodel_ger.pgz", "nl": "morphmodel_dutch.pgz"}
MIN_WEIGHT = 0.02
"""Tags less likely than this, relative to a word's best, are dropped."""
LONGEST_ANALYSED = 40
"""HanTa's time is quadratic in a word's length, so it sees only this many final letters."""

MIN_ENDING_COUNT = 50
"""A tag is split by a word ending only if at least this many training tokens have both."""

COARSE_TAGS = 30
"""A tag set of this size or less is coarse already."""
UNKNOWN_TAG = "UNKNOWN"
_NO_TAG = ("", "_", "nil", "UNC", UNKNOWN_TAG)
_QUALIFIERS = re.compile(r"^fw-|(?<=.)[-+*$(:_|].*", re.IGNORECASE)


def lexicon(train: Corpus, factor: str = "tag") -> Membership:
    """P(value | word) of one factor, by relative frequency in the training text."""
    tags, ones = train.factors[factor], torch.ones_like(train.tokens)
    return Membership.from_pairs(train.vocabulary, train.tokens, tags.values, ones, tags.names)


def tag_words(
    vocabulary: Vocabulary, language: str, progress: Progress = silent, ending: int = 0
) -> Membership:
    """P(tag | word) from HanTa's analysis of each word out of context.

    With `ending`, each tag is split by that many of the word's last letters. If the whole
    vocabulary is in capitals, as recognisers often write it, the words are tagged in lower case.
    """
    from HanTa.HanoverTagger import HanoverTagger

    tagger = HanoverTagger(HANTA_MODELS[language])
    fold = all(word == word.upper() for word in vocabulary.words if word not in (END, UNKNOWN))
    pairs: list[tuple[int, str, float]] = []
    for word_id, word in enumerate(vocabulary.words):
        if word not in (END, UNKNOWN):
            tags = tagger.tag_word((word.lower() if fold else word)[-LONGEST_ANALYSED:])
            for tag, log_weight in tags or [(UNKNOWN_TAG, 0.0)]:
                weight = math.exp(log_weight - tags[0][1]) if tags else 1.0
                if weight >= MIN_WEIGHT:
                    pairs.append((word_id, tag, weight))
        if (word_id + 1) % 2000 == 0 or word_id + 1 == len(vocabulary):
            progress(Step(word_id + 1, {}, len(vocabulary), stage="tagging"))
    names, pairs = {END: 0}, _split_by_ending(pairs, vocabulary, ending) if ending else pairs
    numbered = ((word, names.setdefault(tag, len(names)), weight) for word, tag, weight in pairs)
    words, classes, weights = (
        torch.tensor(column, device=vocabulary.device) for column in zip(*numbered, strict=True)
    )
    return Membership.from_pairs(vocabulary, words, classes, weights, list(names))


def _split_by_ending(
    pairs: list[tuple[int, str, float]], vocabulary: Vocabulary, letters: int
) -> list[tuple[int, str, float]]:
    """Each word, tag and weight, with the word's ending added to the tag where that is common."""
    split = [f"{tag}|{vocabulary.words[word][-letters:].lower()}" for word, tag, _ in pairs]
    counts, tokens = vocabulary.counts.tolist(), Counter[str]()
    for name, (word, _, weight) in zip(split, pairs, strict=True):
        tokens[name] += counts[word] * (weight == 1)  # a word's best tag has weight 1
    return [
        (word, name if tokens[name] >= MIN_ENDING_COUNT else tag, weight)
        for name, (word, tag, weight) in zip(split, pairs, strict=True)
    ]


def coarse_name(tag: str) -> str:
    """The coarse form of a tag: its first two letters, or `.` for any punctuation.

    Brown's `fw-` prefix and any qualifiers are removed first. The Brown, Penn, CLAWS and STTS tags
    all begin with the part of speech, so nns-tl becomes nn, and NN2 and NNP become NN.
    """
    if tag in _NO_TAG:
        return UNKNOWN_TAG
    if tag == END or tag.startswith("*"):  # Brown's tag for "not"
        return tag if tag == END else "*"
    stem = _QUALIFIERS.sub("", tag)
    return stem[:2] if any(map(str.isalnum, stem)) else "."


def word_tags(train: Corpus, tags: Membership, granularity: str) -> Membership:
    """P(tag | word) with the `fine` tags as they are, or with `coarse` ones."""
    if granularity == "fine":
        return tags
    if "coarse" in train.factors:
        return lexicon(train, "coarse")
    coarse = _coarsened(Factor(tags.classes, tags.names))
    words = torch.repeat_interleave(tags.offsets.diff())
    return Membership.from_pairs(tags.vocabulary, words, coarse.values, tags.weights, coarse.names)


def token_tags(train: Corpus, tags: Membership, granularity: str) -> Factor:
    """The tag of each training token: the text's own, or else its word's commonest."""
    if "tag" not in train.factors:
        tags = word_tags(train, tags, granularity)
        return Factor(tags.classes[tags.offsets[:-1]][train.tokens].int(), tags.names)
    if granularity == "fine":
        return train.factors["tag"]
    return train.factors.get("coarse") or _coarsened(train.factors["tag"])


def _coarsened(fine: Factor) -> Factor:
    if len(fine.names) <= COARSE_TAGS + 1:
        return fine
    index: dict[str, int] = {}
    coarse_of = [index.setdefault(coarse_name(name), len(index)) for name in fine.names]
    return Factor(fine.values.new_tensor(coarse_of)[fine.values], tuple(index))
