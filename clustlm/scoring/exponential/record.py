"""What the compiled look-up knows about an exponential model: see `lm/exponential/softmax.py`.

The constants here are shared by the kernel and by the torch path. This module needs no torch.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from clustlm.scoring.tables import Addresses

MIX, MIX_SHIFT = 0x2545F4914F6CDD1D, 29
"""A context's hash takes in each symbol by an xor, this multiplication, and a shifted xor."""
COUNT_EDGES = (2, 3, 6, 16, 64, 256, 2048)
"""A context's count is in the bucket that numbers the edges at or below it."""
BUCKETS = len(COUNT_EDGES) + 1
SATURATION = 0.15
"""A recency count x becomes the feature sqrt(x / (1 + SATURATION x))."""
CONDITIONS = ("w@1", "w@2", "w@3", "c@1", "c@2")
"""What an earlier position can have in common with the present one. Each is a bit of a mask."""
PADDING = 3
"""The kernel reads this many tokens past the oldest that counts."""
LEAST_SLOPE = 3e-4
"""The low-rank term of an outcome with a smaller gradient is left as it is."""
GATE_RATE = 0.02
"""The gates of the low-rank term learn at this share of the rate of its embeddings."""
NOISE_SPAN = 1024
"""Each token's dropout uses this many random numbers, and then one for each unit of the rank."""

SCORE, DISTRIBUTE, TRAIN, CALIBRATE = range(4)
"""What a pass over some queries does."""

AT, KNOWN, REACH, GROUP, TARGET, LUCK = range(6)
"""The columns of the kernel's queries: the three of `Histories`, and then the three of `Queries`.
"""

_TABLES = {
    np.int64: ("keys", "starts", "offsets", "needs"),
    np.int32: ("counts", "targets", "group_of", "outcome_of", "class_of", "bands"),
    np.float32: (
        *("weights", "scales", "recent_weights", "gates", "embeddings", "outputs"),
        *("decays", "rarity"),
    ),
}
NET = np.dtype(
    [
        (name, np.int64)
        for name in (
            *(name for names in _TABLES.values() for name in names),
            *("templates", "num_templates", "inputs", "num_inputs", "stride"),
            *("key_bits", "is_grouped", "widest", "rank", "window"),
            *("num_kinds", "num_plain", "plain_reach", "rare_kinds", "num_bands"),
            *("squares", "scale_squares", "recent_squares"),  # AdaGrad's sums, while it trains
        )
    ]
)
"""One softmax, as the addresses of its tables and their sizes."""


class Rates(NamedTuple):
    """How one pass learns. The penalties are on the sum of the loss over the whole text."""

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


def net_record(softmax: Any, addresses: "Addresses") -> NDArray:
    """The `NET` (1,) of a softmax, whose tensors may also be numpy arrays.

    A template is a row of numbers: the range of its table, its length, and then the address of each
    feature's symbols and its distance.
    """
    record = np.zeros(1, NET)
    for dtype, names in _TABLES.items():
        for name in names:
            record[name] = addresses.address(getattr(softmax, name).reshape(-1), dtype)
    size, bounds = len(softmax.class_of), softmax.table_offsets.tolist()
    stride = 3 + 2 * max(1, *(len(template.features) for template in softmax.templates))

    def rows(templates: Any, is_input: bool) -> int:
        table = np.zeros((len(templates), stride), np.int64)
        for row, template in zip(table, templates, strict=True):
            place = [template.table, 0] if is_input else bounds[template.table : template.table + 2]
            row[:3] = *place, len(template.features)
            for i, feature in enumerate(template.features):
                own = feature.partition
                symbols = addresses.address(own.class_of, np.int64, size) if own is not None else 0
                row[3 + 2 * i : 5 + 2 * i] = symbols, feature.distance
        return addresses.address(table.reshape(-1), np.int64)

    decays, num_plain = np.asarray(softmax.decays), int((np.asarray(softmax.needs) == 0).sum())
    sizes = {
        "templates": rows(softmax.templates, False),
        "num_templates": len(softmax.templates),
        "inputs": rows(softmax.inputs, True),
        "num_inputs": len(softmax.inputs),
        "stride": stride,
        "key_bits": softmax.key_bits,
        "is_grouped": len(softmax.offsets) > 2,
        "widest": np.diff(np.asarray(softmax.offsets)).max(),
        "rank": softmax.outputs.shape[1],
        "window": len(decays),
        "num_kinds": len(softmax.needs),
        "num_plain": num_plain,
        "plain_reach": decays[:, :num_plain].any(1).sum(),
        "rare_kinds": softmax.rare_kinds,
        "num_bands": softmax.recent_weights.shape[1],
    }
    for name, value in sizes.items():
        record[name] = value
    return record
