"""N-gram models in back-off form, as ARPA files hold them.

P(t | c) = listed(c, t) if the pair is listed, and otherwise backoff(c) P(t | parent of c)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from clustlm.core import BOUNDARY, saved
from clustlm.core.sparse import expand, lookup, row_keys, sort_keys, take
from clustlm.core.spelling import NEVER
from clustlm.lm.chains.assembly import START_SYMBOL, Assembly, Rows
from clustlm.lm.chains.chain import Chain, Level
from clustlm.scoring.sampling import Dice

MOST_REDRAWS = 50
"""After this many rejections, a word is drawn from the history's full distribution instead."""


@dataclass(frozen=True, eq=False)
class Listed:
    """The E n-grams of one order. Of T symbols, 0 is `</s>`, and T stands for `<s>`."""

    symbols: Tensor
    """(E, n) int32, in reading order."""
    log_probs: Tensor
    """(E,) float64, base 10."""
    log_backoffs: Tensor
    """(E,) float64, base 10: the weight of each n-gram as a context; 0 if it has none."""


@saved("backoff_chain")
class BackoffChain(Chain):
    """A chain whose `terms` are whole probabilities, which replace the lower levels' estimate.

    Subtracting that estimate would make it an ordinary chain, but rounding then turns a listed
    10^-99 into noise of either sign. That form, `interpolated`, is therefore used only where such
    noise is harmless, as in the sums of `expectations`.
    """

    start_log_prob: float = NEVER
    """log10 P of `<s>` as the ARPA file lists it, used only to score a `<s>` written in a line."""

    def probs(self, nodes: list[Tensor], targets: Tensor) -> Tensor:
        """P(target | context), (B,) float64."""
        probs = torch.zeros_like(targets, dtype=torch.float64)
        for level, node in zip(self.levels, nodes, strict=False):
            entry = lookup(level.entries, node * self.num_targets + targets)
            backed_off = probs * take(level.backoffs, node, 1)
            probs = torch.where(entry < 0, backed_off, take(level.terms, entry, 0))
        return probs

    def distributions(self, nodes: list[Tensor]) -> Tensor:
        """P(. | context), (B, T) float64."""
        probs = self.levels[0].terms.repeat(len(nodes[0]), 1)
        for level, node in zip(self.levels[1:], nodes[1:], strict=False):
            row, entry = expand(*self.entry_range(level, node))
            probs.mul_(take(level.backoffs, node, 1)[:, None])
            probs[row, level.entries[entry] % self.num_targets] = level.terms[entry]
        return probs

    def expectations(self, nodes: list[Tensor], values: Tensor) -> Tensor:
        """Σ_t values[t] P(t | context) for `values` (T, F), shape (B, F)."""
        return self.interpolated.expectations(nodes, values)

    def draw(self, nodes: list[Tensor], dice: Dice) -> Tensor:
        """A random target (B,) for each context, by rejection sampling.

        A listed probability may be below the backed-off estimate. Its interpolated term is then
        negative, and cannot be an urn's weight. So the proposal is the chain with negative terms
        set to 0, and a draw is accepted with probability P / proposal.
        """

        def upper_bound() -> Chain:
            levels = (
                replace(level, terms=level.terms.clamp(min=0)) for level in self.interpolated.levels
            )
            return Chain(self.num_targets, tuple(levels))

        bound, targets = dice.once(self, upper_bound), torch.empty_like(nodes[0])
        rows = torch.arange(len(targets), device=targets.device)
        for _ in range(MOST_REDRAWS):
            targets[rows] = drawn = bound.draw(nodes, dice)
            again = dice.uniform(len(rows)) * bound.probs(nodes, drawn) > self.probs(nodes, drawn)
            rows, nodes = rows[again], [node[again] for node in nodes]
            if not len(rows):
                return targets
        return targets.index_put_((rows,), dice.pick(self.distributions(nodes)))

    @cached_property
    def interpolated(self) -> Chain:
        """The same model with term = listed - backoff * the lower levels' estimate."""
        levels = [self.levels[0]]
        for depth, level in enumerate(self.levels[1:], start=1):
            nodes = [level.entries // self.num_targets]
            for above in self.levels[depth:0:-1]:
                nodes.insert(0, above.contexts[nodes[0]] // above.num_symbols)
            lower = self.probs(nodes[:-1], level.entries % self.num_targets)
            levels.append(replace(level, terms=level.terms - level.backoffs[nodes[-1]] * lower))
        return Chain(self.num_targets, tuple(levels))


def from_listed(orders: Sequence[Listed], size: int) -> BackoffChain:
    """The chain, on the CPU, of n-grams over `size` symbols. See `Assembly`."""
    assembly = Assembly()
    for listed in orders:
        symbols, *numbers = (column.cpu().numpy() for column in vars(listed).values())
        rows = Rows(np.where(symbols == size, START_SYMBOL, symbols), *numbers)
        assembly.add_order([rows], is_last=listed is orders[-1])
    levels = (
        Level(
            fields.pop("num_symbols"), **{name: torch.from_numpy(fields[name]) for name in fields}
        )
        for fields in assembly.levels(size)
    )
    return BackoffChain(size, tuple(levels))


def to_listed(chain: Chain) -> list[Listed]:
    """The sorted n-grams, from unigrams up, that give exactly the probabilities of `chain`.

    Level l of `chain` must read the symbol l positions back. Every context, prefix and suffix is
    listed too.
    """
    size, contexts = chain.num_targets, _contexts(chain)
    orders: list[Listed] = []
    for depth in reversed(range(len(chain.levels))):
        entries = chain.levels[depth].entries
        if depth:
            parts = [torch.column_stack([contexts[depth][entries // size], (entries % size).int()])]
        else:
            parts = [torch.arange(size + 1, dtype=torch.int32, device=entries.device)[:, None]]
        if orders:
            parts += [contexts[depth + 1], orders[0].symbols[:, :-1]]
            if isinstance(chain, BackoffChain):  # only a pruned file can lack a suffix
                parts.append(orders[0].symbols[:, 1:])
        symbols = distinct_rows(torch.cat(parts), size + 1)
        nodes = _locate(chain, symbols[:, :-1])
        log_probs = chain.probs(nodes, symbols[:, -1] % size).log10_()
        log_backoffs = torch.zeros_like(log_probs)
        if orders:
            backoffs = take(chain.levels[depth + 1].backoffs, _locate(chain, symbols)[-1], 1)
            log_backoffs = backoffs.double().log10_().masked_fill_(symbols[:, -1] == BOUNDARY, 0)
        log_probs.masked_fill_(symbols[:, -1] == size, -torch.inf)
        if not depth and isinstance(chain, BackoffChain):
            log_probs[-1] = chain.start_log_prob
        orders.insert(0, Listed(symbols, log_probs, log_backoffs))
    return [listed for listed in orders if len(listed.symbols)]


def _contexts(chain: Chain) -> list[Tensor]:
    """The symbols of each level's contexts, (C, level) int32, with T for `<s>`."""
    rows = [chain.levels[0].contexts.new_zeros(1, 0).int()]
    for level in chain.levels[1:]:
        parent, oldest = level.contexts // level.num_symbols, level.contexts % level.num_symbols
        oldest.masked_fill_(oldest == BOUNDARY, chain.num_targets)
        rows.append(torch.column_stack([oldest.int(), rows[-1][parent]]))
    return rows


def _locate(chain: Chain, histories: Tensor) -> list[Tensor]:
    length = histories.shape[1]
    shorter = Chain(chain.num_targets, chain.levels[: length + 1])
    symbols = (histories[:, -back] % chain.num_targets for back in range(1, length + 1))
    return shorter.locate(symbols, len(histories))


def distinct_rows(rows: Tensor, base: int) -> Tensor:
    """The distinct rows of (R, n), in lexical order."""
    keys, order = sort_keys(row_keys((column, base) for column in rows.T))
    return rows[order[keys.diff(prepend=keys[:1] - 1) != 0]]
