"""A recogniser's N-best lists."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor


class Hypothesis(NamedTuple):
    """One word string. Scores are natural logarithms, and higher is better."""

    text: str
    score: float
    """The acoustic score, or the total score if the recogniser gives only one."""
    lm: float = 0.0
    """The language model's score, if the lists give it separately."""


@dataclass(frozen=True)
class Utterance:
    """The N-best list of one utterance, with the recogniser's best hypothesis first."""

    id: str
    hypotheses: tuple[Hypothesis, ...]
    reference: str | None = None
    document: str | None = None
    """The recording that it belongs to; by default, its id up to the last `-` or `_`."""

    @property
    def choices(self) -> tuple[Hypothesis, ...]:
        """The hypotheses, or one empty hypothesis if the recogniser gave none."""
        return self.hypotheses or (Hypothesis("", 0.0),)

    @property
    def recording(self) -> str:
        """`document`, or its default."""
        return re.sub(r"[-_]?[^-_]*$", "", self.id) if self.document is None else self.document


@dataclass(frozen=True, eq=False)
class NBest:
    """U utterances with H hypotheses in all. A tensor (H,) holds their lists end to end."""

    name: str
    utterances: tuple[Utterance, ...]
    warnings: tuple[str, ...] = ()
    """Warnings from reading the files, such as dropped hypotheses or scores of doubtful sign."""

    def __len__(self) -> int:
        return len(self.utterances)

    def __repr__(self) -> str:
        return f"NBest({self.name!r}, {len(self):,} utterances, {len(self.texts):,} hypotheses)"

    @cached_property
    def ids(self) -> list[str]:
        """The id of each utterance."""
        return [utterance.id for utterance in self.utterances]

    @cached_property
    def references(self) -> dict[str, str]:
        """The reference transcripts by id, for the utterances that have one."""
        return {u.id: u.reference for u in self.utterances if u.reference is not None}

    @cached_property
    def hypotheses(self) -> list[Hypothesis]:
        """All H hypotheses, one list after another."""
        return [hypothesis for utterance in self.utterances for hypothesis in utterance.choices]

    @cached_property
    def texts(self) -> list[str]:
        """The text of each hypothesis."""
        return [hypothesis.text for hypothesis in self.hypotheses]

    def sizes(self, device: torch.device) -> Tensor:
        """(U,) int64: the length of each list."""
        return torch.tensor([len(u.choices) for u in self.utterances], device=device)

    def first_pass(self) -> dict[str, str]:
        """The text of each list's first hypothesis, by id."""
        return {utterance.id: utterance.choices[0].text for utterance in self.utterances}

    def reranked(self, totals: Tensor) -> "NBest":
        """The lists in the order of `totals` (H,), with `lm` set so that score + lm is the total.

        Ties keep the recogniser's order.
        """
        values = iter(totals.tolist())

        def rerank(utterance: Utterance) -> Utterance:
            scored = [(next(values), hypothesis) for hypothesis in utterance.choices]
            scored.sort(key=lambda pair: -pair[0])
            ranked = tuple(Hypothesis(h.text, h.score, total - h.score) for total, h in scored)
            return replace(utterance, hypotheses=ranked) if utterance.hypotheses else utterance

        return NBest(self.name, tuple(map(rerank, self.utterances)))

    def on(self, ids: Iterable[str], references: dict[str, str]) -> "NBest":
        """The lists of `ids`, with the given `references`. An unknown id gets an empty list."""
        known = dict(zip(self.ids, self.utterances, strict=True))
        found = (known.get(name) or Utterance(name, ()) for name in ids)
        utterances = tuple(replace(u, reference=references.get(u.id)) for u in found)
        return replace(self, utterances=utterances)

    def edited(self, edit: Callable[[str], str]) -> "NBest":
        """The lists with every hypothesis and reference passed through `edit`."""

        def edit_all(u: Utterance) -> Utterance:
            hypotheses = tuple(h._replace(text=edit(h.text)) for h in u.hypotheses)
            return replace(u, hypotheses=hypotheses, reference=u.reference and edit(u.reference))

        return replace(self, utterances=tuple(map(edit_all, self.utterances)))
