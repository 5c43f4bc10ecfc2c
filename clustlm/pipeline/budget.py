"""The key `memory` at the doors, and the steps that cannot keep to it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from clustlm.arpa.conversion import check_room_to_convert
from clustlm.core.errors import log
from clustlm.core.memory import budget, check_budget, over_budget, within_budget
from clustlm.counts.ngrams import CountedText
from clustlm.data.text import Text
from clustlm.methods.exports import Arpa
from clustlm.methods.keys import defaults
from clustlm.methods.run import Root
from clustlm.methods.table import Settings, row_of

P = ParamSpec("P")
R = TypeVar("R")
BYTES_PER_BIGRAM = 100
"""The memory that counting and clustering take for each distinct bigram."""
BYTES_PER_HELD_OUT = 65, 170
"""The memory for each token of the dev or the test text: for one model, and for a mixture."""


def with_budget(function: Callable[P, R]) -> Callable[P, R]:
    """Let a function of the Python API keep to its `memory`, beyond what the process holds."""

    @wraps(function)
    def budgeted(*positional: Any, **named: Any) -> R:
        with within_budget(Root.of({"memory": named.get("memory")}, "").memory, is_extra=True):
            return function(*positional, **named)

    return budgeted


def check_steps(jobs: list[dict[str, Settings]], text: Text) -> None:
    """Refuse an export that needs its whole model in memory, and warn of other large steps.

    The budget is for n-grams, so clustering and testing run all the same. The models that hold
    their tokens in memory have checks of their own.
    """
    if not budget():
        return
    check_budget()
    tokens = max((len(part) for part in (text.dev, text.test) if part), default=0)
    is_plain = all(row_of(steps.get("lm")).name in ("", "word", "class") for steps in jobs)
    what = f"Tuning and testing on {tokens:,} tokens"
    if excess := over_budget(BYTES_PER_HELD_OUT[not is_plain] * tokens, text.device, what):
        log.warning(f"{excess} The run will go over it, unless data.dev and data.test are shorter.")
    if "ngrams" not in text.reader.offers():
        return

    def distinct(order: int) -> int:
        if (
            order == 2
            and text.reader.form in ("bigrams", "counts")
            and not text.reader.count_shards
        ):
            return len(text.reader.bigrams.counts)
        return CountedText.of(text.ngrams).estimate_distinct(order)

    for steps in jobs:
        if isinstance(order := steps.get("lm", {}).get("order"), int) and _converts(steps):
            check_room_to_convert(distinct(order), text.device)
    if any("clusterer" in steps for steps in jobs):
        size = BYTES_PER_BIGRAM * distinct(2)
        if excess := over_budget(size, text.device, "Word classes need all bigrams at once. Those"):
            log.warning(f"{excess} The run will go over it. To need less, raise data.min_count.")


def _converts(steps: dict[str, Settings]) -> bool:
    """Whether an export must prune, compile or pack the model, and not just list its n-grams."""
    exports = [step for step in steps.values() if row_of(step).static]
    keys, is_plain = defaults(Arpa), row_of(steps["lm"]).name in ("word", "class")
    is_plain &= "export=pack" not in steps
    return any(not is_plain or any(s.get(k, v) != v for k, v in keys.items()) for s in exports)
