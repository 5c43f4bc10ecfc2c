"""A recogniser's N-best lists."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from clustlm.core.errors import ClustlmError
from clustlm.formats.nbest.scores import parse_score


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
    columns: tuple[dict[str, Any], ...] = field(default=(), hash=False)
    """The further fields in the record of each hypothesis, if any record has some."""

    def picked(self, order: Sequence[int]) -> "Utterance":
        """The utterance with the hypotheses of these indices, in this order."""
        hypotheses = tuple(self.hypotheses[i] for i in order)
        columns = self.columns and tuple(self.columns[i] for i in order)
        return replace(self, hypotheses=hypotheses, columns=columns)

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

    def column(self, name: str) -> list[float]:
        """The score that the field `name` gives each hypothesis. An empty list's is 0."""
        scores = []
        for u in self.utterances:
            place = f'{self.name}, {u.id!r:.40}, "{name}"'
            for fields in (u.columns or [{}]) if u.hypotheses else [{name: 0}]:
                if name not in fields:
                    others = f" It has {', '.join(fields):.100}." if fields else ""
                    raise ClustlmError(
                        f"{place}: a hypothesis lacks this score.{others} Add it to each "
                        "hypothesis of JSON lists, or take it out of evaluation.columns."
                    )
                scores.append(parse_score(fields[name], place))
        return scores

    def unused_scores(self, used: Collection[str]) -> list[str]:
        """A warning if some other fields look like scores: they have values below 0."""
        pairs = (pair for u in self.utterances for fields in u.columns for pair in fields.items())
        negative = (name for name, value in pairs if isinstance(value, int | float) and value < 0)
        if not (names := [name for name in dict.fromkeys(negative) if name not in used]):
            return []
        return [
            f"{self.name} holds further scores, which are not used. To give each a weight, set "
            f"evaluation.columns=[{','.join(names):.100}], or `columns` in Python."
        ]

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
            if not utterance.hypotheses:
                return utterance
            order = sorted(range(len(scored)), key=lambda i: -scored[i][0])
            hypotheses = tuple(h._replace(lm=total - h.score) for total, h in scored)
            return replace(utterance, hypotheses=hypotheses).picked(order)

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
