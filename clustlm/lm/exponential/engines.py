"""The two ways to run a `Softmax`: batched in torch on any device, or fused on the CPU.

The fused engine learns from one token at a time. The torch engine sums the gradients of a batch, so
with batches of one token the two take the same steps, unless a bag holds one symbol twice.
"""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from clustlm.compiled.exponential.record import net_record
from clustlm.compiled.memory import Memory
from clustlm.core import rows_in_budget
from clustlm.core.sparse import dense_ids, sum_by
from clustlm.lm.exponential import rates as settings
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.rates import CALIBRATE, DISTRIBUTE, SCORE, TRAIN, Rates
from clustlm.lm.exponential.softmax import Forward, Queries, Softmax

BATCH = 256
"""The torch engine's batch size in training, in tokens."""


class Engine(ABC):
    """Scores or trains one softmax. Training needs dropout `noise`, and AdaGrad's `squares`."""

    def __init__(
        self,
        softmax: Softmax,
        squares: dict[str, Tensor] | None = None,
        noise: Tensor | None = None,
    ) -> None:
        self.softmax, self.squares, self.noise = softmax, squares or {}, noise

    @abstractmethod
    def run(self, queries: Queries, mode: int = SCORE, rates: Rates = Rates()) -> Tensor:
        """The probability (Q,) float64 of each target. In training, it is taken before the update.

        With `DISTRIBUTE`, the result holds the probabilities of all outcomes, query after query.
        """

    def keys(self, number: int, histories: Histories, groups: Tensor) -> Tensor:
        """The hash (B,) of each history's context under one template, or -1."""
        return self.softmax.templates[number].keys(histories, groups, self.softmax.key_bits)


class TokenEngine(Engine):
    """The compiled kernels, which take one token at a time.

    They work in the tensors' own memory, so every call takes its addresses afresh and keeps none.
    """

    def run(self, queries: Queries, mode: int = SCORE, rates: Rates = Rates()) -> Tensor:
        from clustlm.compiled.exponential.kernel import score, scratch_for
        from clustlm.lm.exponential.kernel import Addresses, learn

        (words, classes, *columns), groups, targets, offsets = queries
        table = torch.stack([column.long() for column in (*columns, groups, targets)], dim=1)
        size = self.softmax.offsets.diff()[groups].sum() if mode == DISTRIBUTE else len(table)
        memory, out = Memory(np.asarray), np.empty(int(size))
        net = net_record(self.softmax, memory)[0]
        text = memory.address(words, np.int32), memory.address(classes, np.int32)
        if mode in (SCORE, DISTRIBUTE):
            score(net, *text, table.numpy(), mode == DISTRIBUTE, scratch_for(net), out)
            return torch.from_numpy(out)
        if offsets is None or self.noise is None:
            offsets, rates = table[:, 0] * 0, rates._replace(dropout=0, low_rank_dropout=0)
        sums = {name: memory.address(values, np.float32) for name, values in self.squares.items()}
        noise = memory.address([] if self.noise is None else self.noise, np.float32)
        steps = offsets.numpy(), mode, Rates._make(np.array(rates, np.float32)), scratch_for(net)
        learn(net, Addresses(*text, noise, **sums), table.numpy(), *steps, out)
        return torch.from_numpy(out)

    def keys(self, number: int, histories: Histories, groups: Tensor) -> Tensor:
        from clustlm.compiled.exponential.rows import context_keys

        memory, out = Memory(np.asarray), np.empty(len(groups), np.int64)
        net, words = net_record(self.softmax, memory)[0], memory.address(histories.words, np.int32)
        columns = (c.contiguous().numpy() for c in (histories.at, histories.known, groups))
        context_keys(net, number, words, *columns, out)
        return torch.from_numpy(out)


class BatchEngine(Engine):
    """Plain tensor operations, on a batch of tokens at a time."""

    batch = BATCH

    def run(self, queries: Queries, mode: int = SCORE, rates: Rates = Rates()) -> Tensor:
        softmax = self.softmax
        outcomes, (window, kinds) = int(softmax.offsets.diff().max()), softmax.decays.shape
        width = outcomes * (len(softmax.templates) + softmax.gates.shape[1]) + window * kinds
        is_learning = mode in (TRAIN, CALIBRATE)
        step = self.batch if is_learning else rows_in_budget(width, softmax.keys.device)
        found = [softmax.weights[:0]]
        for start in range(0, len(queries.groups), step):
            some = queries.select(slice(start, start + step))
            forward = Forward(softmax, some, rates, self.noise)
            right = forward.begins + some.targets
            found.append(forward.probs if mode == DISTRIBUTE else forward.probs[right])
            if is_learning:
                slopes = forward.probs.index_put((right,), found[-1] - 1)
                self._learn(forward, slopes, mode, rates)
        return torch.cat(found).double()

    def _learn(self, forward: Forward, slopes: Tensor, mode: int, rates: Rates) -> None:
        """One step, given the gradient `slopes` (M,) of the loss with respect to the scores."""
        softmax = self.softmax
        if len(softmax.needs):
            by_outcome = forward.amounts * slopes[:, None]
            bands = softmax.bands[forward.outcomes].long()
            gradient = sum_by(bands, by_outcome, softmax.recent_weights.shape[1])
            gradient[0] = by_outcome.sum(0)
            self._adagrad(softmax.recent_weights, "recent_squares", gradient.T, rates.recent_rate)
        if mode == TRAIN:
            self._learn_rows(forward, slopes, rates)
            if softmax.inputs:
                self._learn_low_rank(forward, slopes, rates)
            return
        terms = slopes[forward.cells] * softmax.weights[forward.entries]
        gradient = sum_by(forward.scale_of[forward.use], terms, softmax.scales.numel())
        gradient = gradient.view_as(softmax.scales)
        if softmax.inputs:
            gradient[-1, 0] = slopes @ forward.products
        self._adagrad(softmax.scales, "scale_squares", gradient, rates.scale_rate)

    def _adagrad(self, weights: Tensor, sums: str, gradient: Tensor, rate: float) -> None:
        squares = self.squares[sums].addcmul_(gradient, gradient)
        weights -= rate * gradient / squares.sqrt()

    def _learn_rows(self, forward: Forward, slopes: Tensor, rates: Rates) -> None:
        """A proximal AdaGrad step on the sparse weights λ.

        Each use of a row applies 1 / (the row's count) of the l1 and l2 penalties, so that an epoch
        applies them about once.
        """
        softmax, squares = self.softmax, self.squares["squares"]
        entries, index = dense_ids(forward.entries)
        gradient = sum_by(index, slopes[forward.cells] * forward.values[forward.use], len(entries))
        shares = sum_by(index, 1 / softmax.counts[forward.rows[forward.use]], len(entries))
        squares[entries] = sums = squares[entries] + gradient**2
        steps, weights = rates.rate / sums.sqrt(), softmax.weights[entries]
        weights -= steps * (gradient + rates.l2 * shares * weights)
        shrinkage = steps * rates.l1 * shares
        softmax.weights[entries] = weights - weights.clamp(-shrinkage, shrinkage)

    def _learn_low_rank(self, forward: Forward, slopes: Tensor, rates: Rates) -> None:
        softmax, rate, decay = self.softmax, rates.low_rank_rate, rates.low_rank_decay
        cells = (slopes.abs() > settings.LEAST_SLOPE).nonzero()[:, 0]
        owner, outcomes, slopes = forward.owner[cells], forward.outcomes[cells], slopes[cells, None]
        vectors = softmax.outputs[outcomes]
        back = sum_by(owner, slopes * vectors, len(forward.sizes)) * forward.mask
        changes = slopes * forward.hidden[owner] + decay * slopes.abs() * vectors
        _descend(softmax.outputs, outcomes, rate * changes, slopes[:, 0].abs())
        query, number = torch.nonzero(forward.present, as_tuple=True)
        old, ones = forward.vectors[query, number], torch.ones_like(query).float()
        decays = decay * torch.where(forward.distances[number, None] <= 3, 1, 0.1)
        changes = back[query] * softmax.gates[number] + decays * old
        _descend(softmax.embeddings, forward.places[query, number], rate * changes, ones)
        _descend(softmax.gates, number, settings.GATE_RATE * rate * back[query] * old, ones)


def _descend(vectors: Tensor, rows: Tensor, changes: Tensor, uses: Tensor) -> None:
    """Subtract `changes` from the `rows` of `vectors`.

    All changes in a batch are computed from the same old values, so many of them on one row would
    overshoot. Their sum is therefore divided by the square root of the row's total `uses`.
    """
    distinct, index = dense_ids(rows)
    damping = sum_by(index, uses, len(distinct)).clamp_(min=1).sqrt_()
    vectors[distinct] -= sum_by(index, changes, len(distinct)) / damping[:, None]


def engine_for(device: torch.device, name: str = "auto") -> type[Engine]:
    """The engine that `lm.engine` names. The fused one needs the CPU."""
    return TokenEngine if device.type == "cpu" and name != "torch" else BatchEngine
