"""`evaluation=nbest`: read the lists, rescore them, vote, and hand over tables and files."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict

from clustlm.core.corpus import Corpus
from clustlm.core.errors import ClustlmError
from clustlm.core.findings import Findings
from clustlm.core.precheck import precheck
from clustlm.core.progress import Progress, silent
from clustlm.core.vocabulary import Vocabulary
from clustlm.corpus.decoding import Paths
from clustlm.evaluation.perplexity import evaluate_perplexity
from clustlm.evaluation.recognition.rescoring import check_tunable
from clustlm.evaluation.recognition.summary import summarise
from clustlm.evaluation.recognition.systems import (
    Recogniser,
    Vote,
    rescore_recogniser,
    vote,
    voters,
)
from clustlm.formats.nbest.files import nbest_contents
from clustlm.formats.trn import trn_text
from clustlm.lm.model import LanguageModel
from clustlm.pipeline.nbest_inputs import ListPart

log = logging.getLogger(__name__)


def check_lists(
    test: Paths,
    dev: Paths | None,
    test_references: Paths | None,
    dev_references: Paths | None,
    lm_weight: float | None,
    write: str | None,
    vocabulary: Vocabulary,
    encoding: str | None,
) -> None:
    """Refuse lists that cannot be read, tuned on or written, and warn of poor ones."""
    for part in _read(test, dev, test_references, dev_references, encoding):
        if part.name == "dev" and lm_weight is None:
            check_tunable(part.sets[0])
        nbest_contents(part.sets[0], "", write or part.form)
        for warning in part.warnings(vocabulary):
            log.warning("%s", warning)


@precheck(check_lists)
def evaluate_nbest(
    model: LanguageModel,
    *,
    test: Paths,
    dev: Paths | None = None,
    test_references: Paths | None = None,
    dev_references: Paths | None = None,
    models: dict[str, LanguageModel | None] | None = None,
    baseline: LanguageModel | None = None,
    lm_weight: float | None = None,
    word_penalty: float = 0.0,
    first_pass_lm: float = 0.0,
    fold_case: str = "ascii",
    write: str | None = None,
    test_text: Corpus | None = None,
    dev_text: Corpus | None = None,
    encoding: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Findings:
    """Word error rates before and after rescoring by `model` and `models`, and the perplexity."""
    parts = _read(test, dev, test_references, dev_references, encoding)
    others = {str(name): other for name, other in (models or {}).items() if other}
    given = {f"models.{name}": other for name, other in others.items()} | {"baseline": baseline}
    if wrong := [
        key for key, value in given.items() if not isinstance(value, LanguageModel | None)
    ]:
        raise ClustlmError(f"evaluation.{wrong[0]} is not a model. Use an option of lm.")
    named = {model.name + "'" * (model.name in others): model, **others}
    fixed = None if lm_weight is None else (lm_weight, word_penalty, first_pass_lm)
    device = model.vocabulary.device
    recognisers = [
        rescore_recogniser(
            {part.name: lists for part, lists in zip(parts, sets, strict=True)},
            named,
            baseline,
            fixed,
            fold_case=fold_case,
            device=device,
            progress=progress,
        )
        for sets in zip(*(part.sets for part in parts), strict=True)
    ]
    groups = voters(recognisers, with_baseline=baseline is not None)
    votes = [vote(*group, fold_case=fold_case, device=device) for group in groups.items()]

    found = evaluate_perplexity(model, test_text, dev_text) if test_text else Findings()
    found += summarise(recognisers, votes, seed)
    for part in parts:
        notes = [f"N-best lists, {part.name}: {_size(part)}.", *part.warnings(model.vocabulary)]
        files = _files(part, recognisers, votes, write or part.form)
        found += Findings(notes=tuple(notes), files=files)
    weights = [asdict(recogniser.rescored[-1].weights) for recogniser in recognisers]
    found += Findings(files={"nbest/weights.json": json.dumps(weights, indent=2) + "\n"})
    return found + _unmatched(parts)


def _read(
    test: Paths,
    dev: Paths | None,
    test_references: Paths | None,
    dev_references: Paths | None,
    encoding: str | None,
) -> list[ListPart]:
    given = {"dev": (dev, dev_references), "test": (test, test_references)}
    return [
        ListPart.read(name, lists, said, encoding) for name, (lists, said) in given.items() if lists
    ]


def _size(part: ListPart) -> str:
    sizes = (f"{len(lists.texts):,} hypotheses in {lists.name}" for lists in part.sets)
    return f"{len(part.sets[0]):,} utterances, {', '.join(sizes)}"


def _files(
    part: ListPart, recognisers: Sequence[Recogniser], votes: Sequence[Vote], form: str
) -> dict[str, str]:
    """The rescored lists, and as trn their best hypotheses, ROVER's and the references."""
    files: dict[str, str] = {}
    for number, recogniser in enumerate(recognisers, start=1):
        stem = f"nbest/{part.name}" + (f".{number}" if number > 1 else "")
        lists = recogniser.rescored[-1].lists[part.name]
        files |= nbest_contents(lists, stem, form) | {f"{stem}.trn": trn_text(lists.first_pass())}
    if votes:
        files[f"nbest/{part.name}.rover.trn"] = trn_text(votes[-1].texts[part.name])
    if references := part.sets[0].references:
        files[f"nbest/{part.name}.ref.trn"] = trn_text(references)
    return files


def _unmatched(parts: Sequence[ListPart]) -> Findings:
    """The count and the names of the utterances that are missing on one side."""
    lines = [
        f"{part.name}\t{name}\t{why.rpartition(', and ')[0]}\n"
        for part in parts
        for why, ids in part.unmatched.items()
        for name in ids
    ]
    files = {"nbest/unmatched.tsv": "".join(lines)} if lines else {}
    return Findings({"unmatched_utterances": len(lines)}, files=files)
