"""A data set as the methods ask for it: read and counted when first needed, and then kept."""

import copy
import dataclasses
import os
from collections.abc import Callable, Collection, Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import torch

from clustlm.core import ClustlmError, Corpus, Findings, Progress, Vocabulary, silent, to_device
from clustlm.core.classes import Clustering, Membership
from clustlm.core.spelling import USUAL
from clustlm.corpus.dataset import Dataset, Parts, read_dataset
from clustlm.corpus.holding_out import split_end, without_end
from clustlm.corpus.sentences import Sentences, corpus_of
from clustlm.corpus.sources import NO_TEXT, CountFiles, Plain, Source, Sources, text
from clustlm.corpus.subwords import tokenizer_files
from clustlm.corpus.tags import lexicon, tag_words
from clustlm.corpus.word_list import WordList
from clustlm.counts.bigrams import Bigrams, count_bigrams, stream_bigrams
from clustlm.counts.ngrams import CountedText, Events, NGramCounts
from clustlm.formats.counts import read_counts, read_ngrams
from clustlm.lm.mixture import mix_models
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import Inputs, build
from clustlm.methods.data import Data
from clustlm.methods.run import Shards
from clustlm.methods.table import Settings, row_of, stored_steps
from clustlm.pipeline.cache import Cache, fingerprint
from clustlm.pipeline.shards import count_shards

T = TypeVar("T")


def results(clustering: Clustering | None, model: LanguageModel | None = None) -> Inputs:
    """What the earlier steps offer to a later one."""
    made: dict[str, Callable[[], Any]] = {"model": lambda: model} if model else {}
    if clustering:
        made |= {"clustering": lambda: clustering, "partition": lambda: clustering.partition}
        made |= {"tree": clustering.as_tree}
    return made


class Text:
    """The data set of the step `data`. The jobs of a run share one, and `clustlm.read` returns one.

    With `hold_out`, missing dev and test parts are taken from the training text. That text is held
    in memory only if a step `needs` its tokens. Otherwise it is streamed, or counted as `shards`.

    `model_file` is the stored model of a run that trains nothing, and the text is then read with
    that model's vocabulary. If there is no training text, it may be a mixture of stored models,
    whose vocabulary is the union of theirs.

    `refit` keeps what the property `whole` needs. `terminal` shows the progress.
    """

    def __init__(
        self,
        data: Settings,
        device: torch.device,
        *,
        needs: Collection[str],
        hold_out: bool = False,
        model_file: Settings | None = None,
        refit: bool = False,
        cache: str | None = None,
        shards: Shards = Shards(),
        terminal: Any = None,
    ) -> None:
        self.device, self.model_file, self._terminal = device, model_file, terminal
        self.tagger, self.encoding = data.get("tagger", Data.tagger), data.get("encoding")
        rule = {field.name for field in dataclasses.fields(WordList)}
        self.word_list = WordList(**{key: data[key] for key in rule & data.keys()})
        self.sources: Sources = build(data, {}) if data else Sources(Plain(), Source("text", tuple))
        self._data, self._shards = data, shards
        self._has_own_tags = bool(self.sources.layout.factors) and not data.get("retag")
        self._tag_ending = data.get("tag_ending", Data.tag_ending)
        if (data.get("retag") or self._tag_ending) and (
            self.tagger == "none" or self._has_own_tags
        ):
            raise ClustlmError(
                "data.retag and data.tag_ending are for a tagger. Set data.tagger, and on tagged "
                "text also data.retag=true."
            )
        self._is_counted = bool(shards.folder and not model_file) or isinstance(
            self.sources, CountFiles
        )
        self.refits = refit and hold_out and not (model_file or self._is_counted)
        self._has_text = self.sources.train is not NO_TEXT
        if self._is_counted and hold_out and not (self.sources.dev or self.sources.test):
            raise ClustlmError(
                "Counts and shards have no text to hold out. Add lm=none, or give data.dev and "
                "data.test for the model."
            )
        if not (self._has_text or model_file):
            raise ClustlmError(
                "data.train is not set. Add data.train=...; only lm=file, or a mixture of files, "
                "can do without."
            )
        self.hold_out = (
            ("dev", "test") if hold_out and self._has_text and not self._is_counted else ()
        )
        self._has_tokens = not {"train", "tags"}.isdisjoint(needs) and not self._is_counted
        self._only_bigrams = not (
            hold_out
            or self._has_tokens
            or self._is_counted
            or "ngrams" in needs
            or self.sources.dev
            or self.sources.test
        )
        reading = sorted(
            (k, v) for k, v in data.items() if k not in ("train", "dev", "test", "tagger")
        )
        self._recipe = (reading, hold_out, self._has_tokens)
        self._cache = Cache(None if model_file else cache)

    def __repr__(self) -> str:
        return f"Text({self.sources.train.name!r}, {self.vocabulary})"

    @classmethod
    def of(cls, train: Corpus) -> "Text":
        """Tokens that are in memory already."""
        return cls({}, train.device, needs=["train"])._holding(Dataset(train, None, None))

    def to(self, device: torch.device) -> "Text":
        """The same text on another device."""
        return self if device == self.device else self._holding(to_device(self.dataset, device))

    def on(self, vocabulary: Vocabulary) -> "Text":
        """The same text over another vocabulary."""
        dev, test = (part and part.on(vocabulary) for part in (self.dev, self.test))
        return self._holding(Dataset(self.train.on(vocabulary), dev, test))

    @cached_property
    def whole(self) -> "Text":
        """The text of a refit, whose training part holds the held-out parts too."""
        return self._made_of(self._parts.whole())

    def without_end(self) -> tuple["Text", Corpus]:
        """The text without the last twentieth of its sentences, and those sentences."""
        if self._has_tokens:
            rest, end = without_end(self.train)
            return self._holding(Dataset(rest, None, None)), end
        first, last = (
            replace(self._parts, streams={"train": part})
            for part in split_end(self._parts.given["train"])
        )
        end = last.dataset(self.word_list, self.vocabulary).train
        return self._made_of(first), replace(
            to_device(end, self.device), vocabulary=self.vocabulary
        )

    def inputs(
        self,
        seed: int,
        progress: Progress,
        *,
        with_test: bool = False,
        dev: Sentences | None = None,
    ) -> Inputs:
        """What a method may ask for by name. A given `dev` text replaces the data set's own."""
        available = {
            "train": self._has_text and not self._is_counted,
            "bigrams": self._has_text,
            "ngrams": self._has_text,
            "dev": self.hold_out or self.sources.dev,
            "test": with_test and (self.hold_out or self.sources.test),
            "tags": (self._has_own_tags and not self._is_counted) or self.tagger != "none",
        }
        names = ["vocabulary", "device", "encoding", "read_text", *filter(available.get, available)]
        inputs: dict[str, Callable[[], Any]] = {
            name: partial(getattr, self, name) for name in names
        }
        if dev is not None:
            is_file = isinstance(dev, os.PathLike)
            held_out = (
                self._read(self._like_train(dev)) if is_file else corpus_of(dev, self.vocabulary)
            )
            inputs["dev"] = lambda: held_out
        # A step whose own keys are called `dev` and `test` asks for `dev_text` and `test_text`.
        inputs |= {f"{name}_text": inputs[name] for name in inputs.keys() & {"dev", "test"}}
        return inputs | {"seed": lambda: seed, "progress": lambda: progress}

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the content of a file, or the way to read it, does."""
        parts = (self.sources.train, self.sources.dev, self.sources.test)
        files = [part.files if part else () for part in parts]
        files.append(tokenizer_files(self._data.get("tokenizer")))
        return fingerprint(self._recipe, [*files, self.word_list.files()])

    @cached_property
    def dataset(self) -> Dataset:
        """All parts. The training corpus is empty unless a step needs its tokens."""

        def make() -> Dataset:
            counted = self._counted.vocabulary if self._is_counted else None
            # Once the tokens are in memory, only a refit has a use for their temporary file.
            parts = self._read_parts() if self._has_tokens and not self.refits else self._parts
            given = self.vocabulary if self.model_file else None
            made = parts.dataset(
                self.word_list, given, counted=counted, with_train=self._has_tokens
            )
            dropped = () if self._has_own_tags else ("tag", "coarse")
            factors = {name: f for name, f in made.train.factors.items() if name not in dropped}
            return replace(made, train=replace(made.train, factors=factors))

        return self._load("dataset", make)

    @cached_property
    def ngrams(self) -> Corpus | CountedText:
        """The source of n-gram counts: the tokens if they are in memory, else a `CountedText`."""
        if self._has_tokens:
            return self.train
        vocabulary = self.vocabulary

        def events(order: int) -> Iterable[Events]:
            if self._is_counted:
                return self._counted.on(vocabulary).events(order)
            return CountedText.of_tokens(
                vocabulary, self._parts.training_tokens(vocabulary)
            ).events(order)

        def keep(order: int, count: Callable[[], NGramCounts]) -> NGramCounts:
            with self._working("counting"):
                return self._cache.get(lambda: f"{order}-grams-{self.fingerprint}", count)

        return CountedText(vocabulary, events, keep)

    @cached_property
    def stored_model(self) -> LanguageModel:
        """The model of `model_file`, over its own vocabulary. A mixture is not tuned yet."""
        assert self.model_file
        inputs = {"device": lambda: self.device, "encoding": lambda: self.encoding}
        with self._working("loading"):
            if row_of(self.model_file).stored:
                return build(self.model_file, inputs)
            parts = [build(step, inputs) for step in stored_steps(self.model_file)]
            return mix_models(parts, [1] * len(parts), None)

    @property
    def train(self) -> Corpus:
        """The training text."""
        return self.dataset.train

    @property
    def dev(self) -> Corpus | None:
        """The held-out text, for tuning."""
        return None if self._only_bigrams else self.dataset.dev

    @property
    def test(self) -> Corpus | None:
        """The test text."""
        return None if self._only_bigrams else self.dataset.test

    @property
    def vocabulary(self) -> Vocabulary:
        """The one vocabulary of all parts and models."""
        if self.model_file:
            return self.stored_model.vocabulary
        return self.bigrams.vocabulary if self._only_bigrams else self.train.vocabulary

    @cached_property
    def bigrams(self) -> Bigrams:
        """The training text's bigram counts."""
        if self._only_bigrams:
            with self._reading():
                return self._load("streamed", lambda: stream_bigrams(self.sources, self.word_list))
        # Count files may be pruned. `_listed_bigrams` allows that, whereas `ngrams` would refuse
        # them.
        if isinstance(self.sources, CountFiles):
            return self._on_vocabulary("bigrams", lambda: self._listed_bigrams.on(self.vocabulary))
        text = self.ngrams
        return self._on_vocabulary(
            "bigrams", lambda: count_bigrams(text) if isinstance(text, Corpus) else Bigrams.of(text)
        )

    @cached_property
    def tags(self) -> Membership:
        """P(tag | word), from the training text's own tags, or else from the tagger."""
        if self._has_own_tags:
            return lexicon(self.train)
        progress = self._terminal.advance if self._terminal else silent
        tag = partial(tag_words, self.vocabulary, self.tagger, progress, self._tag_ending)
        return self._on_vocabulary(f"tags-{self.tagger}", tag)

    def read_text(self, paths: str | list[str]) -> Corpus:
        """More plain text, read as the data is and with the run's vocabulary."""
        shared = self._data.keys() & {"tokenize", "tokenizer", "lowercase", "encoding"}
        reading = {key: self._data[key] for key in shared}
        return self._read(text(paths, **reading))

    def findings(self, uses_tags: bool) -> Findings:
        """The data's size, and what a reader must know to compare perplexities."""
        vocabulary = self.vocabulary
        sentences, tokens = int(vocabulary.counts[0]), int(vocabulary.counts.sum())
        notes = [
            f"Training text: {self.sources.train.name}, {tokens - sentences:,} words in "
            f"{sentences:,} sentences.",
            f"Vocabulary: {len(vocabulary):,} words with </s> and <unk>. {self._unknown_words()}",
        ]
        if self.model_file:
            paths = " + ".join(step["path"] for step in stored_steps(self.model_file))
            notes[0] = f"Model: {paths}, with its own vocabulary."
        elif self.refits:
            words = int(self.whole.vocabulary.counts[1:].sum())
            notes[0] += f" The saved and exported model was then refitted on all {words:,} words."
        elif not self._only_bigrams and (taken := self.dataset.held_out_words):
            share = taken / (taken + tokens - sentences)
            notes[0] += (
                f" {100 * share:.2g}% of the text was held out, and is not in the model: "
                "refit=true adds it."
            )
        metrics: dict[str, Any] = {"vocabulary_size": len(vocabulary), "device": str(self.device)}
        if self.test:
            metrics["oov_rate"] = self.dataset.oov_rate["test"]
            notes[-1] += f" {metrics['oov_rate']:.2%} of the test words are outside the vocabulary."
            notes += self.dataset.warnings
        if uses_tags and "tags" in self.inputs(0, silent):
            own = self._has_own_tags
            origin = "the training text's own" if own else f"HanTa's ({self.tagger}), word by word"
            notes.append(f"Tags: {origin}; {len(self.tags.names) - 1} of them.")
            notes[-1] += " data.retag=true uses the tagger's." * (own and self.tagger != "none")
        return Findings(metrics, notes=(*notes, f"Device: {self.device}."))

    def _unknown_words(self) -> str:
        if self.vocabulary.trains_unknown:
            return "Other words count as <unk>, which is trained and scored like any word."
        if self.word_list.vocabulary == "closed" and not self.model_file:
            return "It is closed over all parts of the text, so every word is scored."
        return "Other words are left out of every perplexity, but stay in the history."

    @cached_property
    def _parts(self) -> Parts:
        return self._read_parts()

    def _read_parts(self) -> Parts:
        sources = replace(self.sources, train=NO_TEXT) if self._is_counted else self.sources
        spelling = self.vocabulary.spelling if self.model_file else USUAL
        spelling = self._counted.vocabulary.spelling if self._is_counted else spelling
        with self._reading(sources):
            return Parts.read(sources, self.hold_out, self.word_list.lowercase, spelling)

    @cached_property
    def _counted(self) -> CountedText:
        """The count files or the shards, over all their words."""
        if isinstance(files := self.sources, CountFiles):
            vocabulary, lowercase = self._listed_bigrams.vocabulary, self.word_list.lowercase
            return CountedText(vocabulary, partial(read_ngrams, files, vocabulary, lowercase))
        progress = self._terminal.advance if self._terminal else silent
        return count_shards(self._data, self.sources.train.files, self._shards, progress)

    @cached_property
    def _listed_bigrams(self) -> Bigrams:
        assert isinstance(self.sources, CountFiles)
        with self._reading():
            return read_counts(self.sources, WordList(lowercase=self.word_list.lowercase))

    def _twin(self) -> "Text":
        """A copy with the same settings, but without the cached corpora, counts and tags."""
        twin = copy.copy(self)
        for made in ("dataset", "ngrams", "bigrams", "tags", "whole"):
            vars(twin).pop(made, None)
        # The twin's text differs, so it must not read the original's counts from the disk cache.
        twin._cache, twin._only_bigrams = Cache(None), False
        return twin

    def _holding(self, dataset: Dataset) -> "Text":
        twin = self._twin()
        twin.dataset, twin.device, twin._has_tokens = dataset, dataset.train.device, True
        return twin

    def _made_of(self, parts: Parts) -> "Text":
        twin = self._twin()
        twin._parts = parts
        return twin

    def _like_train(self, path: os.PathLike[str]) -> Sources:
        is_files = self._data.get("train")
        return build(self._data | {"train": path}, {}) if is_files else text(path)

    def _read(self, sources: Sources) -> Corpus:
        only = Sources(sources.layout, sources.train)
        corpus = read_dataset(only, self.word_list, hold_out=(), vocabulary=self.vocabulary).train
        return replace(to_device(corpus, self.device), vocabulary=self.vocabulary)

    def _working(self, stage: str) -> Any:
        return self._terminal.working(stage) if self._terminal else nullcontext()

    def _reading(self, sources: Sources | None = None) -> Any:
        sources = sources or self.sources
        files = [
            file
            for part in (sources.train, sources.dev, sources.test)
            if part
            for file in part.files
        ]
        return self._terminal.reading(files) if self._terminal else nullcontext()

    def _load(self, name: str, make: Callable[[], T]) -> T:
        with self._working("counting" if name == "bigrams" else "reading"):
            return to_device(
                self._cache.get(lambda: f"{name}-{self.fingerprint}", make), self.device
            )

    def _on_vocabulary(self, name: str, make: Callable[[], T]) -> T:
        """Like `_load`, for a value that must refer to the run's own `Vocabulary` object."""
        vocabulary = self.vocabulary
        return replace(self._load(name, make), vocabulary=vocabulary)  # type: ignore[type-var]
