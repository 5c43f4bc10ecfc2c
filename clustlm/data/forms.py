"""A data set that is read and counted when a method first needs it, and then kept.

`Text` is the base class. The training text comes in one of three forms: `Tokens` in memory, a
`Streamed` text that waits in a temporary file, or `Counted` n-grams with no text at all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, ClassVar, TypeVar

import torch

from clustlm.core import ClustlmError, Corpus, Membership, Progress, Step, Vocabulary, to_device
from clustlm.core.sparse import sum_by
from clustlm.core.spelling import START
from clustlm.counts.bigrams import Bigrams, count_bigrams, count_pairs
from clustlm.counts.ngrams import CountedText, Events, NGramCounts
from clustlm.data.count_files import read_counts, read_ngrams
from clustlm.data.dataset import Dataset, Parts
from clustlm.data.holding_out import split_end, without_end
from clustlm.data.sentences import Sentences, corpus_of
from clustlm.data.sources import NO_TEXT, Sources
from clustlm.data.tags import lexicon, tag_words
from clustlm.data.word_list import WordList
from clustlm.methods.build import Inputs
from clustlm.methods.data import Data
from clustlm.text.paths import Paths, find_files
from clustlm.text.reading import Reading
from clustlm.text.words.records import Records

T = TypeVar("T")


class Keeper:
    """Hooks around the slow work of a `Text`. This base class shows and caches nothing.

    A run uses the subclass `RunKeeper`, which shows progress and caches the results.
    """

    def keep(self, name: str, stage: str, make: Callable[[], T]) -> T:
        """The value called `name`, which `make` works out."""
        return make()

    def reading(self, sources: Sources) -> AbstractContextManager[Any]:
        """The context in which these files are read."""
        return nullcontext()

    def advance(self, step: Step) -> None:
        """Take note of progress."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Text(ABC):
    """The data set of the step `data`. A run's jobs share one, and `clustlm.read` returns one."""

    sources: Sources
    device: torch.device
    keys: Data = field(default_factory=Data)
    hold_out: tuple[str, ...] = ()
    """The parts to take from the training text if they are not given."""
    known: Callable[[], Vocabulary] | None = None
    """Returns the vocabulary of an existing model. With None, the text builds its own."""
    keeper: Keeper = field(default_factory=Keeper)
    given_parts: Parts | None = None
    """Parts to use instead of reading `sources`: the same text split anew, as for a refit."""
    more_words: tuple[str, ...] = ()
    """Extra words for the vocabulary, which do not occur in the training text."""
    has_tokens: ClassVar[bool] = False

    def __post_init__(self) -> None:
        keys = self.keys
        if (keys.retag or keys.tag_ending) and (keys.tagger == "none" or self.has_own_tags):
            raise ClustlmError(
                "data.retag and data.tag_ending are for a tagger. Set data.tagger, and on tagged "
                "text also data.retag=true."
            )

    def __repr__(self) -> str:
        return f"Text({self.sources.train.name!r}, {self.vocabulary})"

    @property
    @abstractmethod
    def ngrams(self) -> Corpus | CountedText:
        """What n-grams are counted from."""

    @abstractmethod
    def without_end(self) -> tuple["Text", Corpus]:
        """The text without the last twentieth of its sentences, and those sentences."""

    @cached_property
    def whole(self) -> "Text":
        """The text of a refit, whose training part holds the held-out parts too."""
        return replace(self, given_parts=self._parts.whole())

    @cached_property
    def dataset(self) -> Dataset:
        """All parts. The training corpus is empty unless the text `has_tokens`."""

        def make() -> Dataset:
            vocabulary = self.known() if self.known else self._choose_words()
            vocabulary = vocabulary.with_words(self.more_words) if self.more_words else vocabulary
            made = self._parts.dataset(vocabulary, with_train=self.has_tokens)
            dropped = () if self.has_own_tags else ("tag", "coarse")
            factors = {name: f for name, f in made.train.factors.items() if name not in dropped}
            return replace(made, train=replace(made.train, factors=factors))

        return to_device(self._keep("dataset", "reading", make), self.device)

    @property
    def train(self) -> Corpus:
        """The training text."""
        return self.dataset.train

    @property
    def dev(self) -> Corpus | None:
        """The held-out text, for tuning."""
        return self.dataset.dev

    @property
    def test(self) -> Corpus | None:
        """The test text."""
        return self.dataset.test

    @property
    def vocabulary(self) -> Vocabulary:
        """The one vocabulary of all parts and models."""
        return self.known() if self.known else self.train.vocabulary

    @cached_property
    def bigrams(self) -> Bigrams:
        """The training text's bigram counts."""
        return self._over_own_words("bigrams", "counting", self._count_bigrams)

    @property
    def has_own_tags(self) -> bool:
        """Whether the tags come from the text's own annotation rather than from the tagger."""
        return bool(self.sources.reading.factors) and not self.keys.retag

    @cached_property
    def tags(self) -> Membership:
        """P(tag | word), from the training text's own tags, or else from the tagger."""
        if self.has_own_tags:
            return lexicon(self.train)
        tagger, ending = self.keys.tagger, self.keys.tag_ending
        tag = partial(tag_words, self.vocabulary, tagger, self.keeper.advance, ending)
        return self._over_own_words(f"tags-{tagger}", "reading", tag)

    @property
    def word_list(self) -> WordList:
        """The rule that picks the vocabulary."""
        return WordList(self.keys.vocabulary, self.keys.max_words, self.keys.min_count)

    def to(self, device: torch.device) -> "Text":
        """The same text on another device."""
        return self if device == self.device else self._changed(device=device)

    def with_words(self, words: Iterable[str]) -> "Text":
        """The same text with `words` added to its vocabulary.

        Training words that the word list excluded are not added back.
        """
        lacking = set(words) - self.vocabulary.index.keys() - {START}
        cut = self._parts.word_counts("train").keys() if lacking else set()
        if not (more := tuple(lacking - cut)):
            return self
        return self._changed(more_words=self.more_words + more)

    def read_text(self, paths: Paths) -> Corpus:
        """More plain text, read as the data is and over its vocabulary."""
        like = replace(self.sources.reading, layout="text", field=Reading.field)
        return corpus_of(find_files(paths), self.vocabulary, like)

    def inputs(
        self,
        seed: int,
        progress: Progress,
        *,
        with_test: bool = False,
        dev: Sentences | None = None,
    ) -> Inputs:
        """The inputs that a method may ask for by name. A given `dev` replaces the data set's."""
        sources, reading = self.sources, self.sources.reading
        available = {
            **dict.fromkeys(("bigrams", "ngrams"), sources.train is not NO_TEXT),
            "train": self.has_tokens and sources.train is not NO_TEXT,
            "dev": self.hold_out or sources.dev,
            "test": with_test and (self.hold_out or sources.test),
            "tags": self.has_tokens if self.has_own_tags else self.keys.tagger != "none",
        }
        names = ["vocabulary", "device", "read_text", *filter(available.get, available)]
        inputs: dict[str, Callable[[], Any]] = {n: partial(getattr, self, n) for n in names}
        if dev is not None:  # a file is laid out as the user's training files are
            like = replace(reading, layout="text") if sources.train.is_prepared else reading
            held_out = corpus_of(dev, self.vocabulary, like)
            inputs["dev"] = lambda: held_out
        # A step whose own keys are called `dev` and `test` asks for `dev_text` and `test_text`.
        inputs |= {f"{name}_text": inputs[name] for name in inputs.keys() & {"dev", "test"}}
        fixed = {"seed": seed, "progress": progress, "encoding": reading.encoding}
        return inputs | {name: partial(fixed.get, name) for name in fixed}

    def forget_counts(self) -> None:
        """Free any n-gram counts that were kept for further models."""
        if isinstance(counted := vars(self).get("ngrams"), CountedText):
            counted.forget()

    @cached_property
    def _parts(self) -> Parts:
        with self.keeper.reading(self.sources):
            known = self.known() if self.known else None
            return self.given_parts or Parts.read(self.sources, self.hold_out, known)

    def _changed(self, **fields: Any) -> "Text":
        """A copy that shares what has been read, because a pipe cannot be read again."""
        copy = replace(self, **fields)
        if "_parts" in vars(self):
            vars(copy)["_parts"] = self._parts
        return copy

    def _choose_words(self) -> Vocabulary:
        return self._parts.vocabulary(self.word_list)

    def _count_bigrams(self) -> Bigrams:
        text = self.ngrams
        return count_bigrams(text) if isinstance(text, Corpus) else Bigrams.of(text)

    def _keep(self, name: str, stage: str, make: Callable[[], T]) -> T:
        return self.keeper.keep(f"whole-{name}" if self.given_parts else name, stage, make)

    def _over_own_words(self, name: str, stage: str, make: Callable[[], Any]) -> Any:
        """Like `_keep`, but the value is moved to our device and shares our vocabulary object.

        A value loaded from the cache would otherwise have its own copy of the vocabulary.
        """
        vocabulary = self.vocabulary
        return replace(to_device(self._keep(name, stage, make), self.device), vocabulary=vocabulary)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tokens(Text):
    """A text whose training tokens are in memory, as most models need them."""

    held: Dataset | None = None
    """The tokens, if they are not to be read from `sources`."""
    has_tokens: ClassVar[bool] = True

    @cached_property
    def dataset(self) -> Dataset:
        """All parts."""
        return to_device(self.held, self.device) if self.held else super().dataset

    @property
    def ngrams(self) -> Corpus:
        """The tokens."""
        return self.train

    def with_words(self, words: Iterable[str]) -> Text:
        """See `Text.with_words`."""
        if not self.held:
            return super().with_words(words)
        return replace(
            self, held=Dataset(self.train.on(self.vocabulary.with_words(words)), None, None)
        )

    def without_end(self) -> tuple["Tokens", Corpus]:
        """See `Text.without_end`."""
        rest, end = without_end(self.train)
        return replace(self, held=Dataset(rest, None, None)), end


class Streamed(Text):
    """A text that is streamed anew for each count, so that only its n-grams take memory."""

    @cached_property
    def ngrams(self) -> CountedText:
        """The n-grams of any order, counted on request."""

        def keep(order: int, count: Callable[[], NGramCounts]) -> NGramCounts:
            return self._keep(f"{order}-grams", "counting", count)

        return CountedText(self.vocabulary, self._events, keep)

    def without_end(self) -> tuple[Text, Corpus]:
        """See `Text.without_end`."""
        halves = split_end(self._parts.given["train"])
        rest, end = (replace(self._parts, streams={"train": half}) for half in halves)
        held_out = to_device(end.corpus("train", self.vocabulary), self.device)
        return replace(self, given_parts=rest), held_out

    def _events(self, order: int) -> Iterable[Events]:
        tokens = self._parts.training_tokens(self.vocabulary)
        return CountedText.of_tokens(self.vocabulary, tokens).events(order)


class StreamedOnce(Streamed):
    """A text that is only clustered. It is counted as it is read, with no temporary file."""

    @cached_property
    def bigrams(self) -> Bigrams:
        """The training text's bigram counts."""
        with self.keeper.reading(self.sources):
            count = partial(stream_bigrams, self.sources, self.word_list)
            return to_device(self._keep("streamed", "reading", count), self.device)

    @cached_property
    def dataset(self) -> Dataset:
        """Only the vocabulary."""
        return Dataset(Corpus.from_documents([], self.bigrams.vocabulary), None, None)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Counted(Streamed):
    """N-gram counts in place of a training text. A refit adds the n-grams of the dev text."""

    count_shards: Callable[[], CountedText] | None = None
    """Counts the training files in separate jobs. With None, those files hold counts already."""

    def without_end(self) -> tuple[Text, Corpus]:
        """Refuse, because counts have no sentences."""
        raise ClustlmError("Counts have no text to hold out, and this model needs some. Give dev.")

    @cached_property
    def _counted(self) -> CountedText:
        """The counts with all their words, before the word list restricts the vocabulary."""
        if self.count_shards:
            return self.count_shards()
        vocabulary = self._listed_bigrams.vocabulary
        return CountedText(vocabulary, partial(read_ngrams, self.sources, vocabulary))

    @cached_property
    def _listed_bigrams(self) -> Bigrams:
        with self.keeper.reading(self.sources):
            return read_counts(self.sources)

    @cached_property
    def _parts(self) -> Parts:
        sources, counted = replace(self.sources, train=NO_TEXT), self._counted.vocabulary
        with self.keeper.reading(sources):
            return self.given_parts or Parts.read(sources, (), counted)

    def _choose_words(self) -> Vocabulary:
        return self._parts.vocabulary(self.word_list, self._counted.vocabulary)

    def _events(self, order: int) -> Iterable[Events]:
        return chain(self._counted.on(self.vocabulary).events(order), super()._events(order))

    def _count_bigrams(self) -> Bigrams:
        if self.count_shards or self.given_parts:
            return super()._count_bigrams()
        return self._listed_bigrams.on(self.vocabulary)  # unlike `ngrams`, these may be pruned


def stream_bigrams(sources: Sources, word_list: WordList = WordList()) -> Bigrams:
    """Count the training text as it is read, in memory that grows with distinct bigrams only."""
    records = Records(sources.reading)
    chunks = (torch.from_numpy(chunk.tokens) for chunk in records.read(sources.train))
    first, second, counts = count_pairs((chunk.roll(1), chunk) for chunk in chunks)
    record_counts = sum_by(second, counts, len(records.words))
    vocabulary = word_list.choose(records.words, record_counts.tolist(), records.reading)
    word_of = vocabulary.encode(records.words)
    return Bigrams.from_pairs(vocabulary, word_of[first], word_of[second], counts)
