"""A model over symbols, each of which stands for one of several phrases.

This serves slots, new words, and SRILM's class n-grams. A word may be in many phrases, so

    P(w_1 .. w_i) = Σ over their parses of Π P(symbol | earlier symbols) P(phrase | symbol)

The last phrase of a parse may be unfinished. P(w_i | h) is the ratio of two such sums.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.compiled.phrases import LONGEST_SUFFIX, PhraseTrie
from clustlm.core import ABSENT, Corpus, Findings, saved
from clustlm.core.sparse import expand, lookup
from clustlm.lm.model import LanguageModel, Model
from clustlm.lm.models.parses import Parser
from clustlm.scoring.machines import Document, Machine
from clustlm.scoring.sampling import Sampler, Urn


@saved("expansions")
class Expansions(Model):
    """R rules "symbol → phrase", sorted by first word. A plain word is a symbol with one rule.

    The probabilities are used as they are given, so the model is normalised only if they are.
    """

    inner: LanguageModel
    classes: Tensor
    """(R,) int64: each rule's symbol, an id in the vocabulary of `inner`."""
    probs: Tensor
    """(R,) float64: P(phrase | symbol)."""
    offsets: Tensor
    """(R + 1,) int64: each rule's range in `words`."""
    words: Tensor
    """int64: the phrases of all rules, concatenated."""
    counts: Tensor | None = None
    """(R,) float64: each rule's count, if known. New rules are weighed against these counts."""
    leak: float = 0.0
    """The probability that a phrase ends early, or that one of its words occurs alone.

    Any value above zero makes every word possible after every history.
    """
    max_parses: int = 1 << 30
    """After each word, only this many of the likeliest parses are kept, and normalised."""
    words_read: ClassVar[float] = math.inf

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        if self._is_one_to_one:
            return self.inner.log_probs(self._symbols(corpus)) + self.probs.log()[corpus.tokens]
        offsets = corpus.sentence_offsets
        return self._parser.probs(corpus.tokens, offsets[:-1], offsets[1:]).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        if self._is_one_to_one:
            probs = self.inner.distributions(self._symbols(corpus), positions)
            return probs[:, self.classes] * self.probs
        # Each sentence is parsed once, up to the last of its positions.
        wanted, index = positions.unique(return_inverse=True)
        starts, sizes = (wanted - corpus.depth[wanted]).unique_consecutive(return_counts=True)
        table = self.probs.new_empty(len(wanted), len(self.vocabulary))
        for at, parses, _ in self._parser.walk(
            corpus.tokens, starts, wanted[sizes.cumsum(0) - 1] + 1
        ):
            rows = lookup(wanted, at)
            if len(runs := (rows >= 0).nonzero()[:, 0]):
                table[rows[runs]] = self._parser.next_words(parses.of_runs(runs), len(runs))
        return table[index]

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,). A history that is cut short may start inside a phrase."""
        from clustlm.compiled.lookup import suffix_lookup  # imported late, as numba loads slowly

        table = torch.column_stack([histories.flip(1), words.int()])
        tokens, ends = table[table != ABSENT], (table != ABSENT).sum(1).cumsum(0)
        starts = pad(ends, (1, 0))[:-1]
        tokens[starts] += len(self.vocabulary)
        if tokens.device.type == "cpu" and (compiled := suffix_lookup(self)):
            log_probs = compiled.score_runs(compiled.null, tokens.numpy(), ends.numpy())
            return torch.from_numpy(log_probs)[ends - 1].exp_()
        return self._suffix_parser.probs(tokens, starts, ends, context=False)[ends - 1]

    def state_machine(self, document: Document) -> Machine:
        """The parser, whose states are the parses so far."""
        return self._parser

    def sampler(self, seed: int) -> Sampler:
        """Draws symbols from the inner model, and then a phrase for each."""
        return PhraseSampler(self, seed)

    def word_ngrams(self, word_of: Tensor) -> Iterator[list[Tensor] | None]:
        """The inner model's n-grams of plain words, and the n-grams within the phrases."""
        lengths, words = self.offsets.diff(), word_of[self.words]
        is_plain = (lengths == 1) & (self.probs > 0.5)
        renamed = word_of.new_full((len(self.inner.vocabulary),), -1)
        renamed[self.classes[is_plain]] = words[self.offsets[:-1]][is_plain]
        yield from self.inner.word_ngrams(renamed)
        inside, starts = [], self.offsets[:-1]
        for n in range(1, min(int(lengths.max()), LONGEST_SUFFIX) + 1):
            rows = words.unfold(0, n, 1)[expand(starts, starts + (lengths - n + 1).clamp(min=0))[1]]
            inside.append(rows[(rows >= 0).all(1)].int())
        yield from (inside, None)

    def findings(self) -> Findings:
        """The inner model's findings."""
        return self.inner.findings()

    @property
    def _is_one_to_one(self) -> bool:
        """Whether each word has exactly one rule, so that a sentence has only one parse."""
        return len(self.words) == len(self.classes) == len(self.vocabulary)

    def _symbols(self, corpus: Corpus) -> Corpus:
        return corpus.recoded(self.inner.vocabulary, self.classes)

    @cached_property
    def _parser(self) -> Parser:
        return Parser(self.inner, PhraseTrie.of(self), self.max_parses)

    @cached_property
    def _suffix_parser(self) -> Parser:
        return Parser(self.inner, PhraseTrie.of(self, with_suffixes=True), self.max_parses)


class PhraseSampler(Sampler):
    """Draws symbols from the inner model, and emits each one's phrase a word at a time.

    A state holds the index in `words` of the next word, the index at which the current phrase ends,
    and then the inner sampler's state.
    """

    def __init__(self, model: Expansions, seed: int) -> None:
        super().__init__(model, seed)
        self._inner, size = model.inner.sampler(seed), len(model.inner.vocabulary)
        self.dice, self._urn = self._inner.dice, Urn(model.classes, model.probs, size)

    def starts(self, size: int) -> Tensor:
        return pad(self._inner.starts(size), (2, 0))

    def step(self, states: Tensor, memory: float) -> tuple[Tensor, Tensor]:
        """The next word of each phrase. Where a phrase is over, a new one is drawn first."""
        if len(rows := (states[:, 0] == states[:, 1]).nonzero()[:, 0]):
            symbols, moved = self._inner.step(states[rows, 2:], memory)
            rule = self.dice.from_urn(self._urn, symbols)
            states = pad(states, (0, max(0, moved.shape[1] + 2 - states.shape[1])), value=ABSENT)
            moved = pad(moved, (0, states.shape[1] - 2 - moved.shape[1]), value=ABSENT)
            bounds = self.model.offsets[rule], self.model.offsets[rule + 1]
            states[rows] = torch.column_stack([*bounds, moved]).int()
        states[:, 0] += 1
        return self.model.words[states[:, 0] - 1], states
