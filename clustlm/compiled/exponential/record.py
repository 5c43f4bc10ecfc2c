"""What the compiled look-up knows about an exponential model: see `lm/exponential/softmax.py`.

The constants here are shared by the kernel and by the torch path. This module needs no torch.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clustlm.compiled.memory import Memory, layout_of, records

MIX, MIX_SHIFT = 0x2545F4914F6CDD1D, 29
"""The hash of a context mixes in each symbol by an xor, a multiplication and a shifted xor."""
COUNT_EDGES = (2, 3, 6, 16, 64, 256, 2048)
"""Bucket boundaries. A context's bucket is the number of these edges that its count reaches."""
BUCKETS = len(COUNT_EDGES) + 1
SATURATION = 0.15
"""A recency count x becomes the feature sqrt(x / (1 + SATURATION x))."""
CONDITIONS = ("w@1", "w@2", "w@3", "c@1", "c@2")
"""The conditions of the recency features, one for each bit of a mask.

`w@d` holds if the word d back from an earlier position is the same as the word d back from the
current position. `c@d` compares their classes.
"""
PADDING = 3
"""The kernel may read this many tokens beyond the oldest word of a history."""

AT, KNOWN, REACH, GROUP, TARGET = range(5)
"""The columns of the kernel's queries. Three come from `Histories` and two from `Queries`."""

_TABLES = {
    np.int64: ("keys", "starts", "offsets", "needs"),
    np.int32: ("counts", "targets", "group_of", "outcome_of", "class_of", "bands"),
    np.float32: (
        *("weights", "scales", "recent_weights", "gates", "embeddings", "outputs"),
        *("decays", "rarity"),
    ),
}
NET = layout_of(
    *(name for names in _TABLES.values() for name in names),
    *("templates", "num_templates", "inputs", "num_inputs", "stride"),
    *("key_bits", "is_grouped", "widest", "rank", "window"),
    *("num_kinds", "num_plain", "plain_reach", "rare_kinds", "num_bands"),
)
"""One softmax, as the addresses of its tables and their sizes."""


def net_record(softmax: Any, memory: Memory) -> NDArray:
    """The `NET` (1,) of a softmax. It is valid for as long as `memory` lives.

    Each template is encoded as a row of integers: the start and the end of its table, its number of
    features, and two numbers for each feature. These are the address of the feature's word-to-class
    map (0 if it reads the word itself) and its distance.
    """
    record = {n: memory.address(getattr(softmax, n), t) for t in _TABLES for n in _TABLES[t]}
    size, bounds = len(softmax.class_of), softmax.table_offsets.tolist()
    stride = 3 + 2 * max(1, *(len(template.features) for template in softmax.templates))

    def rows(templates: Any, is_input: bool) -> int:
        table = np.zeros((len(templates), stride), np.int64)
        for row, template in zip(table, templates, strict=True):
            place = [template.table, 0] if is_input else bounds[template.table : template.table + 2]
            row[:3] = *place, len(template.features)
            for i, feature in enumerate(template.features):
                classes = feature.partition
                symbols = memory.address(classes.class_of, np.int64, size) if classes else 0
                row[3 + 2 * i : 5 + 2 * i] = symbols, feature.distance
        return memory.address(table, np.int64)

    decays, num_plain = memory.array(softmax.decays, np.float32), softmax.needs.tolist().count(0)
    sizes = {
        "templates": rows(softmax.templates, False),
        "num_templates": len(softmax.templates),
        "inputs": rows(softmax.inputs, True),
        "num_inputs": len(softmax.inputs),
        "stride": stride,
        "key_bits": softmax.key_bits,
        "is_grouped": len(softmax.offsets) > 2,
        "widest": np.diff(memory.array(softmax.offsets, np.int64)).max(),
        "rank": softmax.outputs.shape[1],
        "window": len(decays),
        "num_kinds": len(softmax.needs),
        "num_plain": num_plain,
        "plain_reach": decays[:, :num_plain].any(1).sum(),
        "rare_kinds": softmax.rare_kinds,
        "num_bands": softmax.recent_weights.shape[1],
    }
    return records([record | sizes], NET)
