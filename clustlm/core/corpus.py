"""Text as tensors."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core.sparse import dense_ids
from clustlm.core.spelling import ABSENT, Sentence
from clustlm.core.values import UNSAVED, saved, to_device
from clustlm.core.vocabulary import BOUNDARY, Vocabulary


@saved("factor")
class Factor:
    """One annotation of every token, such as its tag. The sentence boundary has the value 0."""

    values: Tensor
    """(N,) int32, indices into `names`."""
    names: tuple[str, ...]


@saved("corpus")
class Corpus:
    """A text as N token ids: the words of each sentence, followed by the sentence boundary.

    A position is an index into the tokens. The text has S sentences and D documents.
    """

    vocabulary: Vocabulary
    tokens: Tensor
    """(N,) int32."""
    document_offsets: Tensor
    """(D + 1,) int64: the position at which each document starts, then N."""
    factors: dict[str, Factor] = field(default_factory=dict)
    """Annotations by name: `tag`, and from CoNLL-U also `coarse`, `lemma` and `features`.

    Scoring never reads them.
    """
    past: "Past | None" = field(default=None, metadata=UNSAVED)
    """The text that an adaptive model sees before each sentence.

    With None, the model sees the earlier part of the sentence's own document.
    """
    lines: Tensor | None = field(default=None, metadata=UNSAVED)
    """(S,) int64: the line of the input on which each sentence stands, if that is known."""

    @classmethod
    def from_sentences(cls, sentences: Iterable[Sentence], vocabulary: Vocabulary) -> "Corpus":
        """One document of the given sentences. An empty sentence is a boundary alone."""
        return cls.from_documents([sentences], vocabulary)

    @classmethod
    def from_documents(
        cls, documents: Iterable[Iterable[Sentence]], vocabulary: Vocabulary
    ) -> "Corpus":
        """A corpus of the given documents, each a list of sentences.

        Each is read as `LanguageModel.score` reads a line, so raw prose may give several sentences.
        """
        texts = [list(document) for document in documents]
        tokens, ends = vocabulary.number(chain.from_iterable(texts))
        offsets = pad(ends, (1, 0))[[0, *accumulate(map(len, texts))]]
        lines = torch.searchsorted(ends, (tokens == BOUNDARY).nonzero()[:, 0], right=True) + 1
        return to_device(cls(vocabulary, tokens, offsets, lines=lines), vocabulary.device)

    def __len__(self) -> int:
        return len(self.tokens)

    def __repr__(self) -> str:
        return f"Corpus({len(self):,} tokens, {self.num_documents:,} documents)"

    @property
    def device(self) -> torch.device:
        """Where the tokens are."""
        return self.tokens.device

    @property
    def num_documents(self) -> int:
        """The number of documents, D."""
        return len(self.document_offsets) - 1

    @property
    def num_sentences(self) -> int:
        """The number of sentences, S."""
        return len(self.sentence_offsets) - 1

    @cached_property
    def sentence_offsets(self) -> Tensor:
        """(S + 1,) int64: the position at which each sentence starts, then N."""
        ends = (self.tokens == BOUNDARY).nonzero()[:, 0] + 1
        return torch.cat([ends.new_zeros(1), ends])

    @cached_property
    def depth(self) -> Tensor:
        """(N,) int32: how many words of its sentence precede each position."""
        steps = torch.ones_like(self.tokens)
        steps[self.sentence_offsets[1:-1]] = (1 - self.sentence_offsets.diff()[:-1]).int()
        return steps.cumsum_(0).sub_(1)

    def sentence_of(self) -> Tensor:
        """(N,) int64: the sentence of each position."""
        return torch.repeat_interleave(self.sentence_offsets.diff())

    def document_of(self) -> Tensor:
        """(N,) int64: the document of each position."""
        return torch.repeat_interleave(self.document_offsets.diff())

    def scored(self) -> Tensor:
        """(N,) bool: the tokens that count in a perplexity.

        All tokens count, except `<unk>` if it never occurred in training.
        """
        return (self.tokens != self.vocabulary.unknown) | self.vocabulary.trains_unknown

    def history(self, distance: int, positions: Tensor | None = None) -> Tensor:
        """The word `distance` back from each position (default: all), (B,) int32.

        Just before a sentence it is BOUNDARY, and further back ABSENT.
        """
        if positions is None:
            words, depth = self.tokens.roll(distance), self.depth
        else:
            words, depth = self.tokens[(positions - distance).clamp(min=0)], self.depth[positions]
        words.masked_fill_(depth < distance, BOUNDARY)
        return words.masked_fill_(depth < distance - 1, ABSENT)

    def recoded(self, vocabulary: Vocabulary, id_of: Tensor) -> "Corpus":
        """The same text over another vocabulary, in which word v has the id `id_of[v]`."""
        past = self.past and replace(self.past, text=self.past.text.recoded(vocabulary, id_of))
        return replace(self, vocabulary=vocabulary, tokens=id_of[self.tokens].int(), past=past)

    def on(self, vocabulary: Vocabulary) -> "Corpus":
        """The same text over another vocabulary, on its device. Words that it lacks are `<unk>`."""
        if vocabulary is self.vocabulary:
            return self
        moved = to_device(self, vocabulary.device)
        return moved.recoded(vocabulary, vocabulary.encode(self.vocabulary.words))

    def select(self, sentences: Tensor) -> "Corpus":
        """The sentences where the mask (S,) is set. Documents left with no sentence are dropped."""
        lengths = self.sentence_offsets.diff()
        kept_before = torch.cat([lengths.new_zeros(1), (lengths * sentences).cumsum(0)])
        offsets = kept_before[torch.searchsorted(self.sentence_offsets, self.document_offsets)]
        steps = torch.zeros(len(self), dtype=torch.int8, device=self.device)
        flags = sentences.to(torch.int8)
        steps[self.sentence_offsets[:-1]] = flags.diff(prepend=flags.new_zeros(1))
        keep = steps.cumsum_(0).bool()  # a byte a token, where an index would take eight
        factors = {
            name: Factor(factor.values.masked_select(keep), factor.names)
            for name, factor in self.factors.items()
        }
        tokens = self.tokens.masked_select(keep)
        lines = None if self.lines is None else self.lines[sentences]
        return Corpus(self.vocabulary, tokens, offsets.unique_consecutive(), factors, lines=lines)


@dataclass(frozen=True, eq=False)
class Past:
    """The earlier text for each of B sentences: the stretch `text.tokens[starts[b] : ends[b]]`.

    A stretch begins at the start of a document, unless `last` has shortened it.
    """

    text: Corpus
    starts: Tensor
    ends: Tensor
    whole: bool = False
    """Set for a first-pass transcript. It has no recent end, so all its words count equally, and
    `window` and `decay` do not apply."""

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Tensor | slice) -> "Past":
        return replace(self, starts=self.starts[index], ends=self.ends[index])

    def last(self, window: int | None) -> "Past":
        """At most the last `window` tokens of each stretch."""
        if window is None or self.whole:
            return self
        return Past(self.text, self.starts.maximum(self.ends - window), self.ends)

    def distinct(self) -> tuple["Past", Tensor]:
        """The distinct stretches, ordered by end, and each original's index (B,) among them."""
        size = len(self.text) + 1
        keys, index = dense_ids(self.ends * size + self.starts)
        return replace(self, starts=keys % size, ends=keys // size), index
