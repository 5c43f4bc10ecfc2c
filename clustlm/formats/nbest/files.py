"""Finding, recognising, reading and writing sets of N-best lists."""

import math
import os
from itertools import chain
from pathlib import Path

from clustlm.core.errors import ClustlmError, log
from clustlm.core.files import together, write_text
from clustlm.formats.nbest import espnet, jsonl, kaldi, moses, srilm
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.trn import check_length, without_markers
from clustlm.text.lines import MAX_LINE_LENGTH, numbered_lines
from clustlm.text.paths import Paths, find_files

FORMATS = {"jsonl": jsonl, "srilm": srilm, "kaldi": kaldi}
"""The formats that can be written as well as read."""
_READERS = FORMATS | {"espnet": espnet, "moses": moses}
EXAMPLE = Path(__file__).parent / "example"
"""`dev.jsonl` and `test.jsonl`: invented lists that show the format."""


def read_nbest(paths: Paths, *, encoding: str | None = None, costs: bool | None = None) -> NBest:
    """Read N-best lists from a file, a folder, a glob or a list of paths, as one set.

    The format of each file is detected. `costs` says whether the scores are costs, so that lower is
    better. By default, only Kaldi's tables and JSON fields named `cost` are read as costs.
    """
    lists = read_lists(paths, encoding, costs)
    for warning in lists.warnings:
        log.warning(warning)
    return lists


def read_lists(paths: Paths, encoding: str | None, costs: bool | None) -> NBest:
    """`read_nbest`, but the caller shows the warnings."""
    files = list_files(paths, encoding)
    utterances: dict[str, Utterance] = {}
    given: list[tuple[Hypothesis, ...]] = []
    for file, form in files.items():
        for place, utterance in _READERS[form].read(file, encoding, costs):
            if utterance.id in utterances:
                raise ClustlmError(
                    f"{place}: a second list for {utterance.id}. Give each utterance its own id, "
                    "and each recogniser's lists their own entry in [a,b]."
                )
            for text in (utterance.reference or "", *(h.text for h in utterance.hypotheses)):
                check_length(text, place)
            given.append(utterance.hypotheses)
            totals = [h.score + h.lm for h in utterance.hypotheses]
            kept = [i for i, total in enumerate(totals) if math.isfinite(total)]
            kept.sort(key=lambda i: -totals[i] if form == "jsonl" else 0)
            utterances[utterance.id] = utterance.picked(kept)
    name = os.fspath(paths) if isinstance(paths, str | os.PathLike) else str(next(iter(files)))
    if not (size := sum(len(utterance.hypotheses) for utterance in utterances.values())):
        raise ClustlmError(f"{name}: holds no hypotheses. Give a recogniser's N-best lists.")
    warnings = []
    if dropped := sum(map(len, given)) - size:
        warnings.append(f"{name}: {dropped:,} hypotheses have probability zero, and are dropped.")
    if costs is None and _is_upside_down(given):
        setting = "false" if "kaldi" in files.values() else "true"
        warnings.append(
            f"{name}: each list starts with its worst score, so the scores may have the wrong "
            f"sign. If they do, set evaluation.costs={setting}."
        )
    return NBest(name, tuple(utterances.values()), tuple(warnings)).edited(without_markers)


def _is_upside_down(lists: list[tuple[Hypothesis, ...]]) -> bool:
    """Whether most lists start with a score below their last. Recognisers put the best first."""
    ends = [(scores[0], scores[-1]) for scores in lists if len(scores) > 1]
    rising = sum(a.score + a.lm < b.score + b.lm and a.lm <= b.lm for a, b in ends)
    falling = sum(a.score + a.lm > b.score + b.lm for a, b in ends)
    are_positive = all(first.score > 0 for first, _ in ends)
    return rising > 3 * falling and rising >= (1 if are_positive else 5)


def list_files(paths: Paths, encoding: str | None) -> dict[Path, str]:
    """The paths to read, each with its format.

    A Kaldi folder is listed once, as its text table. An ESPnet folder is listed as itself.
    """
    files = find_files(paths)
    folders = {file.parent for file in files if file.name.split(".")[0] in kaldi.TABLES}
    with_costs = {folder for folder in folders if kaldi.table_in(folder, *chain(*kaldi.COSTS))}
    found: dict[Path, str] = {}
    decoded = {f.parent.parent for f in files if espnet.RANK_FOLDER.fullmatch(f.parent.name)}
    if decoded:
        # Keep only the outermost decoding folders. ESPnet also leaves logs there, and each job's
        # own lists in subfolders, which repeat the merged ones.
        decoded = {folder for folder in decoded if decoded.isdisjoint(folder.parents)}
        return dict.fromkeys(sorted(decoded), "espnet")
    for file in files:
        if file.parent not in with_costs or {".json", ".jsonl"} & set(file.suffixes):
            lines = numbered_lines(file, encoding, longest=MAX_LINE_LENGTH)
            first = next(filter(None, (line.strip() for _, line in lines)), "")
            form = "moses" if moses.START.match(first) else "srilm"
            found[file] = "jsonl" if first.startswith(("{", "[")) else form
        elif text := kaldi.table_in(file.parent, *kaldi.TEXTS):
            found[text] = "kaldi"
        else:
            raise ClustlmError(
                f"{file.parent}: has Kaldi's costs but no `text` table. Add it: int2sym.pl makes "
                "it from `words`."
            )
    return found


def nbest_contents(lists: NBest, stem: str, form: str) -> dict[str, str]:
    """The text of each file by name: `stem`.jsonl, or the files in the folder `stem`."""
    if form not in FORMATS:
        raise ClustlmError(f"Unknown N-best format {form!r}. Choose from {', '.join(FORMATS)}.")
    return {stem + ending: text for ending, text in FORMATS[form].contents(lists).items()}


def write_nbest(lists: NBest, path: str | os.PathLike[str], form: str = "jsonl") -> None:
    """Write N-best lists to `path`.

    With `form="jsonl"`, `path` is a file. With `"srilm"` or `"kaldi"`, it is a folder.
    """
    with together():
        for name, text in nbest_contents(lists, os.fspath(path), form).items():
            write_text(Path(path if form == "jsonl" else name), text)
