"""N-best ROVER (Stolcke et al. 2000): align all systems' hypotheses, and vote word by word.

An utterance's hypotheses are aligned one at a time, the likeliest first, into a confusion network,
which is called `mesh` here as in SRILM. It is a row of slots, and a slot holds the posterior mass
of each word there. A hypothesis takes the path with the fewest expected errors against those before
it. In the end each slot outputs its word of highest mass, or no word.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import torch
from torch import Tensor

from clustlm.core.device import CPU
from clustlm.evaluation.recognition.alignment import batches, next_row
from clustlm.evaluation.recognition.transcripts import (
    PAD,
    Comparison,
    Speller,
    are_unspaced,
    padded,
)
from clustlm.evaluation.recognition.weights import log_posteriors
from clustlm.formats.nbest.lists import NBest
from clustlm.methods.evaluations import Scoring

UNIT = 1 << 24
"""Posteriors are scaled by this and rounded. Integer masses make sums and ties exact."""

Ballot = list[tuple[list[int], int]]
"""One utterance's distinct word strings, each with its mass, the heaviest first."""


def rover(
    systems: Sequence[NBest],
    scales: Sequence[float] | None = None,
    *,
    fold_case: str = Scoring.fold_case,
    unit: str = Scoring.unit,
    normalize: bool = Scoring.normalize,
    device: torch.device = CPU,
) -> dict[str, str]:
    """Combine the systems' N-best lists by ROVER, and return the text of each utterance by id.

    An utterance is included if any system has a list for it. All systems have equal weight. Within
    a system, P(h) ∝ exp(scale · (score + lm)), and the default scale is 1. With
    `unit="characters"`, a script without spaces is voted on character by character.
    """
    if unit == "characters" and not are_unspaced(chain(*(lists.texts for lists in systems))):
        unit = "words"
    speller = Speller(Comparison(fold_case, unit, normalize), keeps_ascii=True)
    votes: dict[str, dict[tuple[int, ...], float]] = {}
    for lists, scale in zip(systems, scales or [1.0] * len(systems), strict=True):
        totals = torch.tensor([h.score + h.lm for h in lists.hypotheses], dtype=torch.float64)
        owner = torch.repeat_interleave(lists.sizes(CPU))
        posteriors = iter(log_posteriors(scale * totals, owner, len(lists)).exp().tolist())
        for utterance in lists.utterances:
            tally = votes.setdefault(utterance.id, defaultdict(float))
            for hypothesis, posterior in zip(utterance.choices, posteriors, strict=False):
                if utterance.hypotheses:
                    tally[tuple(speller.hypothesis(hypothesis.text))] += posterior

    words = [[PAD, *dict.fromkeys(chain(*_heaviest_first(tally)))] for tally in votes.values()]
    ballots = [_ballot(tally, local) for tally, local in zip(votes.values(), words, strict=True)]
    lengths = [max(map(len, tally), default=0) + 1 for tally in votes.values()]
    cells = [n * max(n, len(local)) for n, local in zip(lengths, words, strict=True)]
    texts = [""] * len(votes)
    for batch in batches(lengths, cells, device):
        winners = _vote([ballots[i] for i in batch], max(len(words[i]) for i in batch), device)
        for i, row in zip(batch, winners.tolist(), strict=True):
            texts[i] = " ".join(speller.spelling[words[i][w]] for w in row if w != PAD)
    return dict(zip(votes, texts, strict=True))


def _heaviest_first(votes: dict[tuple[int, ...], float]) -> list[tuple[int, ...]]:
    return sorted(votes, key=lambda words: -votes[words])


def _ballot(votes: dict[tuple[int, ...], float], words: list[int]) -> Ballot:
    """The votes, with words renumbered by their index in `words`. Zero masses are left out."""
    index = {word: i for i, word in enumerate(words)}
    masses = ((string, round(votes[string] * UNIT)) for string in _heaviest_first(votes))
    return [(list(map(index.__getitem__, string)), mass) for string, mass in masses if mass]


def _vote(ballots: list[Ballot], num_words: int, device: torch.device) -> Tensor:
    """The winning word of each slot, (B, S), or PAD if "no word" has strictly more mass."""
    mesh = torch.zeros(len(ballots), 0, num_words, dtype=torch.long, device=device)
    total = mesh.new_zeros(len(ballots), 1)
    for rank in range(max(map(len, ballots))):
        entries = (ballot[rank] if rank < len(ballot) else ([], 0) for ballot in ballots)
        strings, masses = zip(*entries, strict=True)
        mass = total.new_tensor(masses)[:, None]
        mesh = _join(mesh, total, *padded(strings, device), mass)
        total = total + mass
    heaviest, word = mesh.max(2)
    return word.masked_fill_(heaviest < total - mesh.sum(2), PAD)


def _join(mesh: Tensor, total: Tensor, words: Tensor, lengths: Tensor, mass: Tensor) -> Tensor:
    """Align one more hypothesis to each of B confusion networks, and add its posterior mass.

    `mesh` (B, S, W) holds the mass of each word in each slot, and `total` (B, 1) is the mass of the
    hypotheses so far. The new ones are `words` (B, J), with the posterior `mass`. A mesh with fewer
    than S slots is padded in front with empty slots, which cost nothing to skip.
    """
    slots, chosen = _path(mesh, total, words, lengths)
    rows = torch.arange(len(mesh), device=mesh.device)[:, None]
    with_empty = torch.cat([mesh.new_zeros(len(mesh), 1, mesh.shape[2]), mesh], dim=1)
    used = (with_empty.sum(2).gather(1, slots) > 0) | (chosen != PAD)
    kept = used.long().argsort(dim=1, stable=True)[:, used.shape[1] - int(used.sum(1).max()) :]
    slots, chosen = slots.gather(1, kept), chosen.gather(1, kept)
    added = mass * (chosen != PAD)
    return with_empty[rows, slots].scatter_add_(2, chosen[:, :, None], added[:, :, None])


def _path(mesh: Tensor, total: Tensor, words: Tensor, lengths: Tensor) -> tuple[Tensor, Tensor]:
    """The best alignment of `words` with `mesh`, as the slot and the word (B, P) of each step.

    Slots count from 1, and 0 means a new slot. The word is PAD where the hypothesis skips a slot.
    """
    columns = torch.arange(words.shape[1] + 1, device=mesh.device)
    row = columns * total
    leaves_slot, leaves_word = [torch.zeros_like(row).bool()], [(columns > 0).expand_as(row)]
    for slot in mesh.unbind(1):
        mismatch, filled = total - slot.gather(1, words), slot.sum(1, keepdim=True)
        row, paired, inserted = next_row(row, mismatch, filled, total)
        leaves_slot.append(~inserted)
        leaves_word.append(paired | inserted)
    up, left = torch.stack(leaves_slot, dim=1), torch.stack(leaves_word, dim=1)

    rows = torch.arange(len(mesh), device=mesh.device)
    i, j = torch.full_like(lengths, mesh.shape[1]), lengths
    steps = [(i * 0, j * 0)]
    while bool((i + j).any()):
        takes_slot, takes_word = up[rows, i, j].long(), left[rows, i, j].long()
        steps.append((i * takes_slot, j * takes_word))
        i, j = i - takes_slot, j - takes_word
    slots, places = (torch.stack(side[::-1], dim=1) for side in zip(*steps, strict=True))
    return slots, torch.nn.functional.pad(words, (1, 0), value=PAD).gather(1, places)
