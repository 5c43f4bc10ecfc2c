"""Fitting an exponential model: shuffled epochs of AdaGrad, and then calibration on held-out text.

The loss is -Σ ln P(w | h) + l1 Σ |λ| + l2 Σ λ² / 2, as in Chen (2009), Eq. 2, except that the
unigram weights have no penalty. `engines.py` has the step. The two factors share no weight.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import torch
from torch import Tensor

from clustlm.core import ClustlmError, Progress, Step
from clustlm.core.errors import log
from clustlm.lm.exponential.engines import Engine
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.rates import NOISE_SPAN, Rates
from clustlm.lm.exponential.recipes import Recipe
from clustlm.lm.exponential.softmax import Queries, Softmax
from clustlm.lm.fitting.refit import tuned

STAGE = "training"
BATCH, CALIBRATION_BATCH, LEAST_BATCHES = 4096, 512, 64
"""The most tokens in a batch. A short text gets smaller batches, so that an epoch has this many."""
LEAST_REPORTS, MOST_TOKENS_A_REPORT = 8, 200_000
"""An epoch is cut into stretches, after each of which the rates fall and progress is reported."""
CALIBRATION, CALIBRATION_EPOCHS = Rates(recent_rate=0.05, scale_rate=0.05), 2
NOISE = 1 << 16
DIVERGED, OVERFITTED = 1.0, 0.25
"""By how much the mean loss may exceed the unigram model's: in training, and on held-out text."""
_FIRST_SQUARES = {"scales": 10, "recent_weights": 10, "gates": 4, "embeddings": 4, "outputs": 4}


@dataclass(frozen=True)
class Examples:
    """N tokens with their histories."""

    histories: Histories
    words: Tensor

    def queries(self, softmax: Softmax, noise_offsets: Tensor | None = None) -> Queries:
        """The queries that the tokens put to one factor."""
        groups, targets = (
            t.index_select(0, self.words) for t in (softmax.group_of, softmax.outcome_of)
        )
        return Queries(self.histories, groups, targets, noise_offsets)

    def select(self, rows: Tensor) -> "Examples":
        """Some of the tokens."""
        return Examples(self.histories.select(rows), self.words.index_select(0, rows))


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
            if not (loss := self._loss(dev)) <= _unigram_loss(train, dev) + OVERFITTED:
                log.warning(
                    f"The exponential model is worse than a unigram model on the held-out text "
                    f"(perplexity {_exp(loss):,.0f}). Lower lm.rate, or raise lm.l2."
                )

    def checkpoint(self) -> dict[str, Any]:
        """The state that `resume` needs. The tensors are not copies, so save them at once."""
        tensors = self._learned() + [s for e in self.engines for s in e.squares.values()]
        return {"name": self.name, "epoch": self.epoch, "history": self.history, "tensors": tensors}

    def resume(self, saved: Any) -> None:
        """Go on from a checkpoint, if it is this model's."""
        if isinstance(saved, dict) and saved.get("name") == self.name:
            tensors = self.checkpoint()["tensors"]
            if [t.shape for t in tensors] == [t.shape for t in saved["tensors"]]:
                self.epoch, self.history = saved["epoch"], [*saved["history"]]
                for tensor, values in zip(tensors, saved["tensors"], strict=True):
                    tensor.copy_(values)

    def _train(
        self, train: Examples, dev: Examples | None, progress: Progress, last: int | None = None
    ) -> int:
        """Returns the number of epochs that were kept."""
        epochs, worst = self.recipe.epochs, _unigram_loss(train, train) + DIVERGED
        rates = self.recipe.rates
        while self.epoch < (last or epochs):
            before = [tensor.clone() for tensor in self._learned()] if dev and self.history else []
            losses = []
            for done, total, loss in self._steps(train, rates, self.epoch, epochs):
                losses.append(loss)
                progress(step := Step(done, {"train_perplexity": _exp(loss)}, total, STAGE))
            if not (loss := fmean(losses)) <= worst:
                raise ClustlmError(
                    f"Training diverged: the training perplexity is {_exp(loss):.3g} in "
                    f"epoch {self.epoch + 1}. Set lm.rate below {rates.rate:g}."
                )
            if dev is not None:
                self.history.append(self._loss(dev))
                step = replace(step, values={"held_out_perplexity": _exp(self.history[-1])})
            if before and self.history[-1] > self.history[-2]:
                for tensor, values in zip(self._learned(), before, strict=True):
                    tensor.copy_(values)
                progress(step)
                break
            self.epoch += 1
            progress(replace(step, checkpoint=self.checkpoint()))
        return self.epoch

    def _calibrate(self, dev: Examples) -> list[Tensor]:
        """Fit a scale for each template and count, and the recency weights.

        A context that training met once fits that text far better than it fits any other. Held-out
        text shows how far each kind of weight can be trusted.
        """
        for epoch in range(CALIBRATION_EPOCHS):
            for _ in self._steps(dev, CALIBRATION, epoch, CALIBRATION_EPOCHS):
                pass
        return self._calibrated()

    def _steps(
        self, text: Examples, rates: Rates, epoch: int, epochs: int
    ) -> Iterator[tuple[int, int, float]]:
        """One epoch. Each stretch yields its number, the total over all epochs, and its mean loss.

        The rates fall linearly to zero over all epochs.
        """
        generator, size = torch.Generator().manual_seed(self.seed + 1 + epoch), len(text.words)
        order = torch.randperm(size, generator=generator).to(self.device)
        count = min(size, max(LEAST_REPORTS, -(-size // MOST_TOKENS_A_REPORT)))
        batch = min(BATCH if rates.rate else CALIBRATION_BATCH, -(-size // LEAST_BATCHES))
        for done, rows in enumerate(order.tensor_split(count), start=epoch * count + 1):
            offsets = torch.randint(NOISE, rows.shape, generator=generator).to(self.device)
            slowed = rates.slowed(1 - (done - 0.5) / (epochs * count))
            some = text.select(rows)
            probs = (e.learn(some.queries(e.softmax, offsets), batch, slowed) for e in self.engines)
            yield done, epochs * count, _mean_loss(probs)

    def _loss(self, text: Examples) -> float:
        return _mean_loss(e.score(text.queries(e.softmax)) for e in self.engines)

    def _learned(self) -> list[Tensor]:
        return [getattr(engine.softmax, name) for engine in self.engines for name in engine.squares]

    def _calibrated(self) -> list[Tensor]:
        return [part for e in self.engines for part in (e.softmax.scales, e.softmax.recent_weights)]

    def _shapes(self) -> list[tuple[int, ...]]:
        return [tuple(tensor.shape) for tensor in self._calibrated()]


def _first_squares(softmax: Softmax, recipe: Recipe) -> dict[str, Tensor]:
    firsts = {"weights": recipe.first_square, **_FIRST_SQUARES}
    return {name: torch.full_like(getattr(softmax, name), first) for name, first in firsts.items()}


def _mean_loss(probs_by_factor: Iterable[Tensor]) -> float:
    return -float(sum(probs.log_().mean() for probs in probs_by_factor))


def _unigram_loss(train: Examples, text: Examples) -> float:
    """The mean loss of `text` under the word counts of `train`, each with 1 added."""
    counts = torch.bincount(train.words, minlength=int(text.words.max()) + 1).double() + 1
    return _mean_loss([(counts / counts.sum())[text.words]])


def _exp(loss: float) -> float:
    return math.exp(min(loss, 700))
