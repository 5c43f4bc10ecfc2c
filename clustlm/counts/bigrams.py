"""Word bigram counts, from a corpus or straight from a stream of text."""

from collections.abc import Iterable

import torch
from torch import Tensor

from clustlm.core import Corpus, Partition, Vocabulary, saved
from clustlm.core.sparse import sum_by, tally
from clustlm.counts.ngrams import CountedText
from clustlm.counts.pile import Pile, tally_wide

CHUNK_SIZE = 1 << 21
_SHIFT = 32


@saved("bigrams")
class Bigrams:
    """N(v, w) for the E distinct pairs, sorted by v and then w.

    The boundary comes before and after each sentence, so both margins are the word counts.
    """

    vocabulary: Vocabulary
    first: Tensor
    """(E,) int64."""
    second: Tensor
    """(E,) int64."""
    counts: Tensor
    """(E,) int64."""

    @classmethod
    def from_pairs(
        cls, vocabulary: Vocabulary, first: Tensor, second: Tensor, counts: Tensor
    ) -> "Bigrams":
        """Sort weighted pairs, each (P,), and add up the repeated ones."""
        size = len(vocabulary)
        keys, counts = tally(first.long() * size + second, counts)
        return cls(vocabulary, keys // size, keys % size, counts)

    @classmethod
    def of(cls, text: CountedText) -> "Bigrams":
        """The bigram counts of a text that is not held in memory. They are on the CPU."""
        columns = ((*pair, counts) for pair, counts in text.ngrams(2).events(2))
        first, second, counts = (torch.cat(part).long() for part in zip(*columns, strict=True))
        return cls(text.vocabulary, first, second, counts)

    def on(self, vocabulary: Vocabulary) -> "Bigrams":
        """The same counts over another vocabulary. Words that it lacks are `<unk>`."""
        id_of = vocabulary.encode(self.vocabulary.words).to(self.first.device)
        return self.from_pairs(vocabulary, id_of[self.first], id_of[self.second], self.counts)


def count_bigrams(corpus: Corpus) -> Bigrams:
    """The bigram counts of a corpus. The boundary precedes the first word of each sentence."""
    earlier = corpus.history(1)
    pairs = zip(earlier.split(CHUNK_SIZE), corpus.tokens.split(CHUNK_SIZE), strict=True)
    return Bigrams(corpus.vocabulary, *count_pairs(pairs))


def class_pair_counts(bigrams: Bigrams, partition: Partition) -> Tensor:
    """N(g1, g2), shape (M + 1, M + 1): the word bigram counts pooled by class."""
    size, class_of = partition.num_classes + 1, partition.class_of
    cells = class_of[bigrams.first] * size + class_of[bigrams.second]
    return sum_by(cells, bigrams.counts, size * size).view(size, size)


def count_pairs(chunks: Iterable[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor, Tensor]:
    """The distinct pairs of a stream, and their counts."""
    pile = Pile()
    for first, second in chunks:
        pile.add(tally_wide([first.long() << _SHIFT | second], None))
    (keys,), counts = pile.total()
    return keys >> _SHIFT, keys & (1 << _SHIFT) - 1, counts.long()
