"""What the search maximises. Over the table N pooled by class, every criterion is

    F = Σ cell(N[i, j]) - Σ margin(N[k]) + global_term(n1, n+, m)

where the margin is summed once for each clustered side of the table.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from clustlm.core import ClustlmError


class Criterion(ABC):
    """Subclass this and give `cell` and `margin` to search under a criterion of your own."""

    finds_classes = False
    """Whether the search may open and empty classes, or must keep all M in use."""
    min_class_count = 1
    """No move may leave a class with fewer tokens than this, unless it leaves it empty."""

    @abstractmethod
    def cell(self, n: Tensor) -> Tensor:
        """The term of each count in `n`, float64 in and out; 0 for a count of 0."""

    @abstractmethod
    def margin(self, n: Tensor) -> Tensor:
        """The term of each class's token count, likewise."""

    def global_term(self, singles: Tensor, filled: Tensor, classes: Tensor) -> Tensor | None:
        """An optional term of n1 (cells at 1), n+ (cells above 0) and m (classes in use)."""
        return None

    def growth(self, n: Tensor, r: Tensor) -> Tensor:
        """cell(n + r) - cell(n) for r ≥ 1, in float32. It is used only to rank candidate moves."""
        return (self.cell(n.double() + r) - self.cell(n.double())).float()


@dataclass(frozen=True)
class MaximumLikelihood(Criterion):
    """Kneser and Ney (1993), Eq. 5. On a one-sided table, Kneser and Peters (1997), Eq. 2 and 3."""

    def cell(self, n: Tensor) -> Tensor:
        """N ln N."""
        return n.clamp(min=1).log_().mul_(n)

    def margin(self, n: Tensor) -> Tensor:
        """N ln N."""
        return self.cell(n)

    def growth(self, n: Tensor, r: Tensor) -> Tensor:
        """r ln(n + r) + n ln(1 + r / n), a form that avoids cancellation in float32."""
        return torch.div(r, n.clamp(min=1)).log1p_().mul_(n).addcmul_((n + r).log_(), r)


@dataclass(frozen=True)
class LeavingOneOut(Criterion):
    """Kneser and Ney (1993), Eq. 11, with the discount b."""

    discount: float = 0.75
    finds_classes = True
    min_class_count = 2

    def cell(self, n: Tensor) -> Tensor:
        """N ln(N - 1 - b), over the cells with N > 1; the others are in the global term."""
        return torch.where(n > 1, n - 1 - self.discount, 1).log_().mul_(n)

    def margin(self, n: Tensor) -> Tensor:
        """N ln(N - 1)."""
        return (n - 1).clamp_(min=1).log_().mul_(n)

    def global_term(self, singles: Tensor, filled: Tensor, classes: Tensor) -> Tensor:
        """n1 ln[(n+ - 1) b / (n0 + 1)], where n0 counts empty cells among the classes in use."""
        empty = (classes * classes - filled).clamp(min=0)
        return singles * ((filled - 1).clamp(min=1) * self.discount / (empty + 1)).log()

    def growth(self, n: Tensor, r: Tensor) -> Tensor:
        """The form of `MaximumLikelihood.growth`, with the counts inside the logarithms shifted."""
        before = torch.where(n > 1, n - 1 - self.discount, 1)
        after = torch.where(n + r > 1, n + r - 1 - self.discount, 1)
        return (after - before).div_(before).log1p_().mul_(n).addcmul_(after.log_(), r)


def check_criterion(criterion: Any, device: torch.device) -> None:
    """Refuse a user's criterion whose terms are not finite for the counts that every text has."""
    if not isinstance(criterion, Criterion):
        raise ClustlmError(f"{criterion!r:.40} is not a criterion. Subclass clustlm.Criterion.")
    counts = torch.tensor([0, 1, 2, 3, 1000], dtype=torch.float64, device=device)
    for term in ("cell", "margin"):
        name = f"{type(criterion).__name__}.{term}"
        # No class is ever smaller than `min_class_count`, unless it is empty.
        asked = counts[(counts == 0) | (counts >= criterion.min_class_count) | (term == "cell")]
        found = getattr(criterion, term)(given := asked.clone())
        if not (isinstance(found, Tensor) and found.shape == asked.shape):
            raise ClustlmError(f"{name} must return a tensor of the shape of its counts. Mend it.")
        if not given.equal(asked):
            raise ClustlmError(f"{name} changes its counts in place. Let it make a new tensor.")
        for count, value in zip(asked.tolist(), found.tolist(), strict=True):
            if not math.isfinite(value):
                raise ClustlmError(
                    f"{name} gives {value} for a count of {count:.0f}. It must be finite, and 0 "
                    "at 0. For N ln N, write torch.xlogy(n, n)."
                )


def numbers_of(criterion: Criterion) -> tuple[float, float, float]:
    """A built-in criterion as kernels take it: the cell's shift, the margin's shift, and b.

    `cell` and `margin` are both n ln(n - shift) for n ≥ 2. b is 0 if there is no global term.
    """
    if isinstance(criterion, LeavingOneOut):
        return 1 + criterion.discount, 1.0, criterion.discount
    return 0.0, 0.0, 0.0
