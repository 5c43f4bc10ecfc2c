"""The systems that a run compares: first pass, oracle, rescoring by each model, and ROVER."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from clustlm.core.progress import Progress
from clustlm.evaluation.recognition.rescoring import ScoredLists, Source, Weights
from clustlm.evaluation.recognition.rover import rover
from clustlm.evaluation.recognition.transcripts import Comparison
from clustlm.evaluation.recognition.wer import WordErrors, word_errors
from clustlm.formats.nbest.lists import NBest
from clustlm.lm.model import LanguageModel
from clustlm.methods.evaluations import Rescoring

ListsByPart = dict[str, NBest]
"""One recogniser's `test` lists, and its `dev` lists if there are any."""


@dataclass(frozen=True)
class Rescored:
    """One recogniser's lists, rescored by one choice of models. Dict keys are `dev` and `test`."""

    name: str
    errors: dict[str, WordErrors]
    """Only the parts that have references are present."""
    weights: Weights
    given: ListsByPart
    totals: dict[str, Tensor]

    @cached_property
    def lists(self) -> ListsByPart:
        """The lists in their new order."""
        return {part: lists.reranked(self.totals[part]) for part, lists in self.given.items()}


@dataclass(frozen=True)
class Vote:
    """ROVER over several rescored sets of lists. Dict keys are `dev` and `test`."""

    name: str
    errors: dict[str, WordErrors]
    texts: dict[str, dict[str, str]]
    """For each part, the voted text by utterance id."""


@dataclass(frozen=True)
class Recogniser:
    """The results for one recogniser's lists."""

    first_pass: dict[str, WordErrors]
    oracle: dict[str, WordErrors]
    baseline: Rescored | None
    rescored: tuple[Rescored, ...]
    """The lists rescored by each model alone and then, if there are several, by all together."""

    @property
    def systems(self) -> tuple[Rescored, ...]:
        """Any baseline, then the others."""
        return (self.baseline, *self.rescored) if self.baseline else self.rescored


def rescore_recogniser(
    parts: ListsByPart,
    models: Mapping[str, Source],
    keys: Rescoring,
    device: torch.device,
    progress: Progress,
) -> Recogniser:
    """Rescore with the weights that `keys` fix, or else with weights tuned on `dev`.

    The default baseline is the plain model inside the first of `models`, if it has one.
    """
    comparison = Comparison.of(keys)
    scored = {part: ScoredLists(lists, device, comparison) for part, lists in parts.items()}
    for scorer in scored.values():
        if baseline := keys.baseline:
            scorer.add("baseline" if baseline.name in models else baseline.name, baseline)
        for name, model in models.items():
            if scorer.scores or not isinstance(model, LanguageModel):
                scorer.add(name, model)
            else:
                scorer.add_with_plain_part(name, model, models)
    judged = {part: scorer for part, scorer in scored.items() if scorer.lists.references}

    def rescored(names: list[str]) -> Rescored:
        if keys.lm_weight is None:
            weights = scored["dev"].tune(names, progress)
        else:
            weights = Weights.fixed(names, keys.lm_weight, keys.word_penalty, keys.first_pass_lm)
        totals = {part: scorer.totals(weights) for part, scorer in scored.items()}
        errors = {part: scorer.errors_of(totals[part]) for part, scorer in judged.items()}
        return Rescored(" and ".join(names), errors, weights, parts, totals)

    plain = [name for name in scored["test"].scores if name not in models]
    choices = [[name] for name in models] + [list(models)] * (len(models) > 1)
    return Recogniser(
        {part: scorer.first_pass() for part, scorer in judged.items()},
        {part: scorer.oracle() for part, scorer in judged.items()},
        rescored(plain) if plain else None,
        tuple(map(rescored, choices)),
    )


def hold_votes(recognisers: list[Recogniser], keys: Rescoring, device: torch.device) -> list[Vote]:
    """Run every ROVER combination. The last one gives the run's result.

    Several recognisers vote with each other under each choice of models, as in the final pass of
    Wang and Vergyri (2006). With one recogniser, differently rescored copies of its lists vote
    instead. If `keys` give a baseline, each choice of models votes with it; otherwise the single
    models vote with each other.
    """
    if len(recognisers) > 1:
        rows = zip(*(recogniser.systems for recogniser in recognisers), strict=True)
        voters = {copies[0].name: copies for copies in rows}
    else:
        baseline, rescored = recognisers[0].baseline, recognisers[0].rescored
        groups = [rescored[:-1]]
        if baseline and keys.baseline is not None:
            groups = [(system, baseline) for system in rescored]
        voters = {" with ".join(copy.name for copy in group): group for group in groups if group}
    return [_vote(name, copies, keys, device) for name, copies in voters.items()]


def _vote(name: str, copies: Sequence[Rescored], keys: Rescoring, device: torch.device) -> Vote:
    """ROVER over the rescored `copies`, for each part. Each copy uses its own posterior scale."""
    scales = [copy.weights.scale for copy in copies]
    texts, errors, comparing = {}, {}, Comparison.of(keys)._asdict()
    for part, lists in copies[0].given.items():
        systems = [copy.lists[part] for copy in copies]
        texts[part] = rover(systems, scales, device=device, **comparing)
        if references := lists.references:
            judged = {utterance: texts[part][utterance] for utterance in references}
            errors[part] = word_errors(references, judged, **comparing)
    return Vote(name, errors, texts)
