"""Every way to choose a hypothesis that a run sets side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import torch

from clustlm.core.progress import Progress, silent
from clustlm.evaluation.recognition.lists import NBest
from clustlm.evaluation.recognition.rescoring import ScoredLists, Weights
from clustlm.evaluation.recognition.rover import rover
from clustlm.evaluation.recognition.wer import WordErrors, word_errors
from clustlm.lm.model import LanguageModel

Parts = dict[str, NBest]
"""One recogniser's `test` lists, and its `dev` lists if there are any."""


@dataclass(frozen=True)
class System:
    """One row of the table. Its dicts go by part; a part with no references has no errors."""

    name: str
    errors: dict[str, WordErrors]
    weights: Weights | None = None
    lists: Parts = field(default_factory=dict)
    """The rescored lists."""
    voted: dict[str, dict[str, str]] = field(default_factory=dict)
    """ROVER's text, by id."""


@dataclass(frozen=True)
class Recogniser:
    """What became of one set of lists."""

    first_pass: System
    rescored: tuple[System, ...]
    """By any baseline, by each model alone, and last by all the models together."""
    oracle: System


def rescore_recogniser(
    parts: Parts,
    models: Mapping[str, LanguageModel],
    fixed: tuple[float, float] | None,
    *,
    fold_case: str,
    device: torch.device,
    progress: Progress = silent,
) -> Recogniser:
    """Rescore with the `fixed` LM weight and word penalty, or else with those tuned on `dev`."""
    scored = {part: ScoredLists(lists, device, fold_case) for part, lists in parts.items()}
    for own in scored.values():
        for i, (name, model) in enumerate(models.items()):
            own.add(name, model, with_baseline=i == 0)
    judged = {part: own for part, own in scored.items() if own.lists.references}

    def system(names: list[str]) -> System:
        weights = Weights.fixed(names, *fixed) if fixed else scored["dev"].tune(names, progress)
        totals = {part: own.totals(weights) for part, own in scored.items()}
        errors = {part: own.errors_of(totals[part]) for part, own in judged.items()}
        wanted = parts if names[0] in models else {}
        lists = {part: lists.reranked(totals[part]) for part, lists in wanted.items()}
        return System(" & ".join(names), errors, weights, lists)

    choices = [[name] for name in scored["test"].scores] + [list(models)] * (len(models) > 1)
    return Recogniser(
        System("first pass", {part: own.first_pass() for part, own in judged.items()}),
        tuple(map(system, choices)),
        System("oracle", {part: own.oracle() for part, own in judged.items()}),
    )


def combine(
    recognisers: Sequence[Recogniser], *, fold_case: str, device: torch.device
) -> System | None:
    """ROVER over the recognisers, or over the copies of one that each model has rescored."""
    copies = [recogniser.rescored[-1] for recogniser in recognisers]
    if len(copies) == 1:
        copies = [system for system in recognisers[0].rescored[:-1] if system.lists]
    if len(copies) < 2:
        return None
    scales = [system.weights.scale for system in copies if system.weights]
    voted, errors = {}, {}
    for part, lists in copies[0].lists.items():
        systems = [system.lists[part] for system in copies]
        voted[part] = rover(systems, scales, fold_case=fold_case, device=device)
        if references := lists.references:
            texts = {name: voted[part][name] for name in references}
            errors[part] = word_errors(references, texts, fold_case=fold_case)
    return System("ROVER", errors, voted=voted)
