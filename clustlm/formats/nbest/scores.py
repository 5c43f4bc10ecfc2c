"""A score in any of the formats."""

import math

from clustlm.core.errors import ClustlmError


def parse_score(value: object, place: str) -> float:
    """`value` as a finite number. `place` names its file and line."""
    try:
        score = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        score = math.nan
    if not math.isfinite(score):
        shown = "NaN" if value != value else repr(value)[:40]
        raise ClustlmError(
            f"{place}: the score {shown} is not a finite number. Mend it, or remove its hypothesis."
        )
    return score
