"""Turning `Sources` into training, held-out and test corpora that share one vocabulary."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from clustlm.core import Corpus, Factor, saved
from clustlm.core.errors import log
from clustlm.core.vocabulary import END, UNKNOWN, SeenPhrases, Vocabulary
from clustlm.core.words.mismatch import LEAST_SHARE, explain_unknown
from clustlm.data.holding_out import split
from clustlm.data.sources import NO_TEXT, Sources
from clustlm.data.spool import Spool, Stream
from clustlm.data.word_list import WordList
from clustlm.text.damage import tolerating_damage
from clustlm.text.words.records import Records


@saved("dataset")
class Dataset:
    """The parts of a data set.

    Only `train` keeps its factors, such as tags, so that no model can use the true annotation of
    the text that it scores.
    """

    train: Corpus
    dev: Corpus | None
    test: Corpus | None
    oov_rate: dict[str, float] = field(default_factory=dict)
    """By part, the share of its words that are outside the vocabulary."""
    held_out_words: int = 0
    """How many words were taken from the training text for the other parts."""
    test_lines: Tensor | None = None
    """The `lines` of `test`, which a corpus does not keep when it is saved."""
    warnings: tuple[str, ...] = ()
    """A warning if some parts have many unknown words, such as words in another case."""

    def __post_init__(self) -> None:
        if self.test and self.test.lines is None:
            object.__setattr__(self, "test", replace(self.test, lines=self.test_lines))


@dataclass(frozen=True)
class Parts:
    """A data set that has been read and split, but has no vocabulary yet."""

    records: Records
    given: dict[str, Spool]
    """The parts that the user supplied, by name."""
    streams: dict[str, Stream]
    """All parts by name, including the held-out ones. `train` is always there, even if empty."""

    @classmethod
    def read(
        cls, sources: Sources, hold_out: tuple[str, ...], vocabulary: Vocabulary | None = None
    ) -> "Parts":
        """Read all parts, taking those in `hold_out` from the training text if they are missing.

        With a `vocabulary`, raw text is prepared and spelled as its training text was.
        """
        records = Records(sources.reading, vocabulary)
        named = {"train": sources.train, "dev": sources.dev, "test": sources.test}
        texts = {name: text for name, text in named.items() if text and text is not NO_TEXT}
        with tolerating_damage() if vocabulary else nullcontext():
            given = {name: Spool(records.read(text)) for name, text in texts.items()}
        records.forget_table()
        streams = {"train": Stream()} | {name: Stream.of(spool) for name, spool in given.items()}
        if "train" in given and (missing := [name for name in hold_out if name not in given]):
            streams |= split(given["train"], missing, sources.train.name)
        return cls(records, given, streams)

    def whole(self) -> "Parts":
        """The parts for a refit: `train` holds all the text, except a test text from the user."""
        texts = (Stream.of(self.given[name]) for name in ("train", "dev") if name in self.given)
        return replace(self, streams=self.streams | {"train": sum(texts, Stream())})

    def training_tokens(self, vocabulary: Vocabulary) -> Callable[[], Iterator[Tensor]]:
        """A function that iterates over the training text as word ids, a batch (n,) at a time."""
        word_of = self._ids(vocabulary)
        return lambda: (word_of.index_select(0, ids) for ids in self.streams["train"].tokens())

    def vocabulary(self, word_list: WordList, counted: Vocabulary | None = None) -> Vocabulary:
        """The vocabulary that `word_list` chooses.

        `counted` adds the words and counts of training text that was counted elsewhere.
        """
        words, totals = self.records.words, self._counts["train"].tolist()
        if counted:
            words, totals = [*words, *counted.words], totals + counted.counts.tolist()
        vocabulary = word_list.choose(words, totals, self.records.reading)
        phrases = self.records.phrases
        if not (seen := [r for r in phrases if totals[r] and words[r] in vocabulary.index]):
            if self.records.reading.slots and not phrases:
                log.warning("The training text marks no slot. Write each as [words](slot).")
            return vocabulary
        columns = (tuple(words[r] for r in seen), tuple(phrases[r] for r in seen))
        return replace(vocabulary, seen_phrases=SeenPhrases(*columns, self._counts["train"][seen]))

    def corpus(self, name: str, vocabulary: Vocabulary) -> Corpus:
        """One part as words of `vocabulary`, with tokens on the CPU."""
        return _encoded(self.streams[name].corpus(), vocabulary, self._ids(vocabulary))

    def word_counts(self, name: str) -> Counter[str]:
        """How often each word occurs in one part."""
        words, counts = Counter[str](), self._counts[name]
        used = counts[1:].nonzero()[:, 0] + 1
        for record, count in zip(used.tolist(), counts[used].tolist(), strict=True):
            words[self.records.words[record]] += count
        return words

    def dataset(self, vocabulary: Vocabulary, *, with_train: bool = True) -> Dataset:
        """All parts as words of `vocabulary`. Unless `with_train`, `train` has no tokens."""
        records, counts, word_of = self.records, self._counts, self._ids(vocabulary)
        outside = word_of == vocabulary.unknown
        if vocabulary.trains_unknown:
            outside &= torch.tensor([word != UNKNOWN for word in records.words])
        oov_rate = {
            name: float(n[outside].sum() / n[1:].sum().double().clamp(min=1))
            for name, n in counts.items()
        }
        streams = self.streams if with_train else self.streams | {"train": Stream()}
        raw = {name: stream.corpus() for name, stream in streams.items()}
        parts = {name: _encoded(part, vocabulary, word_of) for name, part in raw.items()}
        factors = {name: _factor(ids, raw["train"].tokens) for name, ids in records.factors.items()}
        taken = sum(int(n[1:].sum()) for name, n in counts.items() if name not in self.given)
        doubtful = [name for name in self.given if oov_rate[name] > LEAST_SHARE]
        words = {name: self.word_counts(name) for name in doubtful}
        unlike = [name for name in doubtful if explain_unknown(words[name], vocabulary.index)]
        why = explain_unknown(sum(map(words.__getitem__, unlike), Counter()), vocabulary.index)
        warnings = (f"{' and '.join(f'data.{name}' for name in unlike)}: {why}",) if why else ()
        for warning in warnings:
            log.warning(warning)
        train, test = replace(parts["train"], factors=factors), parts.get("test")
        lines = test.lines if test else None
        return Dataset(train, parts.get("dev"), test, oov_rate, taken, lines, warnings)

    @cached_property
    def _counts(self) -> dict[str, Tensor]:
        """For each part, how often each record occurs."""
        return {name: part.counts(len(self.records.words)) for name, part in self.streams.items()}

    def _ids(self, vocabulary: Vocabulary) -> Tensor:
        """The word id of each record."""
        return vocabulary.encode(self.records.words).cpu().int()


def read_dataset(
    sources: Sources,
    word_list: WordList = WordList(),
    *,
    hold_out: tuple[str, ...] = ("dev", "test"),
    vocabulary: Vocabulary | None = None,
) -> Dataset:
    """All parts, in memory. A given `vocabulary` is used in place of the word list's choice."""
    parts = Parts.read(sources, hold_out, vocabulary)
    return parts.dataset(vocabulary or parts.vocabulary(word_list))


def sample(corpus: Corpus, size: int) -> Corpus:
    """Evenly spaced sentences with about `size` tokens in all, or the whole of a smaller corpus."""
    if len(corpus) <= size:
        return corpus
    sentences = torch.arange(corpus.num_sentences, device=corpus.device)
    chosen = corpus.select(sentences * size % len(corpus) < size)
    if len(chosen) <= 2 * size:
        return chosen
    # The text is a few very long lines, so the sample has to end in mid-sentence.
    tokens = torch.cat([chosen.tokens[:size], chosen.tokens[-1:]])
    return Corpus(corpus.vocabulary, tokens, torch.tensor([0, size + 1], device=corpus.device))


def _encoded(records: Corpus, vocabulary: Vocabulary, word_of: Tensor) -> Corpus:
    return replace(records, vocabulary=vocabulary, tokens=word_of.index_select(0, records.tokens))


def _factor(value_of_record: list[str], records: Tensor) -> Factor:
    used = {value_of_record[record] for record in records.unique().tolist()}
    names = (END, *sorted(used - {END}))
    index = {name: i for i, name in enumerate(names)}
    ids = torch.tensor([index.get(value, 0) for value in value_of_record], dtype=torch.int32)
    return Factor(ids.index_select(0, records), names)
