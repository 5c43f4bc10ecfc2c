"""A class tree drawn in text: its top for the report, and all of it in tree.txt."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import torch

from clustlm.core import Findings, Partition, Table

SHOWN_WORDS, SHOWN_ROWS = 8, 60
_BLANK = "\N{NO-BREAK SPACE}"
"""Markdown would collapse ordinary spaces."""


class _Line(NamedTuple):
    depth: int
    node: str
    size: int
    sample: str


def draw_tree(levels: Sequence[Partition], names: Mapping[int, str] | None = None) -> Findings:
    """Draw nested partitions, coarse to fine. `names` are those of the first level's classes."""
    members = [level.members() for level in levels]
    contents = [_contents(level, levels[-1]) for level in levels]
    children: list[dict[int, list[int]]] = []
    above = torch.zeros_like(levels[0].class_of)
    for level, classes in zip(levels, members, strict=True):
        parent = above.new_zeros(level.num_classes + 1).scatter_(0, level.class_of, above).tolist()
        children.append({})
        for number in classes:
            children[-1].setdefault(parent[number], []).append(number)
        above = level.class_of

    def lines(depth: int, parent: int, indent: str) -> Iterator[_Line]:
        siblings = children[depth][parent]
        for number in siblings:
            words, last = members[depth][number], number == siblings[-1]
            if depth == 0 or len(siblings) > 1:
                name = f"{names[number]}: " if names and depth == 0 else ""
                name += contents[depth][number]
                sample = " ".join(word[:30] for word in words[:SHOWN_WORDS])
                node = f"{indent}{'└' if last else '├'}─{_BLANK}{name}"
                yield _Line(depth, node, len(words), sample)
            if depth + 1 < len(levels):
                below = indent + (_BLANK if last else "│") + 2 * _BLANK
                yield from lines(depth + 1, number, below if depth == 0 or siblings[1:] else indent)

    drawn = list(lines(0, 0, ""))
    header = ("Node", "Words", "Commonest words")
    table = Table("Top of the class tree", header, tuple(line[1:] for line in _top(drawn)), 0)
    text = "".join(f"{node} ({size}) {sample}\n" for _, node, size, sample in drawn)
    return Findings(tables=(table,), files={"tree.txt": text.replace(_BLANK, " ")})


def _contents(level: Partition, leaves: Partition) -> list[str]:
    """A label for each node: its number of leaves, or for one leaf its class in classes.tsv."""
    node_of = leaves.class_of.new_zeros(leaves.num_classes + 1)
    sizes = torch.bincount(node_of.scatter_(0, leaves.class_of, level.class_of))
    any_leaf = torch.zeros_like(sizes).scatter_(0, level.class_of, leaves.class_of)
    pairs = zip(sizes.tolist(), any_leaf.tolist(), strict=True)
    return [f"class {leaf}" if size == 1 else f"{size} classes" for size, leaf in pairs]


def _top(drawn: list[_Line]) -> list[_Line]:
    """SHOWN_ROWS lines at most: the first level, with the children of its largest nodes."""
    families: list[list[_Line]] = []
    for line in drawn:
        if line.depth == 0:
            families.append([line])
        elif line.depth == 1:
            families[-1].append(line)
    del families[SHOWN_ROWS:]
    room = SHOWN_ROWS - len(families)
    for family in sorted(families, key=lambda family: -family[0].size):
        if len(family) - 1 > room:
            del family[1:]
        room -= len(family) - 1
    return [line for family in families for line in family]
