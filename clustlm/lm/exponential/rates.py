"""The settings of one pass over a text, which both engines read. This needs no torch."""

from typing import NamedTuple

LEAST_SLOPE = 3e-4
"""The low-rank term learns from an outcome only if its score's gradient exceeds this in size."""
GATE_RATE = 0.1
"""The gates of the low-rank term learn at this share of the rate of its embeddings."""
NEAR, FAR_DECAY = 3, 0.1
"""An embedding that is read from further back than `NEAR` gets this share of the weight decay."""
NOISE_SPAN = 1024
"""Random numbers reserved for a token's template dropout. Those of the low-rank term follow."""


class Rates(NamedTuple):
    """The learning rates, penalties and dropout of one pass.

    The penalties are added to the loss summed over the whole text, not to its mean. What has a
    rate of 0 does not learn.
    """

    rate: float = 0.0
    l1: float = 0.0
    l2: float = 0.0
    dropout: float = 0.0
    recent_rate: float = 0.0
    scale_rate: float = 0.0
    low_rank_rate: float = 0.0
    low_rank_decay: float = 0.0
    low_rank_dropout: float = 0.0

    def slowed(self, pace: float) -> "Rates":
        """With every learning rate multiplied by `pace`."""
        return Rates(*(v * pace if k.endswith("rate") else v for k, v in self._asdict().items()))
