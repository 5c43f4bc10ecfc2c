"""Parsing a score from any of the N-best formats."""

import math
import re

from clustlm.core.errors import ClustlmError

_TENSOR = re.compile(r"tensor\(([^,]+)(,.*)?\)")
"""How ESPnet writes a score: as torch prints it."""


def parse_score(value: object, place: str, *, is_cost: bool = False) -> float:
    """`value` as a log probability, which may be -inf. `place` names its file and line."""
    printed = _TENSOR.fullmatch(value) if isinstance(value, str) else None
    try:
        score = math.nan if isinstance(value, bool) else float(printed[1] if printed else value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        score = math.nan
    score = -score if is_cost else score
    if not score < math.inf:
        shown = "NaN" if value != value else repr(value)[:40]
        raise ClustlmError(
            f"{place}: the score {shown} is not a finite number. Mend it, or remove its hypothesis."
        )
    return score
