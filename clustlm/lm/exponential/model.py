"""P(w | h) = P(class of w | h) P(w | its class, h), with a `Softmax` for each: Chen (2009), Eq. 7.

A word costs two small softmaxes, so every probability is exactly normalised.
"""

import math
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.compiled.parts import ExponentialPart
from clustlm.core import BOUNDARY, Corpus, Findings, Partition, rows_in_budget, saved
from clustlm.lm.caches.past import per_text
from clustlm.lm.exponential.engines import engine_for
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.softmax import Queries, Softmax
from clustlm.lm.model import Model
from clustlm.scoring.sampling import Dice

_POSITIONS_AT_ONCE = 1 << 14
"""The number of positions that are scored at once if `corpus.past` is set.

Each sentence then needs its own copy of its adaptation text, and blocks limit the memory for those.
"""


@saved("exponential")
class ExponentialModel(Model):
    """Model M, and its extensions."""

    partition: Partition
    factors: tuple[Softmax, Softmax]
    reads_document: bool
    """Whether the recency features read beyond the start of the sentence."""

    @property
    def adapts(self) -> bool:  # type: ignore[override]
        return self.reads_document

    @property
    def words_read(self) -> float:  # type: ignore[override]
        return math.inf if self.reads_document else ExponentialPart.width_of(self)

    @property
    def num_ngrams(self) -> int:
        """Roughly the size of a trigram of the training text. It sets the default ARPA budget."""
        return int(self.vocabulary.counts.sum()) * 4 // 5

    def log_probs(self, corpus: Corpus) -> Tensor:
        """ln P(w_i | h_i), (N,)."""
        positions = torch.arange(len(corpus), device=corpus.device)
        words = corpus.tokens.clamp(min=BOUNDARY)
        is_copied = self.reads_document and corpus.past is not None
        blocks = positions.split(_POSITIONS_AT_ONCE) if is_copied else [positions]
        return torch.cat([self.probs_at(self.locate(corpus, b), words[b]) for b in blocks]).log_()

    def distributions(self, corpus: Corpus, positions: Tensor) -> Tensor:
        """P(. | h_i), (B, V)."""
        return self.distributions_at(self.locate(corpus, positions))

    def locate(self, corpus: Corpus, positions: Tensor) -> Histories:
        """The history of each position."""
        window = len(self.factors[0].decays) * self.reads_document
        if window and corpus.past is not None:
            return Histories.after_past(corpus, positions, self.partition.class_of, window)
        return _all_histories(self, corpus).select(positions)

    def locate_after(self, histories: Tensor) -> Histories:
        """The `Histories` for a table (B, W) of words, as in `scoring/windows.py`."""
        return Histories.of_table(histories, self.partition.class_of)

    def probs_at(self, histories: Histories, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        factors = self.factors
        probs = (self._run(f, histories, f.group_of[words], f.outcome_of[words]) for f in factors)
        return torch.mul(*probs)

    def distributions_at(self, histories: Histories) -> Tensor:
        """P(. | history), (B, V)."""
        by_word, size, device = self.factors[1], len(histories.at), histories.at.device
        classes = torch.arange(self.partition.num_classes + 1, device=device)
        rows = torch.arange(size, device=device).repeat_interleave(len(classes))
        within = self._run(by_word, histories.select(rows), classes.repeat(size))
        places = by_word.offsets[by_word.group_of] + by_word.outcome_of
        within = within.view(size, len(places))[:, places]
        return within.mul_(self._class_probs(histories)[:, self.partition.class_of])

    def probs_after(self, histories: Tensor, words: Tensor) -> Tensor:
        """P(word | history), (B,)."""
        return self.probs_at(self.locate_after(histories), words)

    def draw_after(self, histories: Tensor, dice: Dice) -> Tensor:
        """A random class for each history, and then one of its words (B,)."""
        by_word, drawn = self.factors[1], []
        for block in histories.split(rows_in_budget(self.partition.num_classes, histories.device)):
            located = self.locate_after(block)
            classes = dice.pick(self._class_probs(located))
            running = self._run(by_word, located, classes).cumsum_(0)
            sizes = by_word.offsets.diff()[classes]
            ends = sizes.cumsum(0)
            below = pad(running, (1, 0))[ends - sizes]
            drawn_mass = dice.uniform(len(ends)) * (running[ends - 1] - below)
            places = torch.searchsorted(running, below + drawn_mass)
            outcomes = (places.minimum(ends - 1) - ends + sizes).clamp_(min=0)
            drawn.append(self._word_of[by_word.offsets[classes] + outcomes])
        return torch.cat(drawn)

    def findings(self) -> Findings:
        """The model's size."""
        weights = sum(int((softmax.weights != 0).sum()) for softmax in self.factors)
        vectors = sum(part.embeddings.numel() + part.outputs.numel() for part in self.factors)
        classes = self.partition.num_classes
        note = f"{self.name}: {classes:,} classes, {weights:,} weights that are not zero"
        note += f", and {vectors:,} numbers in learned embeddings." if vectors else "."
        return Findings({"weights": {self.name: weights + vectors}}, notes=(note,))

    def _class_probs(self, histories: Histories) -> Tensor:
        probs = self._run(self.factors[0], histories, torch.zeros_like(histories.at))
        return probs.view(len(histories.at), self.partition.num_classes + 1)

    def _run(
        self, softmax: Softmax, histories: Histories, groups: Tensor, targets: Tensor | None = None
    ) -> Tensor:
        """The probability of each target, or without targets those of all outcomes."""
        queries = Queries(histories, groups, groups * 0 if targets is None else targets)
        return engine_for(groups.device)(softmax).score(queries, is_all=targets is None)

    @cached_property
    def _word_of(self) -> Tensor:
        """The word of each outcome of the second factor."""
        return self.partition.class_of.argsort(stable=True)


@per_text
def _all_histories(model: ExponentialModel, corpus: Corpus) -> Histories:
    window = len(model.factors[0].decays) * model.reads_document
    return Histories.of_corpus(corpus, model.partition.class_of, window)
