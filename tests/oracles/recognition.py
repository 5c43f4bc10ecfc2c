"""Slow, obvious versions of word alignment and ROVER, and NIST's sclite as an outside judge."""

import math
import re
import shutil
import subprocess
from functools import cache

import pytest


def alignment_cost(reference, hypothesis):
    """The cheapest edit of one word list into another, at sclite's costs."""

    @cache
    def cost(i, j):
        if not i or not j:
            return 3 * (i + j)
        paired = cost(i - 1, j - 1) + 4 * (reference[i - 1] != hypothesis[j - 1])
        return min(paired, cost(i - 1, j) + 3, cost(i, j - 1) + 3)

    return cost(len(reference), len(hypothesis))


def sclite(reference, hypothesis, *flags):
    """By lower-case id, the reference words, substitutions, deletions and insertions."""
    if not shutil.which("sctk"):
        pytest.skip("sclite (Debian's sctk) is not installed")
    command = ["sctk", "sclite", "-r", reference, "trn", "-h", hypothesis, "trn", "-i", "spu_id"]
    done = subprocess.run(
        [*command, *flags, "-o", "pra", "stdout"], capture_output=True, check=True
    )
    found = re.findall(
        r"^id: \((.*)\)\nScores: \(#C #S #D #I\) (.*)$", done.stdout.decode(errors="replace"), re.M
    )
    counts = {name: [int(n) for n in scores.split()] for name, scores in found}
    return {name: [c + s + d, s, d, i] for name, (c, s, d, i) in counts.items()}


def rover(systems, unit):
    """The voted words for one utterance. A system is a list of (words, log score).

    Masses are whole multiples of 1 / `unit`, so that ties are exact.
    """
    votes = {}
    for system in systems:
        norm = sum(math.exp(score) for _, score in system)
        for words, score in system:
            votes[tuple(words)] = votes.get(tuple(words), 0) + math.exp(score) / norm
    ranked = sorted(votes, key=lambda words: -votes[words])
    mesh, total = [], 0
    for words in ranked:
        mass = round(votes[words] * unit)
        steps = _cheapest_path(mesh, total, words)
        mesh = [slot | ({word: slot.get(word, 0) + mass} if word else {}) for slot, word in steps]
        total += mass
    first_met = [word for words in ranked for word in words]
    winners = [max(sorted(slot, key=first_met.index), key=slot.get) for slot in mesh]
    pairs = zip(winners, mesh, strict=True)
    return [word for word, slot in pairs if slot[word] >= total - sum(slot.values())]


def _cheapest_path(mesh, total, words):
    @cache
    def best(i, j):
        options = []
        if i and j:
            slot, word = mesh[i - 1], words[j - 1]
            options.append((best(i - 1, j - 1), total - slot.get(word, 0), (slot, word)))
        if j:
            options.append((best(i, j - 1), total, ({}, words[j - 1])))
        if i:
            options.append((best(i - 1, j), sum(mesh[i - 1].values()), (mesh[i - 1], None)))
        paths = [(cost + more, [*steps, step]) for (cost, steps), more, step in options]
        return min(paths, key=lambda path: path[0], default=(0, []))

    return best(len(mesh), len(words))[1]
