"""How hot the search starts, how long it stays at a temperature, and when it stops.

These are parameters 1, 4, 5 and 6 of Section 5.
"""

import math

import torch
from torch import Tensor

from clustlm.clustering.metropolis.walk import Walk
from clustlm.methods.clusterers import Metropolis

WINDOWS = 10
"""Under the `rate` rule, the acceptance rate is checked this many times at each temperature."""
SAMPLE = 1 << 14
FROZEN = 1e-4
"""Below this temperature, in nats of F, practically no move that loses is accepted."""


def first_temperature(walk: Walk, keys: Metropolis, generator: torch.Generator) -> float:
    """T0 as given, or the one at which `start_rate` of the uphill moves would be accepted."""
    if keys.temperature is not None:
        return keys.temperature
    rises = walk.rises(walk.draw(SAMPLE, 0.0, generator)).cpu()
    uphill = rises[rises.isfinite() & (rises > frozen_temperature(walk))]
    return calibrate(uphill, keys.start_rate) if len(uphill) else frozen_temperature(walk)


def equilibrate(
    walk: Walk, keys: Metropolis, temperature: float, generator: torch.Generator
) -> tuple[int, int]:
    """Walk at one temperature until equilibrium. Returns the proposals accepted and made."""
    most = keys.proposals * len(walk.movable)
    window = most if keys.equilibrium == "count" else math.ceil(most / WINDOWS)
    accepted = made = 0
    while made < most:
        size = min(window, most - made)
        taken = walk.run(size, temperature, generator)
        accepted, made = accepted + taken, made + size
        if taken < keys.equilibrium_rate * size:
            break
    return accepted, made


def stops(walk: Walk, keys: Metropolis, temperature: float, rate: float) -> bool:
    """Whether the acceptance rate is under `stop_rate` (the paper's rule), or T is frozen.

    Moves that change nothing are accepted at any temperature, so the rate alone might never
    fall far enough.
    """
    return rate < keys.stop_rate or temperature <= frozen_temperature(walk)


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
