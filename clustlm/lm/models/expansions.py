"""SRILM's class n-gram, in which a class expands to a string of words and a word may be in many.

    P(w_1 .. w_i) = Σ over the ways to parse them of Π P(class | earlier classes) P(string | class)

The last string of a parse may be unfinished. P(w_i | h) is the ratio of two such sums. All
sentences advance together, one word at a time.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from clustlm.core import ABSENT, BOUNDARY, Corpus, saved
from clustlm.core.sparse import expand, offsets_of, sum_by
from clustlm.lm.model import Model
from clustlm.lm.models.ngram import NGram

IMPOSSIBLE = 1e-100
"""The probability of a word that no parse can reach, after which parsing starts afresh."""
_FINISHED = -1


class Parses(NamedTuple):
    """H partial parses of the sentences' words so far."""

    sentence: Tensor
    """(H,) int64: the sentence that each parse belongs to."""
    place: Tensor
    """(H,) int64: the index in `words` of the current string's next word, or `_FINISHED`."""
    history: Tensor
    """(H, W) int64: the last classes, newest first."""
    weight: Tensor
    """(H,) float64, summing to 1 over each sentence."""

    def select(self, rows: Tensor) -> "Parses":
        """The parses at an index or under a mask."""
        return Parses(*(column[rows] for column in self))


@saved("expansions")
class Expansions(Model):
    """R rules "class → string", sorted by first word. A plain word is a class with one rule.

    The probabilities are used as the files give them, so the model is normalised only if they are.
    """

    inner: NGram
    classes: Tensor
    """(R,) int64: ids in the vocabulary of `inner`."""
    probs: Tensor
    """(R,) float64: P(string | class)."""
    offsets: Tensor
    """(R + 1,) int64: each rule's range in `words`."""
    words: Tensor
    """int64: the strings of all rules, concatenated."""
    words_read: ClassVar[float] = math.inf

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        if self._is_one_to_one:
            symbols = corpus.recoded(self.inner.vocabulary, self.classes)
            return self.inner.log_probs(symbols) + self.probs.log()[corpus.tokens]
        probs = self.probs.new_empty(len(corpus))
        for positions, _, own in self._walk(corpus, corpus.sentence_offsets[:-1]):
            probs[positions[own > 0]] = own[own > 0]
        return probs.log()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        if self._is_one_to_one:
            symbols = corpus.recoded(self.inner.vocabulary, self.classes)
            return self.inner.distributions(symbols, positions)[:, self.classes] * self.probs
        table = self.probs.new_zeros(len(positions), len(self.vocabulary))
        firsts = self.words[self.offsets[:-1]]
        for at, parses, _ in self._walk(corpus, positions - corpus.depth[positions]):
            asked = parses.select((at == positions)[parses.sentence])
            ready, midway = (asked.select(m) for m in (asked.place < 0, asked.place >= 0))
            if len(ready.sentence):
                rows = self.inner.chain.distributions(self.inner.locate_after(ready.history.int()))
                rows = sum_by(ready.sentence, rows * ready.weight[:, None], len(positions))
                table.index_add_(1, firsts, rows[:, self.classes] * self.probs)
            table.index_put_((midway.sentence, self.words[midway.place]), midway.weight, True)
        return table

    @cached_property
    def _is_one_to_one(self) -> bool:
        """Whether each word has exactly one rule, so that a sentence has only one parse."""
        return len(self.words) == len(self.classes) == len(self.vocabulary)

    @cached_property
    def _rule_offsets(self) -> Tensor:
        """(V + 1,): the range of the rules that start with each word."""
        return offsets_of(self.words[self.offsets[:-1]], len(self.vocabulary))

    def _walk(self, corpus: Corpus, starts: Tensor) -> Iterator[tuple[Tensor, Parses, Tensor]]:
        """Go through S sentences together.

        Each step yields the current positions (S,), the parses of the words before them, and the
        probabilities (S,) of the words at them. The probability is 0 once a sentence is over.
        """
        positions = starts
        parses = self._afresh(torch.arange(len(starts), device=starts.device), BOUNDARY)
        while len(parses.sentence):
            tokens = corpus.tokens[positions.clamp(max=len(corpus) - 1)].long()
            after = self._advance(parses, tokens[parses.sentence])
            probs = sum_by(after.sentence, after.weight, len(starts))
            going = parses.sentence.unique()
            stuck = going[probs[going] == 0]
            yield positions, parses, probs.index_fill(0, stuck, IMPOSSIBLE)
            after = after._replace(weight=after.weight / probs[after.sentence])
            after = _joined(after, self._afresh(stuck, self.inner.vocabulary.unknown))
            parses, positions = after.select(tokens[after.sentence] != BOUNDARY), positions + 1

    def _afresh(self, sentences: Tensor, symbol: int) -> Parses:
        """One parse for each sentence, with only `symbol` in its history."""
        history = sentences.new_full((len(sentences), max(len(self.inner.features), 1)), ABSENT)
        history[:, 0] = symbol
        place = torch.full_like(sentences, _FINISHED)
        return Parses(sentences, place, history, torch.ones_like(sentences, dtype=torch.float64))

    def _advance(self, parses: Parses, tokens: Tensor) -> Parses:
        """The parses after one more word (H,) each. Parses that reach the same state are merged."""
        is_ready = parses.place == _FINISHED
        midway = parses.select(~is_ready & (self.words[parses.place] == tokens))
        starting = tokens[is_ready]
        row, rule = expand(self._rule_offsets[starting], self._rule_offsets[starting + 1])
        ready, classes = parses.select(is_ready).select(row), self.classes[rule]
        probs = self.inner.probs_at(self.inner.locate_after(ready.history.int()), classes)
        history = torch.cat([classes[:, None], ready.history[:, :-1]], dim=1)
        weight = ready.weight * probs * self.probs[rule]
        both = _joined(midway, Parses(ready.sentence, self.offsets[rule], history, weight))
        both = both.select(both.weight > 0)
        is_last = self.offsets[torch.searchsorted(self.offsets, both.place + 1)] == both.place + 1
        place = (both.place + 1).masked_fill(is_last, _FINISHED)
        keys = torch.column_stack([both.sentence, place, both.history])
        if not len(keys):
            return both
        keys, index = keys.unique(dim=0, return_inverse=True)
        return Parses(keys[:, 0], keys[:, 1], keys[:, 2:], sum_by(index, both.weight, len(keys)))


def _joined(first: Parses, second: Parses) -> Parses:
    return Parses(*map(torch.cat, zip(first, second, strict=True)))
