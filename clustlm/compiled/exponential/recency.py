"""The recency features: decayed counts of each outcome among the last words."""

from typing import Any

import numpy as np

from clustlm.compiled.exponential.record import SATURATION
from clustlm.core.jit import inner
from clustlm.core.pointers import Pointer, f32, float32s, int32s, int64s


@inner
def count_recent(
    net: Any, words: Pointer, classes: Pointer, reach: int, group: int, x: Pointer, cells: Pointer
) -> int:
    """Accumulate the decayed counts in `x`, at the index 16 * outcome + kind.

    The indices that were used are listed in `cells`. Returns their number.
    """
    w1, w2, w3, c1, c2 = words[0], words[1], words[2], classes[0], classes[1]
    needs, count, is_grouped = int64s(net.needs), 0, net.is_grouped
    for d in range(reach):
        if is_grouped and classes[d] != group:
            continue
        same = (words[d + 1] == w1) | (words[d + 2] == w2) << 1 | (classes[d + 1] == c1) << 3
        if not same and d >= net.plain_reach:
            continue
        same |= (words[d + 3] == w3) << 2 | (classes[d + 2] == c2) << 4
        older = reach - 1 - d  # a condition needs this many words before the position
        same &= 31 if older > 2 else 27 if older == 2 else 9 * older
        outcome, rarity = int32s(net.outcome_of)[words[d]], float32s(net.rarity)[words[d]]
        decays = float32s(net.decays + 4 * d * net.num_kinds)
        for kind in range(net.num_kinds if same else net.num_plain):
            if decays[kind] and not needs[kind] & ~same:
                cell = 16 * outcome + kind
                cells[count] = cell
                count += x[cell] == 0
                x[cell] += decays[kind] * (rarity if net.rare_kinds >> kind & 1 else f32(1))
    return count


@inner
def add_recent(
    net: Any, bands: Pointer, count: int, cells: Pointer, x: Pointer, amounts: Pointer, s: Pointer
) -> None:
    """Turn the counts into the features `amounts`, add their scores, and clear `x` again."""
    for i in range(count):
        amounts[i], x[cells[i]] = x[cells[i]], 0
    for i in range(count):
        amounts[i] = np.sqrt(amounts[i] / (f32(1) + f32(SATURATION) * amounts[i]))
    for i in range(count):
        weights = float32s(net.recent_weights + 4 * (cells[i] & 15) * net.num_bands)
        s[cells[i] >> 4] += amounts[i] * (weights[0] + weights[bands[cells[i] >> 4]])
