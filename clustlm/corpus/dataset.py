"""Turning `Sources` into training, held-out and test corpora that share one vocabulary."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from clustlm.core import Corpus, Factor, saved
from clustlm.core.spelling import USUAL, Spelling
from clustlm.core.vocabulary import END, UNKNOWN, Vocabulary
from clustlm.corpus.holding_out import split
from clustlm.corpus.mismatch import LEAST_SHARE, explain_unknown
from clustlm.corpus.records import Records
from clustlm.corpus.sources import NO_TEXT, Sources
from clustlm.corpus.spool import Spool, Stream
from clustlm.corpus.word_list import WordList

log = logging.getLogger(__name__)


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
    """One for each part whose spelling, such as its case, differs from the vocabulary's."""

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
        cls,
        sources: Sources,
        hold_out: tuple[str, ...],
        lowercase: bool,
        spelling: Spelling = USUAL,
    ) -> "Parts":
        """Read all parts, taking those in `hold_out` from the training text if they are missing."""
        records = Records(sources.layout, lowercase=lowercase, spelling=spelling)
        named = {"train": sources.train, "dev": sources.dev, "test": sources.test}
        given = {
            name: Spool(records.read(s)) for name, s in named.items() if s and s is not NO_TEXT
        }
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
        word_of = vocabulary.encode(self.records.words).cpu().int()
        return lambda: (word_of.index_select(0, ids) for ids in self.streams["train"].tokens())

    def dataset(
        self,
        word_list: WordList,
        vocabulary: Vocabulary | None = None,
        *,
        counted: Vocabulary | None = None,
        with_train: bool = True,
    ) -> Dataset:
        """The parts as words of `vocabulary`, or else of the one that the word list chooses.

        `counted` has the words of a training text that was counted elsewhere. Unless `with_train`,
        the training corpus has its vocabulary but no tokens.
        """
        records = self.records
        counts = {name: stream.counts(len(records.words)) for name, stream in self.streams.items()}
        words, totals = records.words, counts["train"].tolist()
        if counted:
            words, totals = [*words, *counted.words], totals + counted.counts.tolist()
        vocabulary = vocabulary or word_list.choose(words, totals, records.spelling)

        word_of = vocabulary.encode(records.words).cpu().int()
        outside = word_of == vocabulary.unknown
        if vocabulary.trains_unknown:
            outside &= torch.tensor([word != UNKNOWN for word in records.words])
        oov_rate = {
            name: float(n[outside].sum() / n[1:].sum().double().clamp(min=1))
            for name, n in counts.items()
        }
        streams = self.streams if with_train else self.streams | {"train": Stream()}
        raw = {name: stream.corpus() for name, stream in streams.items()}
        factors = {
            name: _factor(values, raw["train"].tokens) for name, values in records.factors.items()
        }
        parts = {
            name: Corpus(vocabulary, word_of.index_select(0, part.tokens), part.document_offsets)
            for name, part in raw.items()
        }
        taken = sum(int(n[1:].sum()) for name, n in counts.items() if name not in self.given)
        train, lines = (
            replace(parts["train"], factors=factors),
            raw["test"].lines if "test" in raw else None,
        )
        doubtful = (name for name in self.given if oov_rate[name] > LEAST_SHARE)
        explained = {name: self._explain(counts[name], vocabulary) for name in doubtful}
        warnings = tuple(f"data.{name}: {why}" for name, why in explained.items() if why)
        for warning in warnings:
            log.warning("%s", warning)
        return Dataset(train, parts.get("dev"), parts.get("test"), oov_rate, taken, lines, warnings)

    def _explain(self, counts: Tensor, vocabulary: Vocabulary) -> str | None:
        words: Counter[str] = Counter()
        used = counts[1:].nonzero()[:, 0] + 1
        for record, count in zip(used.tolist(), counts[used].tolist(), strict=True):
            words[self.records.words[record]] += count
        return explain_unknown(words, vocabulary.index)


def read_dataset(
    sources: Sources,
    word_list: WordList = WordList(),
    *,
    hold_out: tuple[str, ...] = ("dev", "test"),
    vocabulary: Vocabulary | None = None,
) -> Dataset:
    """All parts, in memory. A given `vocabulary` is used in place of the word list's choice."""
    spelling = vocabulary.spelling if vocabulary else USUAL
    return Parts.read(sources, hold_out, word_list.lowercase, spelling).dataset(
        word_list, vocabulary
    )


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


def _factor(value_of_record: list[str], records: Tensor) -> Factor:
    used = {value_of_record[record] for record in records.unique().tolist()}
    names = (END, *sorted(used - {END}))
    index = {name: i for i, name in enumerate(names)}
    ids = torch.tensor([index.get(value, 0) for value in value_of_record], dtype=torch.int32)
    return Factor(ids.index_select(0, records), names)
