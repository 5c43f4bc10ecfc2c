"""The data of a run: read and counted when first needed, and then kept on the run's device."""

import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import torch

from clustlm.config.check import TARGET, Settings
from clustlm.core.classes import Membership
from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.findings import Findings
from clustlm.core.values import to_device
from clustlm.core.vocabulary import Vocabulary
from clustlm.corpus.dataset import Dataset, read_dataset
from clustlm.corpus.sources import NO_TEXT, CountFiles, Sources, text
from clustlm.corpus.tags import lexicon, tag_words
from clustlm.corpus.word_list import WordList
from clustlm.counts.bigrams import Bigrams, count_bigrams, stream_bigrams
from clustlm.lm.model import LanguageModel
from clustlm.pipeline.cache import Cache, fingerprint
from clustlm.pipeline.calling import call
from clustlm.report.terminal import Terminal

T = TypeVar("T")


class Inputs:
    """Every job of a run shares these.

    With `hold_out`, missing dev and test parts are taken from the training text. Without
    `needs_tokens`, the text is counted as it streams by if nothing else is to be read.
    `model_file` is the step `lm=file` of a run that trains nothing: the text is then read with
    that model's vocabulary.
    """

    def __init__(
        self,
        settings: Settings,
        device: torch.device,
        terminal: Terminal,
        *,
        hold_out: bool,
        needs_tokens: bool,
        model_file: Settings | None = None,
    ) -> None:
        self.device, self.terminal, self.model_file = device, terminal, model_file
        keys = dict(settings["data"])
        self.tagger = keys.pop("tagger")
        self.encoding: str | None = keys.get("encoding")
        rule = [f.name for f in dataclasses.fields(WordList) if f.name != "encoding"]
        self.word_list = WordList(**{key: keys.pop(key) for key in rule}, encoding=self.encoding)
        self.sources: Sources = call(keys, (), str)
        self._reading = {key: keys[key] for key in keys.keys() & {"tokenize", "encoding"}}
        self.has_text = self.sources.train is not NO_TEXT
        if isinstance(self.sources, CountFiles) and hold_out:
            raise ClustlmError(
                "data=counts can only be clustered: a model needs text. Add lm=none."
            )
        if not (self.has_text or model_file):
            raise ClustlmError(
                "data.train is not set. Add data.train=...; only lm=file alone can do without."
            )
        self.hold_out = ("dev", "test") if hold_out and self.has_text else ()
        self.streams = not (hold_out or needs_tokens or self.sources.dev or self.sources.test)
        self.streams |= isinstance(self.sources, CountFiles)
        self._recipe = (
            keys[TARGET],
            keys.get("tokenize"),
            self.encoding,
            self.word_list,
            hold_out,
        )
        self._cache = Cache(None if model_file else settings["cache"])

    @cached_property
    def fingerprint(self) -> str:
        """Changes whenever the content of a file, or the way to read it, does."""
        parts = (self.sources.train, self.sources.dev, self.sources.test)
        files = [part.files if part else () for part in parts]
        return fingerprint(self._recipe, [*files, self.word_list.files()])

    @property
    def offered(self) -> set[str]:
        """What a step may ask for by name."""
        available = {
            "train": self.has_text and not isinstance(self.sources, CountFiles),
            "bigrams": self.has_text,
            "dev": self.hold_out or self.sources.dev,
            "test": self.hold_out or self.sources.test,
            "tags": self.sources.layout.factors or self.tagger != "none",
        }
        available |= {"dev_text": available["dev"], "test_text": available["test"]}
        always = {"vocabulary", "encoding", "read_text"}
        return always | {name for name, ok in available.items() if ok}

    @cached_property
    def dataset(self) -> Dataset:
        """All parts, as tokens."""
        given = self.vocabulary if self.model_file else None
        read = partial(read_dataset, self.sources, self.word_list, hold_out=self.hold_out)
        return self._load("dataset", lambda: read(vocabulary=given))

    @cached_property
    def stored_model(self) -> LanguageModel:
        """The model of `model_file`, over its own vocabulary."""
        assert self.model_file
        with self.terminal.working("loading"):
            return call(self.model_file, {"device", "encoding"}, partial(getattr, self))

    @property
    def train(self) -> Corpus:
        """The training text."""
        return self.dataset.train

    @property
    def dev(self) -> Corpus | None:
        """The held-out text, for tuning."""
        return None if self.streams else self.dataset.dev

    @property
    def test(self) -> Corpus | None:
        """The test text."""
        return None if self.streams else self.dataset.test

    # For a step whose own keys are called `dev` and `test`.
    dev_text, test_text = dev, test

    @property
    def vocabulary(self) -> Vocabulary:
        """The one vocabulary of all parts and models."""
        if self.model_file:
            return self.stored_model.vocabulary
        return self.bigrams.vocabulary if self.streams else self.train.vocabulary

    @cached_property
    def bigrams(self) -> Bigrams:
        """The training text's bigram counts."""
        if isinstance(self.sources, CountFiles):
            from clustlm.formats.counts import read_counts

            return self._load("counts", partial(read_counts, self.sources, self.word_list))
        if self.streams:
            return self._load("streamed", lambda: stream_bigrams(self.sources, self.word_list))
        return self._on_vocabulary("bigrams", lambda: count_bigrams(self.train))

    @cached_property
    def tags(self) -> Membership:
        """P(tag | word), from the training text's own tags, or else from the tagger."""
        if self.sources.layout.factors:
            return lexicon(self.train)
        return self._on_vocabulary(
            f"tags-{self.tagger}",
            lambda: tag_words(self.vocabulary, self.tagger, self.terminal.advance),
        )

    def read_text(self, paths: str | list[str]) -> Corpus:
        """More plain text, read as the data is and with the run's vocabulary."""
        sources, vocabulary = text(paths, **self._reading), self.vocabulary
        corpus = read_dataset(sources, self.word_list, hold_out=(), vocabulary=vocabulary).train
        return dataclasses.replace(to_device(corpus, self.device), vocabulary=vocabulary)

    def findings(self) -> Findings:
        """The data's size, and what a reader must know to compare perplexities."""
        vocabulary = self.vocabulary
        sentences, tokens = int(vocabulary.counts[0]), int(vocabulary.counts.sum())
        notes = [
            f"Training text: {self.sources.train.name}, {tokens - sentences:,} words in "
            f"{sentences:,} sentences.",
            f"Vocabulary: {len(vocabulary):,} words with </s> and <unk>. {self._unknown_words()}",
        ]
        if self.model_file:
            notes[0] = f"Model: {self.model_file['path']}, with its own vocabulary."
        metrics: dict[str, float] = {"vocabulary_size": len(vocabulary)}
        if "dataset" in vars(self) and self.test:
            metrics["oov_rate"] = self.dataset.oov_rate["test"]
            notes[-1] += f" {metrics['oov_rate']:.2%} of the test words are outside the vocabulary."
        if "tags" in vars(self):
            own = self.sources.layout.factors
            origin = "the training text's own" if own else f"HanTa's ({self.tagger}), word by word"
            notes.append(f"Tags: {origin}; {len(self.tags.names) - 1} of them.")
        return Findings(metrics, notes=tuple(notes))

    def _unknown_words(self) -> str:
        if self.vocabulary.trains_unknown:
            return "Other words count as <unk>, which is trained and scored like any word."
        if self.word_list.vocabulary == "closed" and not self.model_file:
            return "It is closed over all parts of the text, so every word is scored."
        return "Other words are left out of every perplexity, but stay in the history."

    def _load(self, name: str, make: Callable[[], T]) -> T:
        with self.terminal.working("counting" if name == "bigrams" else "reading"):
            return to_device(
                self._cache.get(lambda: f"{name}-{self.fingerprint}", make), self.device
            )

    def _on_vocabulary(self, name: str, make: Callable[[], T]) -> T:
        """Like `_load`, for a value that must share the run's very `Vocabulary`."""
        vocabulary = self.vocabulary
        return dataclasses.replace(self._load(name, make), vocabulary=vocabulary)  # type: ignore[type-var]
