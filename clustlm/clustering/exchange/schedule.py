"""The search's schedule: the noise of each sweep, when classes are regrouped, and when to stop.

The constants suit English, Chinese, French, German and Arabic text of 45,000 to 2M words alike.
"""

from dataclasses import dataclass

from torch import Tensor

from clustlm.methods.clusterers import Exchanging

FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.6, 0.2
COUNT_EXPONENT = 0.7
"""An item's noise grows as its count to this power, because its gains grow roughly that fast."""
FIRST_EXTRA, LAST_EXTRA = 0.4, 0.03
"""The share of M that is opened as extra classes in the first and the last cycle."""
CYCLE, WIDE_SWEEPS = 6, 4
"""The sweeps in one cycle, and how many of them come before its merge."""
SKIPPED, SKIPPED_WITH_PRIOR = (2, 2), (4, 3)
"""A count and a period. Items up to that count are much work for little gain, so only one noisy
sweep in each period visits them. A prior costs more for each, and settles them sooner."""


@dataclass(frozen=True)
class Schedule:
    """`anneal_sweeps` noisy sweeps, then greedy ones until they stop paying."""

    anneal_sweeps: int = 0
    tolerance: float = Exchanging.tolerance
    """Stop when a sweep lowers the perplexity by less than this share; 0 for a local optimum."""
    max_sweeps: int | None = None
    """The most greedy sweeps to make."""
    has_prior: bool = False

    def temperature(self, sweep: int) -> float:
        """T at a sweep, counted from 1: geometric cooling, then 0."""
        if sweep > self.anneal_sweeps:
            return 0.0
        return self._between(FIRST_TEMPERATURE, LAST_TEMPERATURE, sweep)

    def noise_scales(self, sweep: int, totals: Tensor) -> Tensor:
        """T count^0.7 for each item, (I,) float32."""
        powers = totals.clamp(min=1).float().log_().mul_(COUNT_EXPONENT).exp_()
        return powers.mul_(self.temperature(sweep))

    def least_count(self, sweep: int) -> int:
        """The lowest count that an item needs to be visited in this sweep."""
        count, period = SKIPPED_WITH_PRIOR if self.has_prior else SKIPPED
        return count + 1 if sweep % period != 1 and sweep < self.anneal_sweeps else 1

    def renews_shortlists(self, sweep: int) -> bool:
        """Whether every item is scored against all classes: at each new cycle, and when greedy."""
        return self.opens_classes(sweep) or sweep > self.anneal_sweeps

    def opens_classes(self, sweep: int) -> bool:
        """Whether a cycle starts here."""
        return sweep % CYCLE == 1

    def extra_classes(self, sweep: int, num_classes: int) -> int:
        """How many classes beyond M there may be during a sweep."""
        first = sweep - (sweep - 1) % CYCLE
        if sweep - first >= WIDE_SWEEPS or first + WIDE_SWEEPS > self.anneal_sweeps:
            return 0
        return max(1, round(num_classes * self._between(FIRST_EXTRA, LAST_EXTRA, first)))

    def expected_sweeps(self, sweep: int) -> int | None:
        """A guess at the last sweep, for progress bars; None for a greedy search."""
        return max(self.anneal_sweeps, sweep) + 1 if self.anneal_sweeps else None

    def _between(self, first: float, last: float, sweep: int) -> float:
        return float(first * (last / first) ** ((sweep - 1) / max(self.anneal_sweeps - 1, 1)))
