"""The factored language model that Wang and Vergyri (2006) compare with.

A back-off path lists the factors of the history in the order in which they are dropped:
`word2 tag2 word1 tag1` drops the word two back first, and the last word's tag last. A factor's
value is the commonest that the word has in training, so scoring needs no annotated text.
"""

import re
from collections.abc import Sequence

from clustlm.core import ClustlmError, Corpus, Membership, Partition
from clustlm.data.tags import lexicon, word_tags
from clustlm.lm.chains.factors import factor_tables
from clustlm.lm.chains.features import Feature, last_words
from clustlm.lm.model import LanguageModel
from clustlm.lm.models.mixture import mix
from clustlm.lm.models.ngram import check_ngram, estimate_ngram
from clustlm.methods.build import method
from clustlm.methods.models import SPELLING_FACTORS, Factored

_SOURCES = {
    "word": "",
    "lemma": "data=conllu",
    "features": "data=conllu",
    "class": "a clusterer",
    "tag": "tagged text or data.tagger",
    "coarse": "tagged text or data.tagger",
}
"""Every factor, and what the user must supply to get it."""


def check_paths(train: Corpus, keys: Factored, tags: Membership | None = None) -> None:
    """Refuse a misspelt path, or a factor that the text lacks, before any clustering."""
    for path in keys.paths or ():
        parse_path(path, _available(train, tags, keys, classes=True))


@method(check_paths, check_ngram)
def factored_model(
    train: Corpus,
    dev: Corpus,
    tags: Membership | None = None,
    partition: Partition | None = None,
    *,
    keys: Factored,
) -> LanguageModel:
    """The weighted mean of the back-off `paths`, by default the `usual_paths` of `order`.

    Interpolated smoothing is linear in the lower-order estimate. So averaging several back-off
    paths at the level where they diverge is the same as mixing one model for each path.
    """
    available = _available(train, tags, keys, classes=partition is not None)
    if not keys.paths and available == ["word"]:
        raise ClustlmError(
            "A factored model needs factors, and there are only words. Choose a clusterer, "
            "set data.tagger=en, de or nl, or use data=tagged or data=conllu, or give lm.factors."
        )
    paths = keys.paths or usual_paths(available, keys.order)
    parsed = [parse_path(path, available) for path in paths]
    values: dict[str, Partition | None] = {"word": None, "class": partition}
    used = {factor for path in parsed for factor, _ in path}
    values.update(factor_tables(keys.factors, used, train.vocabulary))
    for factor in used - values.keys():
        if tags and factor in ("tag", "coarse"):
            values[factor] = word_tags(train, tags, factor.replace("tag", "fine")).commonest()
        else:
            values[factor] = lexicon(train, factor).commonest()
    models = [
        estimate_ngram(
            f"path {number}" if len(parsed) > 1 else "factored",
            train,
            [Feature(distance, values[factor]) for factor, distance in reversed(path)],
            smoothing=keys.smoothing,
            dev=dev if keys.tune else None,
        )
        for number, path in enumerate(parsed, start=1)
    ]
    return mix(models, dev, "factored") if len(models) > 1 else models[0]


def usual_paths(factors: Sequence[str], order: int) -> list[str]:
    """The default back-off paths: two for lemmas and tags, two for classes, two for each other map.

    One path drops the most distant word and all its factors before it turns to the next word. The
    other drops all words and lemmas first, and then the tags or classes.
    """
    ladders = [
        [factor for factor in ladder if factor in factors]
        for ladder in (("lemma", "tag", "coarse"), ("class",))
    ]
    ladders += [[factor] for factor in factors if factor not in _SOURCES]
    distances = [word.distance for word in reversed(last_words(order))]
    paths = []
    for ladder in filter(None, ladders):
        paths.append([_step(factor, d) for d in distances for factor in ("word", *ladder)])
        lexical = ["word", *(factor for factor in ladder if factor == "lemma")]
        groups = (lexical, ladder[len(lexical) - 1 :])
        paths.append([_step(factor, d) for group in groups for d in distances for factor in group])
    return list(dict.fromkeys(map(" ".join, paths)))


def _step(factor: str, distance: int) -> str:
    return f"{factor}{'' if factor in _SOURCES else '@'}{distance}"


def parse_path(path: str, available: Sequence[str]) -> list[tuple[str, int]]:
    """The (factor, distance) of each step."""
    steps, known = [], dict.fromkeys([*_SOURCES, *available, *SPELLING_FACTORS])
    for step in path.split():
        found = re.fullmatch(r"(\w+(?=@)|\w*[^\W\d])@?([1-9][0-9]?)", step)
        if not found or found[1] not in known:
            raise ClustlmError(
                f"lm.paths: {step!r} is not a factor and a distance, such as word2, tag1 or "
                f"suffix3@1. The factors are {', '.join(known)}."
            )
        if found[1] in _SOURCES and found[1] not in available:
            raise ClustlmError(
                f"lm.paths: {step} needs {_SOURCES[found[1]]}. Add that, or drop it."
            )
        steps.append((found[1], int(found[2])))
    return steps


def _available(
    train: Corpus, tags: Membership | None, keys: Factored, *, classes: bool
) -> list[str]:
    annotated = [factor for factor in ("lemma", "features") if factor in train.factors]
    tagged = ["tag", "coarse"] * (tags is not None)
    return ["word", *annotated, *["class"] * classes, *tagged, *keys.factors]
