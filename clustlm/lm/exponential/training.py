"""Fitting an exponential model: shuffled epochs of AdaGrad, and then calibration on held-out text.

The loss is -Σ ln P(w | h) + l1 Σ |λ| + l2 Σ λ² / 2, as in Chen (2009), Eq. 2. The two factors share
no weight, so each learns on a thread of its own, and the result does not depend on the threads.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from clustlm.core import Progress, Step
from clustlm.core.startup import usable_threads
from clustlm.lm.exponential.engines import Engine
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.rates import CALIBRATE, NOISE_SPAN, SCORE, TRAIN, Rates
from clustlm.lm.exponential.recipes import Recipe
from clustlm.lm.exponential.softmax import Queries, Softmax
from clustlm.lm.fitting.refit import tuned

STAGE = "training"
LEAST_STEPS, MOST_TOKENS_A_STEP = 8, 200_000
"""An epoch is cut into steps, after each of which the rates fall and progress is reported."""
CALIBRATION, CALIBRATION_EPOCHS = Rates(recent_rate=0.05, scale_rate=0.03), 2
NOISE = 1 << 16
_LEARNED = ("weights", "recent_weights", "gates", "embeddings", "outputs")


@dataclass(frozen=True)
class Examples:
    """N tokens with their histories."""

    histories: Histories
    words: Tensor

    def queries(
        self, softmax: Softmax, rows: Tensor, noise_offsets: Tensor | None = None
    ) -> Queries:
        """The queries that the tokens at `rows` put to one factor."""
        words = self.words[rows]
        groups, targets = softmax.group_of[words], softmax.outcome_of[words]
        return Queries(self.histories.select(rows), groups, targets, noise_offsets)


@contextmanager
def side_by_side(device: torch.device) -> Iterator[Callable[..., Iterable[Any]]]:
    """A `map` that runs the two factors on a thread each, if two CPU threads are available.

    Meanwhile torch is limited to one thread for each operation.
    """
    if device.type != "cpu" or usable_threads() < 2:
        yield map
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(2, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            yield pool.map
    finally:
        torch.set_num_threads(before)


class Trainer:
    """Trains the two factors in place. `name` identifies it in checkpoints and in a refit."""

    def __init__(
        self, factors: list[Softmax], recipe: Recipe, engine: type[Engine], seed: int, name: str
    ) -> None:
        self.recipe, self.seed, self.name, self.epoch = recipe, seed, name, 0
        self.device, self.history = factors[0].weights.device, list[float]()
        """`history` has the held-out loss after each epoch."""
        generator = torch.Generator().manual_seed(seed)
        span = max(NOISE_SPAN + recipe.rank, *(len(softmax.templates) for softmax in factors))
        noise = torch.rand(NOISE + span, generator=generator).to(self.device)
        self.engines = [engine(factor, _first_squares(factor, recipe), noise) for factor in factors]

    def fit(self, train: Examples, dev: Examples | None, progress: Progress) -> None:
        """Train, and stop early if an epoch makes `dev` less likely. Then calibrate on `dev`."""
        epochs = tuned(("epochs", self.name), lambda: self._train(train, dev, progress))
        # In a refit's second pass, `tuned` only returns the number of epochs, and training happens
        # here, without dev. Otherwise those epochs are done already, and this does nothing.
        self._train(train, None, progress, epochs)
        if dev is not None:
            fitted = tuned(("scales", self.name, *self._shapes()), lambda: self._calibrate(dev))
            for tensor, values in zip(self._calibrated(), fitted, strict=True):
                tensor.copy_(values)

    def checkpoint(self) -> dict[str, Any]:
        """The state that `resume` needs. The tensors are not copies, so save them at once."""
        tensors = self._learned() + [s for e in self.engines for s in e.squares.values()]
        return {"name": self.name, "epoch": self.epoch, "history": self.history, "tensors": tensors}

    def resume(self, saved: Any) -> None:
        """Go on from a checkpoint, if it is this model's."""
        if isinstance(saved, dict) and saved.get("name") == self.name:
            pairs = [*zip(self.checkpoint()["tensors"], saved["tensors"], strict=True)]
            if all(tensor.shape == values.shape for tensor, values in pairs):
                self.epoch, self.history = saved["epoch"], [*saved["history"]]
                for tensor, values in pairs:
                    tensor.copy_(values)

    def _train(
        self, train: Examples, dev: Examples | None, progress: Progress, last: int | None = None
    ) -> int:
        """Returns the number of epochs that were kept."""
        epochs = self.recipe.epochs
        while self.epoch < (last or epochs):
            before = [tensor.clone() for tensor in self._learned()] if dev and self.history else []
            steps = self._steps(train, TRAIN, self.recipe.rates, self.epoch, epochs)
            for done, total, loss in steps:
                step = Step(done, {"train_perplexity": math.exp(loss)}, total, STAGE)
                progress(step)
            if dev is not None:
                everything = torch.arange(len(dev.words), device=self.device)
                self.history.append(self._loss(dev, everything))
                step = replace(step, values={"held_out_perplexity": math.exp(self.history[-1])})
            if before and self.history[-1] > self.history[-2]:
                for tensor, values in zip(self._learned(), before, strict=True):
                    tensor.copy_(values)
                progress(step)
                break
            self.epoch += 1
            progress(Step(step.index, step.values, step.total, STAGE, checkpoint=self.checkpoint()))
        return self.epoch

    def _calibrate(self, dev: Examples) -> list[Tensor]:
        """Fit a scale for each template and count, and the recency weights.

        A context that training met once fits that text far better than it fits any other. Held-out
        text shows how far each kind of weight can be trusted.
        """
        for epoch in range(CALIBRATION_EPOCHS):
            for _ in self._steps(dev, CALIBRATE, CALIBRATION, epoch, CALIBRATION_EPOCHS):
                pass
        return self._calibrated()

    def _steps(
        self, text: Examples, mode: int, rates: Rates, epoch: int, epochs: int
    ) -> Iterator[tuple[int, int, float]]:
        """One epoch. Each step yields its number, the total over all epochs, and its mean loss.

        The rates fall linearly to zero over all epochs.
        """
        generator, size = torch.Generator().manual_seed(self.seed + 1 + epoch), len(text.words)
        order = torch.randperm(size, generator=generator).to(self.device)
        count = min(size, max(LEAST_STEPS, -(-size // MOST_TOKENS_A_STEP)))
        for done, rows in enumerate(order.tensor_split(count), start=epoch * count + 1):
            noise_offsets = torch.randint(NOISE, rows.shape, generator=generator).to(self.device)
            pace = 1 - (done - 0.5) / (epochs * count)
            loss = self._loss(text, rows, mode, rates.slowed(pace), noise_offsets)
            yield done, epochs * count, loss

    def _loss(
        self,
        text: Examples,
        rows: Tensor,
        mode: int = SCORE,
        rates: Rates = Rates(),
        noise_offsets: Tensor | None = None,
    ) -> float:
        def run(engine: Engine) -> float:
            queries = text.queries(engine.softmax, rows, noise_offsets)
            return float(engine.run(queries, mode, rates).log_().mean())

        with side_by_side(self.device) as each:
            return -sum(each(run, self.engines))

    def _learned(self) -> list[Tensor]:
        return [getattr(engine.softmax, name) for engine in self.engines for name in _LEARNED]

    def _calibrated(self) -> list[Tensor]:
        return [part for e in self.engines for part in (e.softmax.scales, e.softmax.recent_weights)]

    def _shapes(self) -> list[tuple[int, ...]]:
        return [tuple(tensor.shape) for tensor in self._calibrated()]


def _first_squares(softmax: Softmax, recipe: Recipe) -> dict[str, Tensor]:
    return {
        "squares": torch.full_like(softmax.weights, recipe.first_square),
        "scale_squares": torch.full_like(softmax.scales, 10),
        "recent_squares": torch.full_like(softmax.recent_weights, 10),
    }
