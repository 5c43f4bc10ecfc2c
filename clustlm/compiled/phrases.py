"""The phrases that a model's symbols stand for, as a prefix tree. This needs no torch."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clustlm.core.arrays import array_of

FINISHED = -1
"""The node of a parse whose last phrase is complete."""
IMPOSSIBLE = 1e-100
"""The probability of a word that no parse can reach, after which parsing starts afresh."""
LONGEST_SUFFIX = 8
"""The most words kept of a phrase's suffix, and the longest n-gram listed from a phrase."""


class Phrases(NamedTuple):
    """R rules "symbol → phrase"."""

    symbols: NDArray
    """(R,) int64."""
    probs: NDArray
    """(R,) float64: P(phrase | symbol)."""
    starts: NDArray
    """(R,) int64: where each phrase starts in `words`."""
    lengths: NDArray
    """(R,) int64."""
    words: NDArray
    """int64."""

    def with_single_words(self, leak: float) -> "Phrases":
        """Move the share `leak` of each multi-word phrase's probability to one-word rules.

        Each word of the phrase becomes a rule of the same symbol, and they split that share evenly.
        """
        rule, place = self._places(self.lengths > 1)
        alone = self.probs[rule] * leak / self.lengths[rule]
        whole = self._replace(probs=self.probs * np.where(self.lengths > 1, 1 - leak, 1))
        return whole._joined(self.symbols[rule], alone, place, np.ones_like(place))

    def with_suffixes(self, num_words: int) -> "Phrases":
        """Add rules for parsing a truncated history, which may start in the middle of a phrase.

        Each suffix of each phrase becomes a rule. Its first word w is stored as `num_words` + w, so
        that the rule matches only where the caller marks a word in the same way.
        """
        rule, place = self._places(self.lengths > 0)
        lengths = (self.starts[rule] + self.lengths[rule] - place).clip(max=LONGEST_SUFFIX)
        firsts = np.cumsum(lengths) - lengths
        words = self.words[np.repeat(place - firsts, lengths) + np.arange(lengths.sum())]
        words[firsts] += num_words
        wider = self._replace(words=np.concatenate([self.words, words]))
        return wider._joined(
            self.symbols[rule], self.probs[rule], len(self.words) + firsts, lengths
        )

    def _places(self, chosen: NDArray) -> tuple[NDArray, NDArray]:
        """For each word of the chosen rules: its rule, and its index in `words`."""
        lengths = self.lengths * chosen
        rule = np.repeat(np.arange(len(lengths)), lengths)
        return rule, np.arange(len(rule)) + (self.starts + lengths - np.cumsum(lengths))[rule]

    def _joined(self, *columns: NDArray) -> "Phrases":
        return Phrases(*map(np.concatenate, zip(self, columns, strict=False)), self.words)  # type: ignore[call-arg]


class PhraseTrie(NamedTuple):
    """A prefix tree of N nodes, one for each pair of a symbol and a prefix of one of its phrases.

    The first F nodes are the one-word prefixes. Arc i leads to node F + i.
    """

    firsts: Any
    """(V + 1,) int64: word w's one-word nodes run from `firsts[w]` up to `firsts[w + 1]`."""
    symbols: Any
    """(F,) int64: the symbol of each one-word node."""
    arcs: Any
    """(N - F,) int64, sorted: the parent's node * V + the word."""
    probs: Any
    """(N,) float64: P(the node's last word | its symbol and its earlier words)."""
    stops: Any
    """(N,) float64: the probability that the phrase ends at the node."""

    @classmethod
    def of(cls, model: Any, *, with_suffixes: bool = False) -> "PhraseTrie":
        """The tree of a model of the kind `expansions`. See `Phrases.with_suffixes` for the option.

        With the probability `model.leak`, a phrase may also stop at any of its words.
        """
        columns = model.classes, model.probs, model.offsets, model.words
        symbols, probs, offsets, words = map(array_of, columns)
        phrases = Phrases(symbols, probs, offsets[:-1], np.diff(offsets), words)
        num_words, leak = len(model.vocabulary.words), model.leak
        if with_suffixes:
            phrases, num_words = phrases.with_suffixes(num_words), 2 * num_words
        phrases = phrases.with_single_words(leak) if leak else phrases
        size = int(phrases.symbols.max()) + 1
        keys = phrases.words[phrases.starts] * size + phrases.symbols
        probs, places, left = phrases.probs, phrases.starts, phrases.lengths
        levels, done = [], 0
        while len(keys):
            distinct, node = np.unique(keys, return_inverse=True)
            stopping = np.bincount(node, probs * (left == 1))
            levels.append((distinct, np.bincount(node, probs), stopping))
            longer = np.flatnonzero(left > 1)
            probs, places, left = probs[longer], places[longer] + 1, left[longer] - 1
            keys = (node[longer] + done) * num_words + phrases.words[places]
            done += len(distinct)
        first_words, symbols = np.divmod(levels[0][0], size)
        keys, masses, stops = map(np.concatenate, zip(*levels, strict=True))
        arcs = keys[len(symbols) :]
        stops /= masses
        stops += leak * (1 - stops)
        masses[len(symbols) :] *= (1 - leak) / masses[arcs // num_words]
        firsts = np.searchsorted(first_words, np.arange(num_words + 1))
        return cls(firsts, symbols, arcs, masses, stops)
