"""The exchange algorithm of Kneser and Ney (1993), Section 4, with annealing before it."""

import math

import numpy as np
import torch
from torch import Tensor

from clustlm.clustering.exchange.choice import choose_engine
from clustlm.clustering.exchange.criteria import Criterion
from clustlm.clustering.exchange.engine import RARE_COUNT, Noise, empty_shortlists
from clustlm.clustering.exchange.items import Items
from clustlm.clustering.exchange.pooled import ALIGNMENT, Pooled
from clustlm.clustering.exchange.regroup import merge_classes, open_classes
from clustlm.clustering.exchange.schedule import Schedule
from clustlm.core import ClustlmError, Progress, Step, saved, silent
from clustlm.core.progress import Start


@saved("exchange_checkpoint")
class Checkpoint:
    """All that a search carries from one sweep to the next.

    No random state is needed, because each sweep seeds its own generator.
    """

    sweep: int
    class_of: Tensor
    capacity: int
    best: Tensor
    """The best classes so far, among those with an acceptable number of classes (see `_rank`)."""
    best_value: float
    phase: str = "search"
    """`search`, then `done`. With a tolerance of 0, an `exact` phase comes between the two."""
    shortlists: Tensor | None = None
    """See `Engine.shortlists`."""


def step_generator(seed: int, step: int) -> torch.Generator:
    """Each step draws from its own generator, so that a resumed search draws the same numbers."""
    state = np.random.SeedSequence([seed % 2**32, step]).generate_state(1)
    return torch.Generator().manual_seed(int(state[0]))


class Search:
    """Sweeps over the items, commonest first, each time moving every item to its best class.

    Items with a count under `min_count` stay where `start` (I,) put them. `num_classes` is M, or
    the most that a criterion which finds its own number of classes may open.
    """

    def __init__(
        self,
        items: Items,
        start: Tensor,
        criterion: Criterion,
        num_classes: int,
        schedule: Schedule = Schedule(),
        *,
        min_count: int = 1,
        engine: str = "auto",
        seed: int = 0,
    ) -> None:
        self.items, self.criterion, self.num_classes = items, criterion, num_classes
        self.schedule, self.seed = schedule, seed
        self.engine_type = choose_engine(engine, criterion, start.device, bool(items.prior))
        order = items.totals[1:].argsort(descending=True, stable=True) + 1
        self.movable = order[items.totals[order] >= max(min_count, 1)]
        self.pinned = (items.totals > 0) & (items.totals < min_count)
        highest = int(start.max())
        capacity = highest if criterion.finds_classes else max(num_classes, highest)
        self._adopt(Pooled(items, start, criterion, capacity))
        self.shortlists = empty_shortlists(self.state)

    def run(
        self,
        progress: Progress = silent,
        resume: Checkpoint | None = None,
        stage: str = "clustering",
    ) -> Pooled:
        """Search to the end, from the start or from a checkpoint, and return the final state."""
        if resume:
            self._adopt(Pooled(self.items, resume.class_of, self.criterion, resume.capacity))
            if resume.shortlists is not None:
                self.shortlists = resume.shortlists.clone()
        value = self._value()
        start = self.state.class_of.clone()
        at = resume or Checkpoint(0, start, self.state.capacity, start, self._rank(value))
        if not resume and progress is not silent:
            progress(self._report(Start, at, value, 0, stage))
        while at.phase != "done" and len(self.movable):
            sweep, previous = at.sweep + 1, value
            annealing = sweep <= self.schedule.anneal_sweeps
            if sweep == self.schedule.anneal_sweeps + 1:
                previous = self._end_annealing(at)
            exact = at.phase == "exact"
            moved = self._anneal(sweep) if annealing else self._sweep(sweep, None, exact)
            value = self._value()
            phase = at.phase if annealing else self._next_phase(at, moved, value - previous)
            class_of, rank = self.state.class_of.clone(), self._rank(value)
            best = (class_of, rank) if rank >= at.best_value else (at.best, at.best_value)
            shortlists = self.shortlists.clone()
            at = Checkpoint(sweep, class_of, self.state.capacity, *best, phase, shortlists)
            progress(self._report(Step, at, value, moved, stage))
        return self.state

    def _value(self) -> float:
        """F. If it were not finite, no comparison with it would ever end the search."""
        if not math.isfinite(value := self.state.value()):
            raise ClustlmError(
                f"The criterion {type(self.criterion).__name__} has become {value}. "
                "Keep its cell, margin and global_term finite for all counts."
            )
        return value

    def _report(
        self, kind: type[Step], at: Checkpoint, value: float, moved: int, stage: str
    ) -> Step:
        values = {
            "criterion": value,
            "train_perplexity": self.state.perplexity(value),
            "words_moved": moved,
            "classes": self.state.num_classes,
            "temperature": self.schedule.temperature(max(at.sweep, 1)),
        }
        last = at.sweep if at.phase == "done" else self.schedule.expected_sweeps(at.sweep)
        pairs = self.state.cells if self.items.sides == 2 else None
        return kind(at.sweep, values, last, stage, at.class_of, at, pairs)

    def _adopt(self, state: Pooled) -> None:
        self.state, self.engine = state, self.engine_type(state)

    def _rank(self, value: float) -> float:
        """`value` if the number of classes in use is acceptable in a result, and otherwise -inf."""
        used, wanted = self.state.num_classes, self.num_classes
        fits = used <= wanted if self.criterion.finds_classes else used == wanted
        return value if fits else -math.inf

    def _anneal(self, sweep: int) -> int:
        """A noisy sweep, with classes opened or merged before it as the schedule says."""
        generator = step_generator(self.seed, sweep)
        if not self.criterion.finds_classes:
            wanted = self.num_classes + self.schedule.extra_classes(sweep, self.num_classes)
            self._merge_down_to(wanted)
            if self.schedule.opens_classes(sweep) and (extra := wanted - self.state.capacity):
                wider = open_classes(self.state, self.movable, extra, self.engine_type, generator)
                self._adopt(wider)
        scales = self.schedule.noise_scales(sweep, self.items.totals)
        room = self.num_classes if self.criterion.finds_classes else self.state.width
        return self._sweep(sweep, Noise.draw(scales, room + ALIGNMENT, generator), False)

    def _end_annealing(self, at: Checkpoint) -> float:
        """Go on from the best classes met, which may be those given at the start. Returns F."""
        self._merge_down_to(self.num_classes)
        if at.best_value > self.state.value():
            capacity = max(self.state.capacity, int(at.best.max()))
            self._adopt(Pooled(self.items, at.best, self.criterion, capacity))
        return self.state.value()

    def _merge_down_to(self, capacity: int) -> None:
        if self.state.capacity > capacity:
            old = self.state
            self._adopt(merge_classes(old, capacity, self.pinned, self.engine_type))
            renamed = self.shortlists.new_zeros(old.width)
            renamed[old.class_of] = self.state.class_of.short()
            listed = self.shortlists.flatten().int()
            self.shortlists = renamed.index_select(0, listed).view_as(self.shortlists)

    def _sweep(self, sweep: int, noise: Noise | None, exact: bool) -> int:
        finds_classes = self.criterion.finds_classes
        careful = sweep == 1 and (finds_classes or self.state.num_classes < self.state.capacity)
        items = self.movable[self.items.totals[self.movable] >= self.schedule.least_count(sweep)]
        if self.schedule.renews_shortlists(sweep):
            self.shortlists.zero_()
        self.shortlists[:, 0] *= self.items.totals > RARE_COUNT
        # A careful sweep goes in chunks of growing size. The global term and the number of empty
        # classes needed change fastest at its start, and both are updated for each chunk.
        moved = start = 0
        while start < len(items):
            end = start + max(16, start // 4) if careful else len(items)
            if finds_classes:
                self._make_room()
            self.engine.shortlists = self.shortlists
            moved += self.engine.step(items[start:end], noise, exact, careful)
            start = end
        return moved

    def _make_room(self) -> None:
        """Keep some empty classes available. Leaving-one-out finds M by moving items into them."""
        used, capacity = self.state.num_classes, self.state.capacity
        if capacity < min(self.num_classes, used + max(ALIGNMENT, used // 8)):
            capacity = min(self.num_classes, used + 2 * max(ALIGNMENT, used // 8))
            self._adopt(Pooled(self.items, self.state.class_of, self.criterion, capacity))

    def _next_phase(self, at: Checkpoint, moved: int, gain: float) -> str:
        schedule = self.schedule
        if at.sweep + 1 - schedule.anneal_sweeps >= (schedule.max_sweeps or math.inf):
            return "done"
        if schedule.tolerance == 0:  # approximate scores may miss a last small gain
            return at.phase if moved else {"search": "exact", "exact": "done"}[at.phase]
        fall = -math.expm1(-gain / int(self.state.sizes.sum()))
        unfilled = not self.criterion.finds_classes and self.state.num_classes < self.num_classes
        return "done" if fall < schedule.tolerance and not (unfilled and moved) else at.phase
