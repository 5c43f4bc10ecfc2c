"""How hot the search starts, how long it stays at a temperature, and when it stops."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from clustlm.clustering.metropolis.walk import Walk
from clustlm.core.errors import ClustlmError

EQUILIBRIA = ("count", "rate")
WINDOWS = 10
"""Under the `rate` rule, a temperature's proposals come in this many windows, each with a rate."""
SAMPLE = 1 << 14
FROZEN = 1e-4
"""At a temperature worth fewer nats of F than this, only ties are still accepted."""


@dataclass(frozen=True)
class Cooling:
    """Parameters 1, 4, 5 and 6 of Section 5. `metropolis` describes the fields."""

    temperature: float | None
    start_rate: float
    equilibrium: str
    proposals: int
    equilibrium_rate: float
    factor: float
    stop_rate: float

    def __post_init__(self) -> None:
        shares = {
            "cooling": self.factor,
            "stop_rate": self.stop_rate,
            "start_rate": self.start_rate,
            "equilibrium_rate": self.equilibrium_rate,
        }
        for key, share in shares.items():
            if not 0 < share < 1:
                endless = ", so the search could never stop" if key in list(shares)[:2] else ""
                raise ClustlmError(f"{key} is {share}{endless}. Choose it above 0 and below 1.")
        if self.temperature is not None and not 0 < self.temperature < math.inf:
            raise ClustlmError(
                f"temperature is {self.temperature}, which cannot be cooled. "
                "Choose a finite one above 0, or null to have it calibrated."
            )
        if self.proposals < 1:
            raise ClustlmError(f"proposals is {self.proposals}. Ask for 1 a word or more.")
        if self.equilibrium not in EQUILIBRIA:
            raise ClustlmError(f"Unknown equilibrium {self.equilibrium!r}. Choose count or rate.")

    def first_temperature(self, walk: Walk, generator: torch.Generator) -> float:
        """T0 as given, or the one at which `start_rate` of the uphill moves would be accepted."""
        if self.temperature is not None:
            return self.temperature
        rises = walk.rises(walk.draw(SAMPLE, 0.0, generator)).cpu()
        uphill = rises[rises.isfinite() & (rises > frozen_temperature(walk))]
        return calibrate(uphill, self.start_rate) if len(uphill) else frozen_temperature(walk)

    def equilibrate(
        self, walk: Walk, temperature: float, generator: torch.Generator
    ) -> tuple[int, int]:
        """Walk at one temperature until equilibrium. Returns the proposals accepted and made."""
        most = self.proposals * len(walk.movable)
        window = most if self.equilibrium == "count" else math.ceil(most / WINDOWS)
        accepted = made = 0
        while made < most:
            size = min(window, most - made)
            taken = walk.run(size, temperature, generator)
            accepted, made = accepted + taken, made + size
            if taken < self.equilibrium_rate * size:
                break
        return accepted, made

    def stops(self, walk: Walk, temperature: float, rate: float) -> bool:
        """The paper's rule, and a floor, for moves that change nothing are accepted for ever."""
        return rate < self.stop_rate or temperature <= frozen_temperature(walk)


def frozen_temperature(walk: Walk) -> float:
    """`FROZEN` in units of perplexity."""
    return FROZEN * walk.energy / walk.tokens


def calibrate(rises: Tensor, rate: float) -> float:
    """The T at which the mean of exp(-rise / T) over positive `rises` (B,) is `rate`."""
    low, high = (float(rise) / -math.log(rate) for rise in rises.aminmax())
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if (rises / -middle).exp().mean() < rate else (low, middle)
    return high
