"""The one interface through which every model is scored, mixed, adapted and evaluated."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, wraps
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from clustlm.core import BOUNDARY, ClustlmError, Findings, Vocabulary, rows_in_budget
from clustlm.core.corpus import Corpus, Sentence, words_of
from clustlm.corpus.mismatch import MismatchWatch
from clustlm.corpus.sentences import Sentences, corpus_of, lines_of, read_before, written_lines
from clustlm.lookup.lines import by_line, by_sentence

if TYPE_CHECKING:
    from clustlm.lookup.tables import Tables

M = TypeVar("M", bound="LanguageModel")

ARPA_ZERO = -90 * math.log(10)
"""ARPA writes zero as a log10 of -99, which back-off weights may raise a little."""


class LanguageModel(ABC):
    """P(w | h) over a vocabulary, where h is everything before a position in a corpus.

    A subclass provides `name`, `vocabulary`, `log_probs` and `distributions`. It may override
    `expectations` with something faster, `breakdown` to show its parts, and `findings`.
    Decorating a frozen dataclass with `saved` makes it savable.
    """

    name: str
    """The label of its row in a table of perplexities."""
    vocabulary: Vocabulary
    adapts: ClassVar[bool] = False
    """Whether it learns from the document so far.

    A model that only contains an adaptive part need not set this: `windows.adapts` checks the
    parts.
    """
    reads_whole_sentence: ClassVar[bool] = False
    """Whether a word's probability can depend on words arbitrarily far back in its sentence."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in vars(cls).keys() & {"log_probs", "distributions", "expectations", "breakdown"}:
            setattr(cls, name, _on_own_vocabulary(vars(cls)[name]))

    @abstractmethod
    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i) of every token, (N,) float64."""

    @abstractmethod
    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i) for each of `positions` (B,), shape (B, V), float64."""

    def expectations(self, corpus: Corpus, positions: Tensor, values: Tensor) -> Tensor:
        """Σ_v values[v] P(v | h_i) for `values` (V, F), float32 or float64: (B, F) float64."""
        values = values.double()
        blocks = positions.split(rows_in_budget(len(self.vocabulary), positions.device))
        return torch.cat([self.distributions(corpus, block) @ values for block in blocks])

    def breakdown(self, corpus: Corpus) -> dict[str, Tensor]:
        """`log_probs` of each component and running combination by name, the model's own last."""
        return {self.name: self.log_probs(corpus)}

    def findings(self) -> Findings:
        """What the report should say about the model."""
        return Findings()

    def score(self, sentences: Sentences) -> list[float]:
        """The natural log probability of each line, with `</s>` and any `<unk>`.

        A blank line is an empty sentence. To an adaptive model the lines are one document.
        """
        log_probs, ends = self._score_lines(sentences)
        return np.add.reduceat(log_probs, np.append(0, ends)[:-1]).tolist()

    def score_words(self, sentences: Sentences) -> list[list[float]]:
        """The natural log probability of each word of each sentence, and last of its `</s>`."""
        log_probs, ends = self._score_lines(sentences)
        values = log_probs.tolist()
        return [values[start:end] for start, end in pairwise([0, *ends.tolist()])]

    def perplexity(self, sentences: Sentences) -> float:
        """The perplexity as a run reports it.

        Blank lines end documents. Unknown words are skipped, unless `<unk>` occurred in training.
        """
        sentences, ids = self._number(sentences)
        if ids is not None and (ids > BOUNDARY).any():
            tokens = torch.from_numpy(by_sentence(ids))
            sentences = Corpus(self.vocabulary, tokens, torch.tensor([0, len(tokens)]))
        corpus = corpus_of(sentences, self.vocabulary)
        return reported_perplexity(quick_log_probs(self, corpus), corpus)

    def next_words(self, prefix: Sentence, count: int = 10) -> list[tuple[str, float]]:
        """The likeliest words to follow the start of a sentence, with P(w | h). `</s>` is one."""
        corpus = self._encode([prefix])
        probs = self.distributions(corpus, corpus.sentence_offsets[1:] - 1)[0]
        best = probs.argsort(descending=True, stable=True)[: max(count, 0)]
        words = (self.vocabulary.words[word] for word in best.tolist())
        return list(zip(words, probs[best].tolist(), strict=True))

    def _encode(self, sentences: Sentences) -> Corpus:
        if (corpus := read_before(sentences)) is not None:
            return corpus.on(self.vocabulary)
        return Corpus.from_sentences(lines_of(sentences, self.vocabulary.spelling), self.vocabulary)

    @cached_property
    def _tables(self) -> "Tables | None":
        """The compiled look-up, if the model has one. Importing numba is slow, so it waits."""
        from clustlm.lookup.tables import Tables

        return Tables.of(self) if self.vocabulary.device.type == "cpu" else None

    def _number(self, sentences: Sentences) -> tuple[Sentences, NDArray | None]:
        """The text, and its word ids if the compiled look-up can number it.

        `sentences` may be an iterator that this consumes, so callers must use the returned text.
        """
        if read_before(sentences) is not None:
            return sentences, None
        spelling = self.vocabulary.spelling
        lines = written_lines(sentences, spelling)
        self._watch.see(
            w for line in lines if isinstance(line, str) for w in words_of(line, spelling)
        )
        return lines, self._tables.word_table.number_lines(lines) if self._tables else None

    @cached_property
    def _watch(self) -> MismatchWatch:
        return MismatchWatch(self.vocabulary.index)

    def _score_lines(self, sentences: Sentences) -> tuple[NDArray, NDArray]:
        """ln P of every token (N,), and where each line ends (S,)."""
        sentences, ids = self._number(sentences)
        if self._tables is None or ids is None:
            corpus = self._encode(sentences)
            ids, log_probs = (
                corpus.tokens.cpu().numpy(),
                quick_log_probs(self, corpus).detach().cpu().numpy(),
            )
        else:
            log_probs = self._tables.log_probs(ids := by_line(ids))
        return log_probs, np.flatnonzero(ids == BOUNDARY) + 1


def quick_log_probs(model: LanguageModel, corpus: Corpus) -> Tensor:
    """`model.log_probs(corpus)`, through the compiled look-up if the model has one."""
    if model._tables is None or not corpus.vocabulary.has_words_of(model.vocabulary):
        return model.log_probs(corpus)
    return torch.from_numpy(model._tables.log_probs(corpus.tokens.numpy()))


@dataclass(frozen=True, eq=False)
class Model(LanguageModel):
    """The base of our own models, which are frozen dataclasses so that they can be saved."""

    name: str
    vocabulary: Vocabulary

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r}, {self.vocabulary})"


def _on_own_vocabulary(query: Callable[..., Any]) -> Callable[..., Any]:
    """Word ids of another vocabulary would be scored as the wrong words, so refuse them."""

    @wraps(query)
    def guarded(self: LanguageModel, corpus: Corpus, *others: Any, **named: Any) -> Any:
        if not (isinstance(corpus, Corpus) and corpus.vocabulary.has_words_of(self.vocabulary)):
            raise ClustlmError(
                f"{query.__name__} takes a Corpus over the model's own vocabulary. Use "
                "corpus.on(model.vocabulary), or Corpus.from_sentences(text, model.vocabulary)."
            )
        return query(self, corpus, *others, **named)

    return guarded


def perplexity_of(log_probs: Tensor, corpus: Corpus) -> float:
    """exp(-mean ln P) over the scored tokens, from `log_probs` (N,)."""
    return float(log_probs[corpus.scored()].mean().neg().exp())


def zeroprobs(log_probs: Tensor, corpus: Corpus) -> Tensor:
    """(N,) bool: the scored tokens whose probability is an ARPA file's way of writing zero."""
    return corpus.scored() & (log_probs < ARPA_ZERO) & log_probs.isfinite()


def reported_perplexity(log_probs: Tensor, corpus: Corpus) -> float:
    """`perplexity_of`, but as in SRILM without the `zeroprobs`. It is not for tuning."""
    counted = corpus.scored() & ~zeroprobs(log_probs, corpus)
    return float(log_probs[counted].mean().neg().exp())


def try_in_turn(models: Iterable[M], dev: Corpus, give_up: float) -> Iterator[tuple[M, float]]:
    """Each model with its perplexity on `dev`, until one exceeds `give_up` times the best."""
    best = torch.inf
    for model in models:
        perplexity = perplexity_of(model.log_probs(dev), dev)
        yield model, perplexity
        if perplexity > give_up * (best := min(best, perplexity)):
            return
