"""The untrained `Softmax`: a row for each context that the training text has."""

import math
from dataclasses import replace
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from clustlm.compiled.exponential.record import BUCKETS, CONDITIONS
from clustlm.core import Partition
from clustlm.core.memory import release_freed
from clustlm.core.sparse import expand, offsets_of, sort_keys, sum_by, tally
from clustlm.lm.chains.contexts import Clusterings
from clustlm.lm.exponential.engines import Engine
from clustlm.lm.exponential.histories import Histories
from clustlm.lm.exponential.recipes import RECENCY, WINDOWS, WORD_RECENCY, Recipe
from clustlm.lm.exponential.softmax import Softmax, Template

BAG_SCALE, LEAST_IN_BAG = 0.3, 2
"""The initial scale of a bag's templates, and the least count for a weight in a bag's table.

That count is how often the outcome followed the context, summed over the bag's distances.
"""
RARE_COUNT = 200
"""A word of this count has half the `rarity` of one that was never seen."""
WORD_BANDS = 42
"""Words are put in at most this many bands by log2 of their count. A band shares its ρ weights."""
EVENTS_AT_ONCE = 1 << 24
"""A table with more events than this is counted one range of keys at a time, to save memory."""

Rows = tuple[Tensor, Tensor, Tensor, Tensor]
"""The key, count and length of each row, and then the targets of all the rows, concatenated."""


def empty_softmax(
    partition: Partition, recipe: Recipe, clusterings: Clusterings, seed: int, *, of_words: bool
) -> Softmax:
    """The factor P(word | class, h), or else P(class | h), with no rows yet."""
    class_of, counts = partition.class_of, partition.vocabulary.counts.clamp(min=1)
    device, size = class_of.device, partition.num_classes + 1
    if of_words:
        classes, words = sort_keys(class_of)
        offsets, group_of = offsets_of(classes, size), class_of
        outcome_of = words.argsort() - offsets[class_of]
        bands, num_bands = 1 + (counts[words] + 1).log2().clamp(max=WORD_BANDS - 1), WORD_BANDS
    else:
        offsets, group_of, outcome_of = class_of.new_tensor([0, size]), class_of * 0, class_of
        bands, num_bands = torch.arange(1, size + 1, device=device), size

    contexts = dict.fromkeys(("", *(recipe.for_word if of_words else recipe.for_class)))
    tables = [clusterings.templates(context) for context in contexts]
    templates = [Template(slots, number) for number, table in enumerate(tables) for slots in table]
    scales = [BAG_SCALE if len(table) > 1 else 1.0 for table in tables for _ in table]

    inputs, gates, height = [], [], 0
    for bag in map(clusterings.templates, recipe.inputs.split()):
        inputs += [Template(slots, height) for slots in bag]
        gates += [slots[0].distance ** -0.7 if len(bag) > 1 else 1.0 for slots in bag]
        height += bag[0][0].size(partition.vocabulary)
    generator = torch.Generator().manual_seed(seed)
    vectors = 0.03 * torch.randn(height + len(bands), recipe.rank, generator=generator)

    window = WINDOWS[recipe.recent]
    kinds = (WORD_RECENCY if of_words else RECENCY) if window else ()
    distances = torch.arange(1, window + 1)
    decays = [
        (-distances / length).exp() * (distances < (last or math.inf))
        for _, length, _, last in kinds
    ]
    needs = [sum(1 << CONDITIONS.index(item) for item in kind[0].split()) for kind in kinds]
    none = class_of[:0]
    return Softmax(
        offsets=offsets,
        group_of=group_of.int(),
        outcome_of=outcome_of.int(),
        class_of=class_of.int(),
        templates=tuple(templates),
        key_bits=62 - int(offsets.diff().max()).bit_length(),
        table_offsets=class_of.new_zeros(len(tables) + 1),
        keys=none,
        counts=none.int(),
        starts=none,
        targets=none.int(),
        weights=none.float(),
        scales=torch.tensor([*scales, 1.0], device=device)[:, None].repeat(1, BUCKETS),
        needs=class_of.new_tensor(needs),
        decays=(torch.stack(decays, dim=1) if kinds else torch.zeros(0, 0)).to(device),
        rare_kinds=sum(kind[2] << number for number, kind in enumerate(kinds)),
        rarity=(1 / (1 + counts / RARE_COUNT)).float(),
        bands=bands.int(),
        recent_weights=torch.zeros(len(kinds), num_bands + 1, device=device),
        inputs=tuple(inputs),
        gates=torch.tensor(gates, device=device)[:, None].repeat(1, recipe.rank),
        embeddings=vectors[:height].clone().to(device),
        outputs=vectors[height:].clone().to(device),
    )


def with_rows(engine: Engine, histories: Histories, words: Tensor, recipe: Recipe) -> Softmax:
    """The engine's softmax with the rows of a training text. It starts as the unigram model."""
    softmax = engine.softmax
    sizes, groups = softmax.offsets.diff(), softmax.group_of[words]
    first, weights = _unigram_rows(softmax, histories, words)
    is_open = sizes[groups] > 1  # a group of one outcome needs no weights
    histories, words, groups = histories.select(is_open), words[is_open], groups[is_open]
    targets, bits, tables = softmax.outcome_of[words], 62 - softmax.key_bits, [first]
    width = int(sizes[0]) if len(sizes) == 1 else 1 << 40  # only the class factor has dense rows

    def events(number: int, low: int, high: int) -> Tensor:
        """The packed (key, target) of each token whose key under a template is in [low, high)."""
        keys = engine.keys(number, histories, groups)
        is_inside = (keys >= low) & (keys < high)
        return keys.mul_(1 << bits).add_(targets).masked_select(is_inside)

    for table in range(1, len(softmax.table_offsets) - 1):
        numbers = [n for n, template in enumerate(softmax.templates) if template.table == table]
        count, parts = len(numbers) * len(words) // EVENTS_AT_ONCE + 1, []
        for span in pairwise((part << softmax.key_bits) // count for part in range(count + 1)):
            counted = tally(torch.cat([events(number, *span) for number in numbers]))
            parts.append(_rows(*counted, bits, LEAST_IN_BAG if numbers[1:] else 1, recipe, width))
        tables.append(tuple(map(torch.cat, zip(*parts, strict=True))))  # type: ignore[arg-type]
        release_freed()
    keys, counts, lengths, targets = map(torch.cat, zip(*tables, strict=True))
    return replace(
        softmax,
        table_offsets=keys.new_tensor([0, *(len(table[0]) for table in tables)]).cumsum(0),
        keys=keys,
        counts=counts,
        starts=pad(lengths.cumsum(0), (1, 0)),
        targets=targets,
        weights=pad(weights, (0, len(targets) - len(weights))),
    )


def _unigram_rows(softmax: Softmax, histories: Histories, words: Tensor) -> tuple[Rows, Tensor]:
    """The rows of the empty context, and their weights: the centred log counts of the outcomes."""
    offsets, sizes = softmax.offsets, softmax.offsets.diff()
    outcomes = offsets[softmax.group_of[words]] + softmax.outcome_of[words]
    counts = torch.bincount(outcomes, minlength=len(softmax.bands))
    groups = (sizes > 1).nonzero()[:, 0]
    keys = softmax.templates[0].keys(histories.select(groups * 0), groups, softmax.key_bits)
    keys, groups = keys.sort().values, groups[keys.argsort()]
    row, outcomes = expand(offsets[groups], offsets[groups + 1])
    logs = counts[outcomes].clamp(min=1).log()
    weights = logs - (sum_by(row, logs, len(groups)) / sizes[groups])[row]
    totals = sum_by(row, counts[outcomes], len(groups)).clamp_(1, 2**31 - 1).int()
    return (keys, totals, sizes[groups].int(), (outcomes - offsets[groups][row]).int()), weights


def _rows(
    events: Tensor, counts: Tensor, bits: int, least: int, recipe: Recipe, width: int
) -> Rows:
    """One table, from its sorted (context, target) events. A dense row has `width` weights."""
    keys, row = (events >> bits).unique_consecutive(return_inverse=True)
    totals = sum_by(row, counts, len(keys))
    is_kept = (counts >= least) & (totals >= recipe.min_count)[row]
    row, targets = row[is_kept], (events[is_kept] & ((1 << bits) - 1)).int()
    used, lengths = row.unique_consecutive(return_counts=True)
    if (is_dense := lengths >= recipe.dense_share * width).any():
        sparse = targets[~is_dense.repeat_interleave(lengths)]
        lengths = lengths.masked_fill(is_dense, width)
        row, targets = expand(torch.zeros_like(lengths), lengths)
        targets = targets.int().masked_scatter_(~is_dense[row], sparse)
    return keys[used], totals[used].clamp_(max=2**31 - 1).int(), lengths.int(), targets
