"""A data set that has been read, and the inputs that it gives to the methods."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import torch

from clustlm.core import ClustlmError, Corpus, Membership, Progress, Vocabulary, to_device
from clustlm.core.spelling import START
from clustlm.counts.bigrams import Bigrams, count_bigrams
from clustlm.counts.ngrams import CountedText, NGramCounts
from clustlm.data.dataset import Dataset, Parts
from clustlm.data.holding_out import split_end, without_end
from clustlm.data.reader import TextReader
from clustlm.data.sentences import Sentences, corpus_of, sources_of
from clustlm.data.tags import lexicon, tag_words
from clustlm.methods.build import Inputs
from clustlm.text.paths import Paths, find_files
from clustlm.text.reading import Reading

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Text:
    """The result of the step `data`. A run's jobs share one, and `clustlm.read` returns one."""

    reader: TextReader
    dataset: Dataset
    parts: Parts | None = None
    """The reader's text split in another way, as for a refit. None is the reader's own split."""

    @classmethod
    def read(cls, reader: TextReader, device: torch.device, parts: Parts | None = None) -> "Text":
        """Read a data set, or take it from the reader's cache."""
        make = partial(reader.dataset, parts)
        dataset = make() if reader.form == "bigrams" else _kept(reader, parts, "dataset", make)
        return cls(reader, to_device(dataset, device), parts)

    @classmethod
    def of(cls, corpus: Corpus, like: "Text | None" = None) -> "Text":
        """A corpus as the training text. Any further text is read as that of `like` was."""
        reader = like.reader if like else TextReader(sources_of(""), "corpus")
        return cls(replace(reader, form="corpus"), Dataset(corpus, None, None))

    def __repr__(self) -> str:
        return f"Text({self.reader.sources.train.name!r}, {self.vocabulary})"

    @property
    def train(self) -> Corpus:
        """The training text. It is empty unless the reader `has_tokens`."""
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
        return self.train.vocabulary

    @property
    def device(self) -> torch.device:
        """Where the text and its counts are."""
        return self.vocabulary.device

    @cached_property
    def ngrams(self) -> Corpus | CountedText:
        """What n-grams are counted from: the tokens, or a text that counts any order on request."""
        reader, parts, vocabulary = self.reader, self.parts, self.vocabulary
        if reader.has_tokens:
            return self.train

        def tokens() -> Iterable[torch.Tensor]:
            return (parts or reader.parts).training_tokens(vocabulary)()

        def keep(order: int, count: Callable[[], NGramCounts]) -> NGramCounts:
            return _kept(reader, parts, f"{order}-grams", count, "counting")

        text = CountedText.of_tokens(vocabulary, tokens)
        text = reader.counted.before(text) if reader.counted else text
        return replace(text, keep=keep, home=self.device)

    @cached_property
    def bigrams(self) -> Bigrams:
        """The training text's bigram counts."""
        reader = self.reader

        def count() -> Bigrams:
            if reader.form == "counts" and not (reader.count_shards or self.parts):
                return reader.bigrams.on(self.vocabulary)  # unlike `ngrams`, these may be pruned
            return count_bigrams(self.train) if reader.has_tokens else Bigrams.of(self.ngrams)  # type: ignore[arg-type]

        if reader.form == "bigrams":
            return self._over_our_vocabulary(reader.bigrams)
        return self._over_our_vocabulary(_kept(reader, self.parts, "bigrams", count, "counting"))

    @cached_property
    def tags(self) -> Membership:
        """P(tag | word), from the training text's own tags, or else from the tagger."""
        reader, keys, advance = self.reader, self.reader.keys, self.reader.keeper.advance
        if reader.has_own_tags:
            return lexicon(self.train)
        tag = partial(tag_words, self.vocabulary, keys.tagger, advance, keys.tag_ending)
        return self._over_our_vocabulary(_kept(reader, self.parts, f"tags-{keys.tagger}", tag))

    @cached_property
    def whole(self) -> "Text":
        """The text of a refit, whose training part holds the held-out parts too."""
        return Text.read(self.reader, self.device, self.reader.parts.whole())

    def without_end(self) -> tuple["Text", Corpus]:
        """The text without the last twentieth of its sentences, and those sentences."""
        if self.reader.has_tokens:
            rest, end = without_end(self.train)
            return Text.of(rest, self), end
        if self.reader.counted:
            raise ClustlmError(
                "Counts have no text to hold out, and this model needs some. Give dev."
            )
        parts, vocabulary = self.reader.parts, self.vocabulary
        whole = parts.given["train"]
        first, last = (replace(parts, streams={"train": s}) for s in split_end(whole))
        unseen = vocabulary.words[1 + vocabulary.num_seen :]
        held_out = to_device(last.corpus("train", vocabulary), self.device)
        return Text.read(self.reader, self.device, first).with_words(unseen), held_out

    def to(self, device: torch.device) -> "Text":
        """The same text on another device."""
        is_there = device == self.device
        return self if is_there else replace(self, dataset=to_device(self.dataset, device))

    def with_words(self, words: Iterable[str]) -> "Text":
        """The same text with `words` added to its vocabulary.

        Training words that the word list excluded are not added back.
        """
        if not (lacking := set(words) - self.vocabulary.index.keys() - {START}):
            return self
        if self.reader.form == "corpus":
            return Text.of(self.train.on(self.vocabulary.with_words(lacking)), self)
        lacking -= (self.parts or self.reader.parts).word_counts("train").keys()
        dataset = self.reader.dataset(self.parts, self.vocabulary.with_words(lacking))
        return replace(self, dataset=to_device(dataset, self.device))

    def read_text(self, paths: Paths) -> Corpus:
        """More plain text, read as the data is and over its vocabulary."""
        like = replace(self.reader.sources.reading, layout="text", field=Reading.field)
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
        sources, reading = self.reader.sources, self.reader.sources.reading
        fixed: dict[str, Any] = {"seed": seed, "progress": progress, "encoding": reading.encoding}
        fixed["device"], attributes = self.device, {"dev_text": "dev", "test_text": "test"}
        if dev is not None:  # a file is laid out as the user's training files are
            like = replace(reading, layout="text") if sources.train.is_prepared else reading
            fixed |= dict.fromkeys(("dev", "dev_text"), corpus_of(dev, self.vocabulary, like))
        offered = self.reader.offers(with_test=with_test)
        inputs = {name: partial(getattr, self, attributes.get(name, name)) for name in offered}
        return inputs | {name: partial(fixed.get, name) for name in fixed}

    def count(self, order: int) -> None:
        """Count the n-grams of an order now, if they are cached or slow to read, and keep them."""
        is_kept = self.reader.counted or self.reader.keeper.cache
        if order > 2 and is_kept and isinstance(self.ngrams, CountedText):
            self.ngrams.count_ahead(order)
        elif order == 2:
            _ = self.bigrams

    def forget_counts(self) -> None:
        """Free any n-gram counts that were kept for further models."""
        if isinstance(counted := vars(self).get("ngrams"), CountedText):
            counted.forget()

    def _over_our_vocabulary(self, value: Any) -> Any:
        """`value` on our device. One from the cache would keep its own copy of the vocabulary."""
        return replace(to_device(value, self.device), vocabulary=self.vocabulary)


def _kept(
    reader: TextReader, parts: Parts | None, name: str, make: Callable[[], T], bar: str = "reading"
) -> T:
    """`make()`, through the reader's cache. A refit's values have names of their own there."""
    return reader.keeper.keep(f"whole-{name}" if parts else name, bar, make)
