"""Discounts that maximise the likelihood of held-out text, for any chain.

Closed-form discounts assume that every level is a word n-gram. Levels of classes are not, and a
long chain gains little without this tuning.

A held-out token's probability depends on a few counts at each level, which are looked up once. The
search is Fisher scoring: the outer products of the tokens' gradients estimate the curvature, so
about ten passes are enough. Each level has five parameters, those of `Discounts`: D1, D2, D3,
`strength` and `per_target`.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import torch
from torch import Tensor

from clustlm.core import Corpus, require_memory
from clustlm.core.progress import trials
from clustlm.core.sparse import lookup, sum_by, take
from clustlm.counts.contexts import ContextCounts, CountLevel, locate
from clustlm.lm.chains.chain import Chain
from clustlm.lm.chains.features import Emitter, Reader, count_features
from clustlm.lm.chains.smoothing import Discounts, closed_form, smooth, uses_continuation
from clustlm.lm.fitting.refit import tuned

MAX_TOKENS = 100_000
"""A longer held-out text is thinned out evenly. This is enough for five parameters a level."""
MAX_LEVELS = 64
"""Only this many levels are tuned, and deeper ones keep their closed-form discounts.

Few tokens reach them, and the cost of a step grows with the square of the number of levels.
"""
MAX_STEPS = 30
MIN_GAIN = 5e-5
"""The search stops when a step raises the mean log likelihood by less than this."""
PRIOR = 0.25
"""The precision of a Gaussian prior at the starting values, against overfitting a tiny text."""
LONGEST_STEP = 1.5
BYTES_PER_TOKEN_AND_LEVEL, COSTLY_LEVELS = 6, 30
"""The memory estimate counts at most COSTLY_LEVELS levels.

Deeper contexts are longer than most sentences, so those levels are nearly empty.
"""
_CAPS = (1.0, 2.0, 3.0)


def estimate_chain(
    name: str,
    train: Corpus,
    features: Sequence[Reader],
    emission: Emitter | None,
    smoothing: str,
    dev: Corpus | None = None,
    labels: tuple[Tensor, Tensor] | None = None,
) -> Chain:
    """Count and smooth any chain, with discounts tuned on `dev` unless that is None.

    Soft features need `labels`: the membership entry of each training token (N,), and the entry
    (V,) that stands for each word when `dev` is read.
    """
    check_chain(train, len(features))
    flags = continuation_flags([f.distance for f in features], smoothing, tuned=dev is not None)
    of_tokens, of_words = labels or (None, None)
    counts = count_features(train, features, emission, continuation=flags, labels=of_tokens)
    return tuned_chain(name, counts, features, emission, smoothing, dev, of_words)


def tuned_chain(
    name: str,
    counts: ContextCounts,
    features: Sequence[Reader],
    emission: Emitter | None,
    smoothing: str,
    dev: Corpus | None,
    entry_of: Tensor | None = None,
) -> Chain:
    """Smooth the counts of `features`, with discounts tuned on `dev` unless that is None."""
    start = closed_form(counts, smoothing, name=name if dev is None else None)
    if dev is None:
        return smooth(counts, start)
    at = tuning_positions(dev)
    text = dev if entry_of is None else replace(dev, tokens=entry_of[dev.tokens].int())
    targets = emission.classes[text.tokens[at]] if emission else dev.tokens[at].long()
    symbols = (feature.read(text, at) for feature in features)
    found = tuned(("discounts", name), lambda: tune(counts, start, symbols, targets, name))
    # The chain of a refit may be deeper or shallower than the one that was tuned.
    return smooth(counts, [*found, *start[len(found) :]][: len(start)])


def check_chain(train: Corpus, levels: int) -> None:
    """Refuse a chain that cannot fit in memory. It may have many more levels than its order."""
    levels = min(levels, COSTLY_LEVELS)
    what = f"A model of {len(train):,} tokens with {levels} or more back-off levels"
    remedy = "Lower lm.order, or use fewer levels of classes or factors"
    require_memory(BYTES_PER_TOKEN_AND_LEVEL * len(train) * levels, train.device, what, remedy)


def continuation_flags(
    distances: Sequence[int], smoothing: str, *, tuned: bool = True
) -> list[bool]:
    """For each level from 1, whether the level below counts its distinct contexts (Kneser-Ney).

    Continuation counts are used only below the finest symbol of each history word. Below its
    coarser class levels, counts are summed instead: the number of distinct children is at most the
    tree's fan-out, and says too little. Closed-form discounts are far too small for summed counts,
    so without `tuned` every level uses continuation counts.
    """
    once = uses_continuation(smoothing)
    if not tuned:
        return [once] * len(distances)
    return [once and distance not in distances[i + 1 :] for i, distance in enumerate(distances)]


def tuning_positions(dev: Corpus) -> Tensor:
    """The positions to tune on, (B,): the scored ones, thinned to at most MAX_TOKENS."""
    positions = dev.scored().nonzero()[:, 0]
    return positions[:: len(positions) // MAX_TOKENS + 1].contiguous()


def tune(
    counts: ContextCounts,
    start: Sequence[Discounts],
    symbols: Iterable[Tensor],
    targets: Tensor,
    name: str = "chain",
) -> list[Discounts]:
    """Each level's discounts, tuned from `start` on B held-out events.

    `symbols` has one tensor (B,) for each level above the unigrams, and `targets` is (B,).
    """
    if not len(targets):
        return list(start)
    if len(start) > MAX_LEVELS:
        top = ContextCounts(counts.num_targets, counts.levels[:MAX_LEVELS])
        first = tune(top, start[:MAX_LEVELS], islice(symbols, MAX_LEVELS - 1), targets, name)
        return [*first, *start[MAX_LEVELS:]]
    held_out = HeldOut.look_up(counts, symbols, targets)
    origin = _unconstrained(start)

    def evaluate(point: Tensor) -> tuple[float, Tensor]:
        values, slopes = (part.to(targets.device) for part in _constrained(point))
        log_probs, gradients = held_out.log_probs(values, slopes)
        return float(log_probs.sum() - PRIOR / 2 * (point - origin).square().sum()), gradients

    point, (objective, gradients) = origin, evaluate(origin)
    objectives = [objective]
    for _ in range(MAX_STEPS):
        slope = gradients.sum(1).cpu() - PRIOR * (point - origin).flatten()
        curvature = (gradients @ gradients.T).cpu()
        for damping in (1, 10, 100, 1_000, 10_000):
            ridge = damping * PRIOR * torch.eye(len(slope), dtype=slope.dtype)
            step = torch.linalg.solve(curvature + ridge, slope).view_as(point)
            trial = point + step * (LONGEST_STEP / step.abs().max().clamp(min=LONGEST_STEP))
            reached, gradients = evaluate(trial)
            if reached > objective:
                break
        else:
            break
        point, objective, gain = trial, reached, reached - objective
        objectives.append(objective)
        if gain < MIN_GAIN * len(targets):
            break
    with trials(f"discounts of {name}") as record:
        for objective in objectives:
            record(math.exp(-objective / len(targets)))
    return [Discounts((a, b, c), *rest) for a, b, c, *rest in _constrained(point)[0].tolist()]


@dataclass(frozen=True)
class Evidence:
    """One level's counts for the first R held-out events: those whose context it has seen."""

    count: Tensor
    """(R,) N(c, t)."""
    total: Tensor
    """(R,) N(c)."""
    bucket: Tensor
    """(3, R): one-hot, whether N(c, t) is 1, 2, or more."""
    others: Tensor
    """(5, R): the coefficient of each of the level's five parameters in its back-off mass.

    The rows are the numbers of targets seen once, twice and more often after c, then the constant
    1, then the number of distinct targets seen after c.
    """

    @classmethod
    def look_up(
        cls, level: CountLevel, num_targets: int, node: Tensor, target: Tensor
    ) -> "Evidence":
        """The counts of R events, each a context's index (R,) and a target (R,)."""
        context, size = level.entries // num_targets, len(level.contexts)
        cells = context * 4 + level.counts.clamp(0, 3).long()
        sizes = torch.bincount(cells, minlength=size * 4).view(size, 4)[node, 1:].T.double()
        count = take(level.counts, lookup(level.entries, node * num_targets + target), 0)
        bucket = count.clamp(0, 3).long() == torch.arange(1, 4, device=node.device)[:, None]
        others = torch.cat([sizes, torch.ones_like(sizes[:1]), sizes.sum(0, keepdim=True)])
        total = sum_by(context, level.counts, size)[node]
        return cls(count.double(), total.double(), bucket.double(), others)


@dataclass(frozen=True)
class HeldOut:
    """B events, ordered so that those which reach the deepest levels come first."""

    num_targets: int
    levels: tuple[Evidence, ...]

    @classmethod
    def look_up(
        cls, counts: ContextCounts, symbols: Iterable[Tensor], targets: Tensor
    ) -> "HeldOut":
        """The counts of B events, with `symbols` and `targets` as in `tune`."""
        nodes = locate(counts.levels, symbols, len(targets))
        seen = torch.stack(nodes) >= 0
        order = seen.sum(0).argsort(descending=True, stable=True)
        levels = tuple(
            Evidence.look_up(level, counts.num_targets, node[order[:size]], targets[order[:size]])
            for level, node, size in zip(counts.levels, nodes, seen.sum(1).tolist(), strict=True)
        )
        return cls(counts.num_targets, levels)

    def log_probs(self, values: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
        """ln P (B,) under the parameters `values` (levels, 5), and its gradient (levels * 5, B).

        The gradient is with respect to the unconstrained parameters. `slopes` (levels, 5) is the
        derivative of `values` with respect to those.
        """
        probs = torch.full_like(self.levels[0].count, 1 / self.num_targets)
        gradients = probs.new_zeros(len(values), 5, len(probs))
        forward = []
        for level, value in zip(self.levels, values, strict=True):
            lower = probs[: len(level.count)].clone()
            total = level.total + value[3:] @ level.others[3:]
            backoff = (value @ level.others).div_(total)
            upper = (level.count - value[:3] @ level.bucket).div_(total).addcmul_(backoff, lower)
            probs[: len(upper)] = upper
            forward.append((lower, upper, total, backoff))
        weight = probs.reciprocal()  # d ln P / d (a level's estimate), from the top level down
        for depth in reversed(range(len(values))):
            level, (lower, upper, total, backoff) = self.levels[depth], forward[depth]
            gradient = gradients[depth, :, : len(lower)]
            gradient[:3].addcmul_(level.others[:3], lower).sub_(level.bucket)
            gradient[3:].addcmul_(level.others[3:], lower - upper)
            gradient.mul_(weight[: len(lower)] / total).mul_(slopes[depth, :, None])
            weight[: len(lower)] *= backoff
        return probs.log_(), gradients.flatten(0, 1)


def _unconstrained(discounts: Sequence[Discounts]) -> Tensor:
    """(levels, 5): logits of D[k] / k, and logarithms of `strength` and `per_target`.

    The values are first clamped away from their bounds, where the gradient would vanish.
    """
    rows = [(*d.by_count, max(d.strength, 0.5), max(d.per_target, 0.05)) for d in discounts]
    values = torch.tensor(rows, dtype=torch.float64)
    shares = (values[:, :3] / values.new_tensor(_CAPS)).clamp(0.1, 0.9)
    return torch.cat([shares.logit(), values[:, 3:].log()], dim=1)


def _constrained(point: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of `_unconstrained`, and its derivative; each (levels, 5)."""
    shares, strengths = point[:, :3].sigmoid(), point[:, 3:].exp()
    by_count = shares * point.new_tensor(_CAPS)
    return torch.cat([by_count, strengths], 1), torch.cat([by_count * (1 - shares), strengths], 1)
