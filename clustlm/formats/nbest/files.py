"""Finding, recognising, reading and writing sets of N-best lists."""

import os
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.core.files import write_text
from clustlm.corpus.decoding import Paths, find_files, numbered_lines
from clustlm.formats.nbest import jsonl, kaldi, srilm
from clustlm.formats.nbest.lists import NBest, Utterance

FORMATS = {"jsonl": jsonl, "srilm": srilm, "kaldi": kaldi}
EXAMPLE = Path(__file__).parent / "example"
"""`dev.jsonl` and `test.jsonl`: invented lists that show the format."""


def read_nbest(paths: Paths, *, encoding: str | None = None) -> NBest:
    """One set of lists from a file, folder, glob or list. Each file's format is recognised."""
    files = list_files(paths, encoding)
    utterances: dict[str, Utterance] = {}
    for file, form in files.items():
        for place, utterance in FORMATS[form].read(file, encoding):
            if utterances.setdefault(utterance.id, utterance) is not utterance:
                raise ClustlmError(
                    f"{place}: a second list for {utterance.id}. Give each utterance its own id, "
                    "and each recogniser's lists their own entry in [a,b]."
                )
    name = os.fspath(paths) if isinstance(paths, str | os.PathLike) else str(next(iter(files)))
    if not any(utterance.hypotheses for utterance in utterances.values()):
        raise ClustlmError(f"{name}: holds no hypotheses. Give a recogniser's N-best lists.")
    return NBest(name, tuple(utterances.values()))


def list_files(paths: Paths, encoding: str | None) -> dict[Path, str]:
    """The files to read, each with its format. A Kaldi table stands for its whole folder."""
    files = find_files(paths)
    folders = {file.parent for file in files if file.name.split(".")[0] in kaldi.TABLES}
    with_costs = {folder for folder in folders if kaldi.table_in(folder, *kaldi.COSTS)}
    found: dict[Path, str] = {}
    for file in files:
        if file.parent not in with_costs or {".json", ".jsonl"} & set(file.suffixes):
            lines = (line.strip() for _, line in numbered_lines(file, encoding))
            first = next(filter(None, lines), "")
            found[file] = "jsonl" if first.startswith(("{", "[")) else "srilm"
        elif text := kaldi.table_in(file.parent, *kaldi.TEXTS):
            found[text] = "kaldi"
        else:
            raise ClustlmError(f"{file.parent}: has Kaldi's costs but no `text` table. Add it.")
    return found


def nbest_contents(lists: NBest, stem: str, form: str) -> dict[str, str]:
    """The text of each file by name: `stem`.jsonl, or the files in the folder `stem`."""
    if form not in FORMATS:
        raise ClustlmError(f"Unknown N-best format {form!r}. Choose from {', '.join(FORMATS)}.")
    return {stem + ending: text for ending, text in FORMATS[form].contents(lists).items()}


def write_nbest(lists: NBest, path: str | os.PathLike[str], form: str = "jsonl") -> None:
    """Write the file `path` as `jsonl`, or the folder as `srilm` or `kaldi`."""
    for name, text in nbest_contents(lists, os.fspath(path), form).items():
        write_text(Path(path if form == "jsonl" else name), text)
