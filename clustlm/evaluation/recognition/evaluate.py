"""`evaluation=nbest`: read and rescore N-best lists, run ROVER, and return tables and files."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product

from clustlm.core import ClustlmError, Corpus, Findings, Progress, Vocabulary, silent
from clustlm.core.errors import log
from clustlm.evaluation.perplexity import evaluate_perplexity
from clustlm.evaluation.recognition.parts import ListPart
from clustlm.evaluation.recognition.rescoring import check_tunable
from clustlm.evaluation.recognition.scores import mismatch
from clustlm.evaluation.recognition.summary import summarise
from clustlm.evaluation.recognition.systems import Recogniser, Vote, hold_votes, rescore_recogniser
from clustlm.evaluation.recognition.transcripts import Comparison
from clustlm.formats.nbest.files import nbest_contents
from clustlm.formats.trn import trn_text
from clustlm.lm.model import LanguageModel
from clustlm.methods.build import method, precheck
from clustlm.methods.evaluations import Rescoring


def check_lists(keys: Rescoring, vocabulary: Vocabulary, encoding: str | None) -> None:
    """Refuse lists that cannot be read, tuned on or written, and warn of poor ones."""
    for part in (parts := _read(keys, encoding)):
        if part.name == "dev" and keys.lm_weight is None:
            check_tunable(part.sets[0])
        nbest_contents(part.sets[0], "", keys.write or part.form)
        for lists, name in product(part.sets, keys.columns):
            lists.column(name)
        for warning in part.warnings():
            log.warning(warning)
    for warning in _mismatch(parts, vocabulary, keys):
        log.warning(warning)


@precheck(check_lists)
@method()
def evaluate_nbest(
    model: LanguageModel,
    *,
    keys: Rescoring,
    test_text: Corpus | None = None,
    dev_text: Corpus | None = None,
    encoding: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Findings:
    """Word error rates before and after rescoring by `model` and `models`, and the perplexity."""
    parts = _read(keys, encoding)
    others = {str(name): other for name, other in keys.models.items() if other}
    for name, other in others.items():
        if not (isinstance(other, LanguageModel) or callable(other)):
            message = (
                f"evaluation.models.{name} is not a model. Use an option of lm, or a function."
            )
            raise ClustlmError(message)
    if not isinstance(keys.baseline, LanguageModel | None):
        raise ClustlmError("evaluation.baseline is not a model. Use an option of lm.")
    others |= {name: name for name in keys.columns}
    named = {model.name + "'" * (model.name in others): model, **others}
    device, recognisers = model.vocabulary.device, []
    for sets in zip(*(part.sets for part in parts), strict=True):
        by_part = {part.name: lists for part, lists in zip(parts, sets, strict=True)}
        recognisers.append(rescore_recogniser(by_part, named, keys, device, progress))
    votes = hold_votes(recognisers, keys, device)

    found = evaluate_perplexity(model, test_text, dev_text) if test_text else Findings()
    found += summarise(recognisers, votes, Comparison.of(keys), seed)
    found += Findings(notes=(*_mismatch(parts, model.vocabulary, keys),))
    for part in parts:
        notes = [f"N-best lists, {part.name}: {_size(part)}.", *part.warnings()]
        files = _files(part, recognisers, votes, keys.write or part.form)
        found += Findings(notes=tuple(notes), files=files)
    weights = [asdict(recogniser.rescored[-1].weights) for recogniser in recognisers]
    found += Findings(files={"nbest/weights.json": json.dumps(weights, indent=2) + "\n"})
    return found + _unmatched(parts)


def _read(keys: Rescoring, encoding: str | None) -> list[ListPart]:
    return [ListPart.read(name, keys, encoding) for name in ("dev", "test") if getattr(keys, name)]


def _mismatch(parts: Sequence[ListPart], vocabulary: Vocabulary, keys: Rescoring) -> list[str]:
    return mismatch([lists for part in parts for lists in part.sets], vocabulary, keys.normalize)


def _size(part: ListPart) -> str:
    sizes = (f"{len(lists.texts):,} hypotheses in {lists.name}" for lists in part.sets)
    return f"{len(part.sets[0]):,} utterances, {', '.join(sizes)}"


def _files(
    part: ListPart, recognisers: Sequence[Recogniser], votes: Sequence[Vote], form: str
) -> dict[str, str]:
    """The rescored lists, and trn files of their best hypotheses, ROVER's output and references."""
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
    """The count and the ids of the utterances that lack a reference, a list or a hypothesis."""
    lines = [
        f"{part.name}\t{name}\t{why.rpartition(', and ')[0]}\n"
        for part in parts
        for why, ids in part.unmatched.items()
        for name in ids
    ]
    files = {"nbest/unmatched.tsv": "".join(lines)} if lines else {}
    return Findings({"unmatched_utterances": len(lines)}, files=files)
