"""The two ways to run a `Softmax`: in plain torch on any device, or compiled for the CPU.

Both learn by one algorithm. The tokens of a batch are scored under frozen weights, and each weight
then takes one proximal AdaGrad step on the sum g of its gradients:

    G += g²,   η = rate / √G,   λ = shrink(λ - η g, η l1 u) / (1 + η l2 u)

u is the share of its row's occurrences in the text that the batch holds, so an epoch applies each
penalty about once. The unigram weights have no penalty, so large penalties leave the unigram model.
"""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.compiled.exponential.record import net_record
from clustlm.compiled.memory import Memory
from clustlm.core import rows_in_budget
from clustlm.core.startup import usable_threads
from clustlm.core.threads import on_threads
from clustlm.lm.exponential import rates as settings
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.rates import Rates
from clustlm.lm.exponential.softmax import FIXED_POINT, Forward, Queries, Reads, Softmax, fixed_sum

QUERIES_A_THREAD = 4096
"""Scoring takes one more thread for each so many queries."""


class Engine(ABC):
    """Scores or trains one softmax.

    Training needs the random numbers `noise` for dropout, and AdaGrad's `squares`, G, for each
    learned field of the softmax.
    """

    def __init__(self, softmax: Softmax, squares: Any = None, noise: Any = None) -> None:
        self.softmax, self.squares, self.noise = softmax, squares, noise

    @abstractmethod
    def score(self, queries: Queries, *, is_all: bool = False) -> Tensor:
        """The probability (Q,) float64 of each target, or of all outcomes, query after query."""

    @abstractmethod
    def learn(self, queries: Queries, batch: int, rates: Rates) -> Tensor:
        """Take a step for each `batch` queries or fewer. Returns `score` from before each step."""

    def keys(self, number: int, histories: Histories, groups: Tensor) -> Tensor:
        """The hash (B,) of each history's context under one template, or -1."""
        return self.softmax.templates[number].keys(histories, groups, self.softmax.key_bits)


def _even_cuts(size: int, most: int) -> list[int]:
    """The bounds of the fewest equal parts of `size` that have at most `most` each."""
    count = -(-size // most)
    return [size * part // max(count, 1) for part in range(count + 1)]


class PlainEngine(Engine):
    """Plain tensor operations. The host waits before the first batch, and never inside one."""

    def score(self, queries: Queries, *, is_all: bool = False) -> Tensor:
        softmax, found = self.softmax, [self.softmax.weights[:0]]
        outcomes, (window, kinds) = int(softmax.offsets.diff().max()), softmax.decays.shape
        width = outcomes * (len(softmax.templates) + softmax.gates.shape[1]) + window * kinds
        size, device = len(queries.groups), softmax.keys.device
        for span in pairwise(_even_cuts(size, rows_in_budget(len(softmax.templates), device))):
            reads = Reads.of(softmax, queries.select(slice(*span)))
            for some in reads.cut(_even_cuts(len(reads.rows), rows_in_budget(width, device))):
                forward = Forward(softmax, some)
                found.append(forward.probs if is_all else forward.probs[forward.right])
        return torch.cat(found).double()

    def learn(self, queries: Queries, batch: int, rates: Rates) -> Tensor:
        reads, found = Reads.of(self.softmax, queries, rates, self.noise), []
        totals = torch.zeros_like(self.softmax.weights, dtype=torch.int64)
        for some in reads.cut(_even_cuts(len(reads.rows), batch)):
            forward = Forward(self.softmax, some)
            found.append(forward.probs[forward.right])
            slopes = forward.probs.index_put((forward.right,), found[-1] - 1)
            small = self._small_gradients(forward, slopes, rates)
            if rates.rate:
                self._learn_rows(forward, slopes, rates, totals)
                small |= self._learn_low_rank(forward, slopes, rates) if self.softmax.inputs else {}
            self._learn_small(small, rates)
        return torch.cat(found).double()

    def _learn_small(self, gradients: dict[str, Tensor], rates: Rates) -> None:
        """An AdaGrad step on each of the small tables that has a gradient."""
        paces = {"recent_weights": rates.recent_rate, "scales": rates.scale_rate}
        paces["gates"] = settings.GATE_RATE * rates.low_rank_rate
        for name, values in gradients.items():
            weights = getattr(self.softmax, name)
            gradient = values.view_as(weights)
            weights -= paces[name] * gradient / self.squares[name].add_(gradient.square()).sqrt()

    def _small_gradients(self, forward: Forward, slopes: Tensor, rates: Rates) -> dict[str, Tensor]:
        """The gradients of ρ and of the scales, from `slopes` (M,), that of the scores."""
        softmax, found = self.softmax, {}
        if len(softmax.needs):
            by_outcome = forward.amounts * slopes[:, None]
            bands = softmax.bands[forward.outcomes].long()
            gradient = fixed_sum(bands, by_outcome, softmax.recent_weights.shape[1])
            gradient[0] = by_outcome.sum(0)
            found["recent_weights"] = gradient.T
        if rates.scale_rate:
            terms = slopes[forward.cells] * softmax.weights[forward.entries] * forward.fits
            scale_of = forward.reads.scale_of.flatten()[forward.use]
            found["scales"] = fixed_sum(scale_of, terms, softmax.scales.numel())
            if softmax.inputs:
                found["scales"].view_as(softmax.scales)[-1, 0] = slopes @ forward.products
        return found

    def _learn_rows(self, forward: Forward, slopes: Tensor, rates: Rates, totals: Tensor) -> None:
        """The step on the weights λ that were read. `totals` is scratch space, and stays 0.

        Listing the distinct weights would make the host wait. So every read of a weight works out
        that weight's whole step, and they all write the same result.
        """
        softmax, entries, reads = self.softmax, forward.entries, forward.reads
        totals.index_add_(
            0, entries, (slopes[forward.cells] * forward.values).mul_(FIXED_POINT).long()
        )
        gradient = totals[entries] / FIXED_POINT
        totals.index_fill_(0, entries, 0)
        rows = reads.rows.flatten()
        ordered = rows.sort().values
        uses = torch.searchsorted(ordered, rows, right=True) - torch.searchsorted(ordered, rows)
        shares = (uses * reads.penalty_shares.flatten())[forward.use]
        squares = self.squares["weights"]
        squares[entries] = sums = squares[entries] + gradient.square()
        steps = rates.rate / sums.sqrt()
        weights = softmax.weights[entries] - steps * gradient
        shrinkage = steps.mul_(shares) * rates.l1
        weights -= weights.clamp(-shrinkage, shrinkage)
        softmax.weights[entries] = weights / (1 + steps * rates.l2)

    def _learn_low_rank(self, forward: Forward, slopes: Tensor, rates: Rates) -> dict[str, Tensor]:
        """The step on the outcomes' vectors and on the embeddings. Returns the gates' gradient."""
        softmax, reads = self.softmax, forward.reads
        slopes = slopes * (slopes.abs() > settings.LEAST_SLOPE)
        if len(softmax.offsets) == 2:  # all queries have the same outcomes
            table = slopes.view(len(forward.hidden), -1)
            back, gradient = table @ softmax.outputs, table.T @ forward.hidden
        else:
            back = forward.total(slopes[:, None] * softmax.outputs[forward.outcomes])
            by_outcome = slopes[:, None] * forward.hidden[forward.owner]
            gradient = fixed_sum(forward.outcomes, by_outcome, len(softmax.outputs))
        back *= reads.mask
        self._descend("outputs", gradient, forward.outcomes, slopes.abs(), rates)
        by_input = back[:, None] * softmax.gates * (reads.usage > 0)[:, :, None]
        places, usage = reads.places.flatten(), reads.usage.flatten()
        gradient = fixed_sum(places, by_input.flatten(0, 1), len(softmax.embeddings))
        self._descend("embeddings", gradient, places, usage, rates)
        return {"gates": (back[:, None] * forward.vectors).sum(0)}

    def _descend(
        self, name: str, gradient: Tensor, rows: Tensor, usage: Tensor, rates: Rates
    ) -> None:
        """A step on a table of vectors. Each decays by its total `usage` (N,) in `rows` (N,)."""
        vectors = getattr(self.softmax, name)
        usage = fixed_sum(rows, usage, len(vectors))
        steps = rates.low_rank_rate / self.squares[name].add_(gradient.square()).sqrt()
        vectors.sub_(steps * gradient).div_(1 + steps * rates.low_rank_decay * usage[:, None])


class CompiledEngine(Engine):
    """The kernels, on as many threads as torch uses.

    They work in the tensors' own memory, so every call takes its addresses afresh and keeps none.
    """

    def score(self, queries: Queries, *, is_all: bool = False) -> Tensor:
        from clustlm.compiled.exponential.kernel import score, scratch_for

        memory = Memory(np.asarray)
        net, text, table = self._records(queries, memory)
        sizes = self.softmax.offsets.diff()[queries.groups] if is_all else queries.groups * 0 + 1
        begins = pad(sizes.cumsum(0), (1, 0)).numpy()
        out, threads = np.empty(begins[-1]), min(_threads(), 1 + len(table) // QUERIES_A_THREAD)

        def work(thread: int) -> None:
            low, high = (len(table) * part // threads for part in (thread, thread + 1))
            score(net, *text, table[low:high], is_all, scratch_for(net), out[begins[low] :])

        on_threads(work, threads)
        return torch.from_numpy(out)

    def learn(self, queries: Queries, batch: int, rates: Rates) -> Tensor:
        from clustlm.lm.exponential import kernel
        from clustlm.lm.exponential.batch import TOKEN_SHARES, USE_BITS, Addresses

        softmax, memory = self.softmax, Memory(np.asarray)
        net, text, table = self._records(queries, memory)
        tables = [self.noise, *(self.squares[name] for name in Addresses._fields[3:-1])]
        addresses = (memory.address(values, np.float32) for values in tables)
        at = Addresses._make([*text, *addresses, len(softmax.keys)])
        width = len(softmax.templates) + len(softmax.inputs)
        cuts = np.array(_even_cuts(len(table), min(batch, (1 << USE_BITS) // width)))
        whole, out = self._batch(queries.groups.numpy(), cuts, width), np.empty(len(table))
        board, r = np.zeros(kernel.DONE + 1, np.int64), Rates._make(np.array(rates, np.float32))

        def work(_: int, cuts: np.ndarray = cuts) -> None:
            scratch = kernel.scratch_of_thread(net, whole)
            kernel.learn(net, at, whole, r, table, cuts, board, scratch, out)

        work(0, cuts[:1])  # this only compiles: Ctrl-C could not stop a helper that was compiling
        board[:] = 0
        on_threads(work, min(_threads(), TOKEN_SHARES, 1 + batch // 128))
        return torch.from_numpy(out)

    def keys(self, number: int, histories: Histories, groups: Tensor) -> Tensor:
        from clustlm.compiled.exponential.rows import context_keys

        memory, out = Memory(np.asarray), np.empty(len(groups), np.int64)
        net, words = net_record(self.softmax, memory)[0], memory.address(histories.words, np.int32)
        columns = (c.contiguous().numpy() for c in (histories.at, histories.known, groups))
        context_keys(net, number, words, *columns, out)
        return torch.from_numpy(out)

    def _records(self, queries: Queries, memory: Memory) -> tuple[Any, list[int], np.ndarray]:
        """The softmax, the text's addresses and a row for each query, as the kernels take them."""
        (words, classes, *columns), groups, targets, offsets = queries
        columns += [groups, targets] if offsets is None else [groups, targets, offsets]
        table = torch.stack([column.long() for column in columns], dim=1)
        text = [memory.address(words, np.int32), memory.address(classes, np.int32)]
        return net_record(self.softmax, memory)[0], text, table.numpy()

    def _batch(self, groups: np.ndarray, cuts: np.ndarray, width: int) -> Any:
        """A `Batch` with room for any of those between `cuts`, with `width` readers a token."""
        from clustlm.lm.exponential.batch import OWNERS, TOKEN_SHARES, Batch

        offsets, tokens = self.softmax.offsets.numpy(), np.diff(cuts).max()
        begins = np.append(0, np.diff(offsets)[groups].cumsum())
        whole = {"uses": tokens * width, "bounds": (TOKEN_SHARES, OWNERS + 1)}
        real: dict[str, Any] = {"slopes": np.diff(begins[cuts]).max(), "values": tokens * width}
        real |= dict.fromkeys(("hidden", "back"), (tokens, self.softmax.gates.shape[1]))
        for name in ("scales", "recent_weights", "gates"):
            real[name] = TOKEN_SHARES, getattr(self.softmax, name).numel()
        arrays = {name: np.empty(size, np.int64) for name, size in whole.items()}
        arrays |= {name: np.empty(size, np.float32) for name, size in real.items()}
        return Batch(begins, offsets[groups], **arrays)


def _threads() -> int:
    return min(torch.get_num_threads(), usable_threads())


def engine_for(device: torch.device, name: str = "auto") -> type[Engine]:
    """The engine that `lm.engine` names. The compiled one needs the CPU."""
    return CompiledEngine if device.type == "cpu" and name != "torch" else PlainEngine
