"""The one interface through which every model is scored, mixed, adapted and evaluated."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import torch
from torch import Tensor

from clustlm.core.corpus import Corpus, Sentence
from clustlm.core.device import rows_in_budget
from clustlm.core.findings import Findings
from clustlm.core.keys import sum_by
from clustlm.core.vocabulary import Vocabulary


class LanguageModel(ABC):
    """P(w | h) over a vocabulary, where h is everything before a position in a corpus.

    A subclass provides `name`, `vocabulary`, `log_probs` and `distributions`. It may override
    `expectations` with something faster, `breakdown` to show its parts, and `findings`.
    Decorating a frozen dataclass with `saved` makes it savable.
    """

    name: str
    """Its row in a table of perplexities."""
    vocabulary: Vocabulary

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

    def score(self, sentences: Iterable[Sentence]) -> list[float]:
        """The natural log probability of each sentence, with `</s>` and any `<unk>`."""
        corpus = self._encode(sentences)
        return sum_by(corpus.sentence_of(), self.log_probs(corpus), corpus.num_sentences).tolist()

    def score_words(self, sentences: Iterable[Sentence]) -> list[list[float]]:
        """The natural log probability of each word of each sentence, and last of its `</s>`."""
        corpus = self._encode(sentences)
        lengths = corpus.sentence_offsets.diff().tolist()
        return [part.tolist() for part in self.log_probs(corpus).cpu().split(lengths)]

    def perplexity(self, sentences: Iterable[Sentence]) -> float:
        """The perplexity of the sentences. Words unseen in training are left out."""
        corpus = self._encode(sentences)
        return perplexity_of(self.log_probs(corpus), corpus)

    def next_words(self, prefix: Sentence, count: int = 10) -> list[tuple[str, float]]:
        """The likeliest words to follow the start of a sentence, with P(w | h). `</s>` is one."""
        corpus = self._encode([prefix])
        probs = self.distributions(corpus, corpus.sentence_offsets[1:] - 1)[0]
        best = probs.argsort(descending=True, stable=True)[: max(count, 0)]
        words = (self.vocabulary.words[word] for word in best.tolist())
        return list(zip(words, probs[best].tolist(), strict=True))

    def _encode(self, sentences: Iterable[Sentence]) -> Corpus:
        sentences = sentences.splitlines() if isinstance(sentences, str) else sentences
        return Corpus.from_sentences(sentences, self.vocabulary)


def perplexity_of(log_probs: Tensor, corpus: Corpus) -> float:
    """exp(-mean ln P) over the scored tokens, from `log_probs` (N,)."""
    return float(log_probs[corpus.scored()].mean().neg().exp())
