"""Reading a data set, in the form that its methods need."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, TypeVar

import torch

from clustlm.core import ClustlmError, Corpus, Step, Vocabulary
from clustlm.core.sparse import sum_by
from clustlm.counts.bigrams import Bigrams, count_pairs
from clustlm.counts.ngrams import CountedText
from clustlm.data.count_files import read_counts, read_ngrams
from clustlm.data.dataset import Dataset, Parts
from clustlm.data.sources import NO_TEXT, Sources
from clustlm.data.word_list import WordList
from clustlm.methods.data import Data
from clustlm.text.words.records import Records

T = TypeVar("T")

Form = Literal["corpus", "tokens", "stream", "bigrams", "counts"]
"""How the training text is held.

- `corpus`: it was given as a `Corpus`, so there is nothing to read.
- `tokens`: in memory, as most models need it.
- `stream`: in a temporary file, which each count goes through.
- `bigrams`: it is counted as it is read, and only the bigrams are kept. That suffices to cluster.
- `counts`: there is no text, only n-gram counts from files or from shards.
"""


class Keeper:
    """Hooks around slow reading and counting. This base class shows and caches nothing.

    A run uses the subclass `RunKeeper`, which shows progress and caches the results.
    """

    cache: str | None = None
    """The cache folder, or None to cache nothing."""

    def keep(self, name: str, stage: str, make: Callable[[], T]) -> T:
        """The value called `name`, which `make` works out."""
        return make()

    def reading(self, sources: Sources) -> AbstractContextManager[Any]:
        """The context in which these files are read."""
        return nullcontext()

    def advance(self, step: Step) -> None:
        """Take note of progress."""


@dataclass(frozen=True, eq=False)
class TextReader:
    """Reads the files of a data set on request. It reads each once, because it may be a pipe."""

    sources: Sources
    form: Form
    keys: Data = field(default_factory=Data)
    keeper: Keeper = field(default_factory=Keeper)
    known: Vocabulary | None = None
    """The vocabulary of an existing model. With None, the text gets one of its own."""
    count_shards: Callable[[], CountedText] | None = None
    """Counts the training files in separate jobs. With None, `counts` are read from those files."""

    def __post_init__(self) -> None:
        keys = self.keys
        if (keys.retag or keys.tag_ending) and (keys.tagger == "none" or self.has_own_tags):
            raise ClustlmError(
                "data.retag and data.tag_ending are for a tagger. Set data.tagger, and on tagged "
                "text also data.retag=true."
            )

    @property
    def has_tokens(self) -> bool:
        """Whether the training tokens are held in memory."""
        return self.form in ("corpus", "tokens")

    @property
    def has_own_tags(self) -> bool:
        """Whether the tags come from the text's own annotation rather than from the tagger."""
        return bool(self.sources.reading.factors) and not self.keys.retag

    def offers(self, *, with_test: bool = True) -> list[str]:
        """The inputs that the text will give to a method. This reads nothing."""
        sources, has_train = self.sources, self.sources.train is not NO_TEXT
        is_offered = {
            **dict.fromkeys(("vocabulary", "read_text"), True),
            **dict.fromkeys(("bigrams", "ngrams"), has_train),
            "train": self.has_tokens and has_train,
            "tags": self.has_tokens if self.has_own_tags else self.keys.tagger != "none",
            # A step whose own keys are called `dev` and `test` asks for `dev_text` and `test_text`.
            **dict.fromkeys(("dev", "dev_text"), sources.hold_out or sources.dev),
            **dict.fromkeys(
                ("test", "test_text"), with_test and (sources.hold_out or sources.test)
            ),
        }
        return [*filter(is_offered.get, is_offered)]

    def dataset(self, parts: Parts | None = None, vocabulary: Vocabulary | None = None) -> Dataset:
        """The data set's own parts or the given `parts`, over its own vocabulary or the given one.

        The training corpus is empty unless the form `has_tokens`.
        """
        if self.form == "bigrams" and not vocabulary:
            return Dataset(Corpus.from_documents([], self.bigrams.vocabulary), None, None)
        parts, counted = parts or self.parts, self.counted.vocabulary if self.counted else None
        vocabulary = vocabulary or self.known or parts.vocabulary(self._word_list, counted)
        made = parts.dataset(vocabulary, with_train=self.has_tokens)
        dropped = () if self.has_own_tags else ("tag", "coarse")
        factors = {name: f for name, f in made.train.factors.items() if name not in dropped}
        return replace(made, train=replace(made.train, factors=factors))

    @cached_property
    def parts(self) -> Parts:
        """The texts, split into training, held-out and test parts."""
        sources = replace(self.sources, train=NO_TEXT) if self.counted else self.sources
        known = self.counted.vocabulary if self.counted else self.known
        with self.keeper.reading(sources):
            return Parts.read(sources, sources.hold_out, known)

    @cached_property
    def counted(self) -> CountedText | None:
        """In the form `counts`, those counts with all their words, before the word list applies."""
        if self.form != "counts":
            return None
        if self.count_shards:
            return self.count_shards()
        vocabulary = self.bigrams.vocabulary
        return CountedText(vocabulary, partial(read_ngrams, self.sources, vocabulary))

    @cached_property
    def bigrams(self) -> Bigrams:
        """The bigrams that count files list, or else those of the text, counted as it is read."""
        with self.keeper.reading(self.sources):
            if self.form == "counts":
                return read_counts(self.sources)
            count = partial(stream_bigrams, self.sources, self._word_list)
            return self.keeper.keep("streamed", "reading", count)

    @property
    def _word_list(self) -> WordList:
        return WordList(self.keys.vocabulary, self.keys.max_words, self.keys.min_count)


def stream_bigrams(sources: Sources, word_list: WordList = WordList()) -> Bigrams:
    """Count the training text as it is read, in memory that grows with distinct bigrams only."""
    records = Records(sources.reading)
    chunks = (torch.from_numpy(chunk.tokens) for chunk in records.read(sources.train))
    first, second, counts = count_pairs((chunk.roll(1), chunk) for chunk in chunks)
    record_counts = sum_by(second, counts, len(records.words))
    vocabulary = word_list.choose(records.words, record_counts.tolist(), records.reading)
    word_of = vocabulary.encode(records.words)
    return Bigrams.from_pairs(vocabulary, word_of[first], word_of[second], counts)
