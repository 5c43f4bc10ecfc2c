"""The one interface through which every model is scored, mixed, adapted and evaluated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Findings, Vocabulary, rows_in_budget
from clustlm.core.corpus import Corpus, Sentence
from clustlm.core.keys import sum_by
from clustlm.corpus.sentences import Sentences, corpus_of, lines_of, read_before

M = TypeVar("M", bound="LanguageModel")


class LanguageModel(ABC):
    """P(w | h) over a vocabulary, where h is everything before a position in a corpus.

    A subclass provides `name`, `vocabulary`, `log_probs` and `distributions`. It may override
    `expectations` with something faster, `breakdown` to show its parts, and `findings`.
    Decorating a frozen dataclass with `saved` makes it savable.
    """

    name: str
    """Its row in a table of perplexities."""
    vocabulary: Vocabulary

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
        corpus = self._encode(sentences)
        return sum_by(corpus.sentence_of(), self.log_probs(corpus), corpus.num_sentences).tolist()

    def score_words(self, sentences: Sentences) -> list[list[float]]:
        """The natural log probability of each word of each sentence, and last of its `</s>`."""
        corpus = self._encode(sentences)
        lengths = corpus.sentence_offsets.diff().tolist()
        return [part.tolist() for part in self.log_probs(corpus).cpu().split(lengths)]

    def perplexity(self, sentences: Sentences) -> float:
        """As a run gives it: blank lines end documents, and unseen words are skipped."""
        corpus = corpus_of(sentences, self.vocabulary)
        return perplexity_of(self.log_probs(corpus), corpus)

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
        return Corpus.from_sentences(lines_of(sentences), self.vocabulary)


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


def try_in_turn(models: Iterable[M], dev: Corpus, give_up: float) -> Iterator[tuple[M, float]]:
    """Each model with its perplexity on `dev`, up to the first that is `give_up` times the best."""
    best = torch.inf
    for model in models:
        perplexity = perplexity_of(model.log_probs(dev), dev)
        yield model, perplexity
        if perplexity > give_up * (best := min(best, perplexity)):
            return
