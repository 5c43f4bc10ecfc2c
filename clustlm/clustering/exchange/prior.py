"""One more term of the criterion: a prior over word types, from class size, shape and endings.

It is `weight` times the log probability of the words' classes and traits, if each word in turn
joins its class with the score of `core/words/traits.py`. That does not depend on their order:

    Σ_c [ln Γ(n(c) + 1) - Σ_kinds scale(kind) ln Γ(n(c) + STRENGTH)]
        + Σ_t,c scale(t) ln Γ(T(t, c) + STRENGTH P(t))

So a move gains the word's score in its new class, less its score in its old class without it. Each
word counts once, so the prior settles rare words and hardly touches common ones.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.core import Vocabulary, to_device
from clustlm.core.sparse import sum_by
from clustlm.core.words.traits import SCALES, STRENGTH, Traits


@dataclass(frozen=True, eq=False)
class Prior:
    """F traits of J kinds. The words 1 to `num_words` are counted, and the others never move.

    Its state is a `table` (F + 1, K) int32 of T(t, c). Its last row is n(c), as if that were a
    trait that all words have.
    """

    traits: Tensor
    """(I, J + 1) int32: the rows of the table in which each word is counted."""
    scales: Tensor
    pseudocounts: Tensor
    """(F + 1,) float64 each. The scales include the weight."""
    size_scale: float
    """The weight of the term in n(c) + STRENGTH, which is negative."""
    num_words: int

    @classmethod
    def of(cls, vocabulary: Vocabulary, weight: float) -> "Prior":
        """The prior over the words that were seen in training."""
        seen = vocabulary.num_seen
        found = Traits(vocabulary.words[1 : seen + 1])
        traits = pad(torch.from_numpy(found.of_words), (0, 1), value=len(found.scales))
        scales, pseudocounts = (
            pad(torch.from_numpy(a), (0, 1), value=1) for a in (found.scales, found.pseudocounts)
        )
        traits = pad(traits, (0, 0, 1, len(vocabulary) - seen - 1))
        prior = cls(traits, weight * scales, pseudocounts, -weight * sum(SCALES), seen)
        return to_device(prior, vocabulary.device)

    def table(self, class_of: Tensor, width: int) -> Tensor:
        """The state under the classes `class_of` (I,)."""
        words, rows = slice(1, self.num_words + 1), len(self.scales)
        cells = (self.traits[words].long() * width + class_of[words, None]).flatten()
        return sum_by(cells, torch.ones_like(cells, dtype=torch.int32), rows * width).view(
            rows, width
        )

    def value(self, table: Tensor) -> Tensor:
        """The term, a float64 scalar."""
        used = table.view(-1).bool()
        # The search asks after every sweep, and numpy scans a sparse mask several times faster.
        on_cpu = table.device.type == "cpu"
        cells = torch.from_numpy(used.numpy().nonzero()[0]) if on_cpu else used.nonzero()[:, 0]
        rows, counts = cells // table.shape[1], table.view(-1).index_select(0, cells)
        terms = (counts + self.pseudocounts.index_select(0, rows)).lgamma_()
        terms -= self.pseudocounts.lgamma().index_select(0, rows)
        return self.scales.index_select(0, rows) @ terms + self._size_rise(table[-1] * 0, table[-1])

    def scores(self, table: Tensor, items: Tensor, classes: Tensor, less: int = 0) -> Tensor:
        """The score (B, T) float64 of `items` (B,) in `classes` (B, T), each with `less` words."""
        rows = self.traits[items].long()[:, :, None]
        logs = (table[rows, classes[:, None]] - less + self.pseudocounts[rows]).log_()
        sizes = (table[-1][classes].double() - less + STRENGTH).log_()
        return (logs * self.scales[rows]).sum(1) + self.size_scale * sizes

    def all_scores(self, table: Tensor, items: Tensor) -> Tensor:
        """`scores` (B, K) in every class, in float32."""
        rows, index = self.traits[items].unique(return_inverse=True)
        logs = (table[rows] + self.pseudocounts[rows, None].float()).log_()
        logs *= self.scales[rows, None].float()
        sizes = (table[-1] + STRENGTH).log_().mul_(self.size_scale)
        return torch.nn.functional.embedding_bag(index, logs, mode="sum").add_(sizes)

    def change(self, table: Tensor, cells: Tensor, deltas: Tensor) -> Tensor:
        """The change in the term if the distinct flat `cells` (N,) grow by `deltas` (N,)."""
        rows, before = cells // table.shape[1], table.view(-1)[cells]
        is_size = rows == len(table) - 1
        sizes = self._size_rise(before, before + deltas * is_size)
        low = before + self.pseudocounts[rows]
        return self.scales[rows] @ ((low + deltas).lgamma() - low.lgamma()) + sizes

    def _size_rise(self, before: Tensor, after: Tensor) -> Tensor:
        low, high = ((n.double() + STRENGTH).lgamma() for n in (before, after))
        return self.size_scale * (high - low).sum()
