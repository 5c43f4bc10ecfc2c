"""The one interface through which every model is scored, mixed, adapted and evaluated."""

import math
import warnings
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import pairwise
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor

from clustlm.compiled.parts import part_type
from clustlm.core import ClustlmError, Corpus, Findings, Vocabulary, rows_in_budget
from clustlm.core.spelling import Sentence
from clustlm.data.sentences import Sentences, corpus_of
from clustlm.lm.caches.past import blocks_after_past
from clustlm.lm.checks import check_model, is_users
from clustlm.scoring.lines import corpus_by_line, line_log_probs, quick_log_probs
from clustlm.scoring.machines import ChainMachine, Document, Machine, WindowMachine
from clustlm.scoring.sampling import Dice, Sampler
from clustlm.scoring.windows import as_corpus

if TYPE_CHECKING:
    from clustlm.lm.models.ngram import NGram

M = TypeVar("M", bound="LanguageModel")

ARPA_ZERO = -90 * math.log(10)
"""ARPA writes zero as a log10 of -99, which back-off weights may raise a little."""
UNSEEN = 0.5
"""The count given to a word that is in the vocabulary but did not occur in training."""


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

    A user's model that sets this reads `corpus.document_offsets`, and nothing more. In rescoring
    and decoding, each sentence then comes as a document of its own, after the text that it may
    learn from. A model that only contains an adaptive part need not set this.
    """
    words_read: ClassVar[float] = math.inf
    """How many words of history the model itself reads. `windows.reach` covers its parts too."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        queries = vars(cls).keys() & {"log_probs", "distributions", "expectations", "breakdown"}
        if is_users(cls):
            # A user's subclass of our model may read further than it, and score in its own way.
            for name in {"words_read", "state_machine"} - vars(cls).keys():
                setattr(cls, name, vars(LanguageModel)[name])
            for name in queries:
                setattr(cls, name, _after_the_past(vars(cls)[name]))
        for name in queries:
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
        """The natural log probability of each line or record, with `</s>` and any `<unk>`.

        A blank line is an empty sentence. To an adaptive model the lines are one document.
        """
        log_probs, ends = line_log_probs(self, sentences)
        return np.add.reduceat(log_probs, np.append(0, ends)[:-1]).tolist()

    def score_words(self, sentences: Sentences) -> list[list[float]]:
        """The natural log probability of each word of each line, and last of its `</s>`."""
        values, ends = (array.tolist() for array in line_log_probs(self, sentences))
        return [values[start:end] for start, end in pairwise([0, *ends])]

    def perplexity(self, sentences: Sentences) -> float:
        """The perplexity as a run reports it.

        Blank lines end documents. Unknown words are skipped, unless `<unk>` occurred in training.
        So it favours a text with many of them: rank texts by `perplexities`.
        """
        check_model(self)
        corpus = corpus_of(sentences, self.vocabulary)
        skipped, words = int((~corpus.scored()).sum()), len(corpus) - corpus.num_sentences
        if 2 * skipped > words:
            warnings.warn(
                "perplexity left out most of the words, because the model does not know them. To "
                "rank or filter texts, use perplexities, which counts unknown words.",
                stacklevel=2,
            )
        return reported_perplexity(quick_log_probs(self, corpus), corpus)

    def perplexities(self, texts: Sentences) -> list[float]:
        """The perplexity of each line or record, as `clustlm score` gives it.

        Unknown words count, as `<unk>`. A line break inside a record ends a sentence, and an
        adaptive model starts afresh on each record.
        """
        log_probs, ends = line_log_probs(self, texts, apart=True)
        offsets = np.append(0, ends)
        return np.exp(-np.add.reduceat(log_probs, offsets[:-1]) / np.diff(offsets)).tolist()

    def next_words(self, prefix: Sentence, count: int = 10) -> list[tuple[str, float]]:
        """The likeliest words to follow the start of a sentence, with P(w | h). `</s>` is one."""
        corpus, _ = corpus_by_line([prefix], self.vocabulary)
        probs = self.distributions(corpus, corpus.sentence_offsets[-1:] - 1)[0]
        best = probs.argsort(descending=True, stable=True)[: max(count, 0)]
        words = (self.vocabulary.words[word] for word in best.tolist())
        return list(zip(words, probs[best].tolist(), strict=True))

    # The methods below serve decoders, sampling and ARPA files, and are not public. Their defaults
    # work for any model. `histories` is a table (B, W), as described in `scoring/windows.py`.

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,) float64. An n-gram model backs off over what is not known."""
        corpus, positions = as_corpus(self, histories, words)
        return self.log_probs(corpus)[positions].exp()

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random next word (B,) for each history."""
        blocks = histories.split(rows_in_budget(len(self.vocabulary), histories.device))
        return torch.cat([dice.pick(self.distributions(*as_corpus(self, b))) for b in blocks])

    def sampler(self, seed: int) -> Sampler:
        """A sampler that draws whole texts from the model."""
        return Sampler(self, seed)

    def state_machine(self, document: Document) -> Machine:
        """The model as a state machine for decoders."""
        return ChainMachine(self) if part_type(self) else WindowMachine(self, document)

    def plain_ngram(self) -> "NGram | None":
        """The model itself if it is an ordinary word n-gram or class n-gram, and otherwise None."""
        return None

    def word_ngrams(self, word_of: Tensor) -> Iterator[list[Tensor] | None]:
        """The n-grams of words that each part lists, or None for a part that lists none.

        A part gives a table (R, n) for each n from 1, in the caller's word ids. `word_of` (V,) maps
        this model's ids to those, with -1 for a word that the caller lacks.
        """
        yield None


@dataclass(frozen=True, eq=False)
class Model(LanguageModel):
    """The base of our own models, which are frozen dataclasses so that they can be saved."""

    name: str
    vocabulary: Vocabulary
    words_read: ClassVar[float] = 0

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


def _after_the_past(query: Callable[..., Any]) -> Callable[..., Any]:
    """A user's adaptive model knows only documents, so write `corpus.past` out as documents."""

    @wraps(query)
    def joined(self: LanguageModel, corpus: Corpus, *others: Any, **named: Any) -> Any:
        if corpus.past is None or not self.adapts:
            return query(self, corpus, *others, **named)
        if others:  # the positions come first
            blocks = blocks_after_past(corpus, others[0])
            return torch.cat([query(self, *block, *others[1:], **named) for block in blocks])
        rows: defaultdict[str | None, list[Tensor]] = defaultdict(list)
        for text, at in blocks_after_past(corpus, torch.arange(len(corpus), device=corpus.device)):
            found = query(self, text)
            for name, row in found.items() if isinstance(found, dict) else [(None, found)]:
                rows[name].append(row[at])
        whole = {name: torch.cat(parts) for name, parts in rows.items()}
        return whole.get(None, whole)

    return joined


def frequencies(model: LanguageModel) -> Tensor:
    """How often training met each word, (V,) float64 on the CPU.

    An ARPA file has no counts. Its rarest word is then taken to have been seen once, and the others
    in proportion to their probabilities with no history.
    """
    counts = model.vocabulary.counts.double()
    if counts.max() <= 1:
        words = torch.arange(len(counts), device=counts.device)
        probs = model.probs_after(words.new_zeros(len(words), 0).int(), words)
        is_real = (probs.log() > ARPA_ZERO) & (counts > 0)
        counts = counts * probs / probs[is_real].min() if is_real.any() else counts
    return counts.clamp(min=UNSEEN).cpu()


def perplexity_of(log_probs: Tensor, corpus: Corpus) -> float:
    """exp(-mean ln P) over the scored tokens, from `log_probs` (N,)."""
    return float(log_probs[corpus.scored()].mean().neg().exp())


def zeroprobs(log_probs: Tensor, corpus: Corpus) -> Tensor:
    """(N,) bool: the scored tokens whose probability is an ARPA file's way of writing zero."""
    return corpus.scored() & (log_probs < ARPA_ZERO) & log_probs.isfinite()


def reported_perplexity(log_probs: Tensor, corpus: Corpus) -> float:
    """Like `perplexity_of`, but leaving out the `zeroprobs`, as SRILM does.

    Do not tune on it: a model could lower it by giving zero to the words that it predicts badly.
    """
    counted = corpus.scored() & ~zeroprobs(log_probs, corpus)
    return float(log_probs[counted].mean().neg().exp())


def try_in_turn(models: Iterable[M], dev: Corpus, give_up: float) -> Iterator[tuple[M, float]]:
    """Yield each model with its perplexity on `dev`.

    Stop after the first model whose perplexity exceeds `give_up` times the best so far.
    """
    best = torch.inf
    for model in models:
        perplexity = perplexity_of(model.log_probs(dev), dev)
        yield model, perplexity
        if perplexity > give_up * (best := min(best, perplexity)):
            return
