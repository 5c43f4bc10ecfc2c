"""From a list of sentences to classes, a model and a score."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from clustlm.adaptation import methods
from clustlm.adaptation.adapted import Adapted
from clustlm.clustering.exchange.words import exchange, leaving_one_out
from clustlm.clustering.merging.word_similarity import WordSimilarity
from clustlm.core.classes import Clustering, Partition
from clustlm.core.corpus import Corpus, Sentence, words_of
from clustlm.core.device import choose_device
from clustlm.core.errors import ClustlmError
from clustlm.core.values import to_device
from clustlm.core.vocabulary import END, Vocabulary
from clustlm.corpus.decoding import find_one
from clustlm.counts.bigrams import count_bigrams
from clustlm.formats.models import read_model
from clustlm.formats.saved import is_saved, load_values, save_values
from clustlm.lm.class_word import class_word_model
from clustlm.lm.model import LanguageModel
from clustlm.lm.ngram import DEFAULT_SMOOTHING, class_model, word_model


def cluster(
    sentences: Iterable[Sentence],
    num_classes: int | None = None,
    *,
    device: str = "auto",
    **settings: Any,
) -> Partition:
    """Word classes by exchange. Without `num_classes`, leaving-one-out finds their number.

    `settings` are those of `clusterer=exchange` or `clusterer=leaving_one_out`, and `seed`.
    """
    bigrams = count_bigrams(_corpus(_listed(sentences), device))
    if num_classes is None:
        return leaving_one_out(bigrams, **settings).partition
    return exchange(bigrams, num_classes=num_classes, **settings).partition


def similarity(
    sentences: Iterable[Sentence], side: str = "both", *, device: str = "auto"
) -> WordSimilarity:
    """How alike words are, by their `left`, `right` or `both` neighbours. See its `nearest`."""
    return WordSimilarity.from_bigrams(count_bigrams(_corpus(_listed(sentences), device)), side)


def train(
    sentences: Iterable[Sentence],
    classes: Partition | None = None,
    *,
    dev: Iterable[Sentence] | None = None,
    order: int = 3,
    smoothing: str = DEFAULT_SMOOTHING,
    device: str = "auto",
) -> LanguageModel:
    """A word n-gram, or with `classes` its mixture with the class n-gram.

    The mixture's weights come from `dev`. Without it they come from the last twentieth of the
    sentences, under models of the rest; the models returned are of all the sentences.
    """
    text, settings = _listed(sentences), dict[str, Any](order=order, smoothing=smoothing)
    corpus = _corpus(text, device)
    if classes is None:
        return word_model(corpus, **settings)
    if dev is not None:
        held_out = Corpus.from_sentences(_listed(dev), corpus.vocabulary)
        return class_word_model(corpus, held_out, classes.on(corpus.vocabulary), **settings)
    if len(text) < 2:
        raise ClustlmError("One sentence is too little to estimate mixture weights. Give `dev`.")
    cut = len(text) * 19 // 20
    trial = train(text[:cut], classes, dev=text[cut:], device=device, **settings)
    parts = (
        class_model(corpus, classes.on(corpus.vocabulary), **settings),
        word_model(corpus, **settings),
    )
    return replace(trial, vocabulary=corpus.vocabulary, components=parts)  # type: ignore[type-var]


def adapt(
    model: LanguageModel,
    documents: Iterable[Iterable[Sentence]],
    *,
    dev: Iterable[Iterable[Sentence]],
    method: str = "combined",
    **settings: Any,
) -> Adapted:
    """`model`, made to follow the document so far, by `cache`, `ali`, `mde` or `combined`.

    `documents` are the training text, and `dev` documents that `model` has not seen. Each is a
    list of sentences, or a string with one a line. `settings` are `adaptation`'s keys, and `seed`.
    """

    def encode(texts: Iterable[Iterable[Sentence]]) -> Corpus:
        listed = [texts] if isinstance(texts, str) else texts
        lines = (text.splitlines() if isinstance(text, str) else text for text in listed)
        return Corpus.from_documents((filter(words_of, text) for text in lines), model.vocabulary)

    return methods.adapt(model, encode(documents), encode(dev), method=method, **settings)


def save(value: LanguageModel | Partition, folder: str | os.PathLike[str]) -> None:
    """Write a model or classes to a folder, as safetensors and JSON."""
    if isinstance(value, Partition):
        save_values(Path(folder), {"clustering": Clustering(value)})
    else:
        save_values(Path(folder), {"model": value})


def load(path: str | os.PathLike[str], *, device: str = "auto") -> Any:
    """What `save` or a run wrote (the model, or the classes if there is none), or an ARPA file."""
    place = find_one(path)
    if not is_saved(place):
        return read_model(os.fspath(place), device=choose_device(device))
    values = load_values(place, choose_device(device))
    if not values.keys() & {"model", "clustering"}:
        raise ClustlmError(f"{place}: holds no model and no classes. Give a run's folder.")
    return values["model"] if "model" in values else values["clustering"].partition


def _listed(sentences: Iterable[Sentence]) -> list[list[str]]:
    lines = sentences.splitlines() if isinstance(sentences, str) else sentences
    text = [words for words in map(words_of, lines) if words]
    if not text:
        raise ClustlmError("The sentences hold no words. Give strings, or lists of words.")
    return text


def _corpus(text: list[list[str]], device: str) -> Corpus:
    counts = Counter(chain.from_iterable(text))
    vocabulary = Vocabulary.from_counts({**counts, END: len(text)})
    return Corpus.from_sentences(text, to_device(vocabulary, choose_device(device)))
