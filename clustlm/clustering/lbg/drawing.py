"""A class tree drawn in text: its top for the report, and all of it in tree.txt."""

from collections.abc import Iterator, Mapping, Sequence

import torch

from clustlm.core.classes import Partition
from clustlm.core.findings import Findings, Table

SHOWN_WORDS, SHOWN_ROWS = 8, 60
_BLANK = "\N{NO-BREAK SPACE}"
"""Markdown would collapse ordinary spaces."""


def draw_tree(levels: Sequence[Partition], names: Mapping[int, str] | None = None) -> Findings:
    """Draw nested partitions, coarse to fine. `names` are those of the first level's classes."""
    members = [level.members() for level in levels]
    children: list[dict[int, list[int]]] = []
    above = torch.zeros_like(levels[0].class_of)
    for level, classes in zip(levels, members, strict=True):
        parent = above.new_zeros(level.num_classes + 1).scatter_(0, level.class_of, above).tolist()
        children.append({})
        for number in classes:
            children[-1].setdefault(parent[number], []).append(number)
        above = level.class_of

    def lines(depth: int, parent: int, indent: str) -> Iterator[tuple[int, str, int, str]]:
        siblings = children[depth][parent]
        for number in siblings:
            words, last = members[depth][number], number == siblings[-1]
            if depth == 0 or len(siblings) > 1:
                name = names[number] if names and depth == 0 else str(number)
                sample = " ".join(word[:30] for word in words[:SHOWN_WORDS])
                yield depth, f"{indent}{'└' if last else '├'}─{_BLANK}{name}", len(words), sample
            if depth + 1 < len(levels):
                below = indent + (_BLANK if last else "│") + 2 * _BLANK
                yield from lines(depth + 1, number, below if depth == 0 or siblings[1:] else indent)

    drawn = list(lines(0, 0, ""))
    top = tuple(line[1:] for line in drawn if line[0] < 2)[:SHOWN_ROWS]
    table = Table("Top of the class tree", ("Node", "Words", "Commonest words"), top, 0)
    text = "".join(f"{node} ({size}) {sample}\n" for _, node, size, sample in drawn)
    return Findings(tables=(table,), files={"tree.txt": text.replace(_BLANK, " ")})
