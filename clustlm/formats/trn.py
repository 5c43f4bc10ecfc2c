"""Transcripts by utterance: NIST's trn, `words (id)`, and Kaldi's table, `id words`."""

import re
from collections.abc import Mapping

from clustlm.core.errors import ClustlmError
from clustlm.corpus.decoding import Paths, find_files, numbered_lines

_TRN_ID = re.compile(r"\(((?:[^()]|\([^()]*\))+)\)$")


def read_transcripts(paths: Paths, encoding: str | None = None) -> dict[str, str]:
    """The text of each utterance by id. A file is trn if most of its lines end in `(id)`."""
    transcripts: dict[str, str] = {}
    for path in find_files(paths):
        stripped = ((number, line.strip()) for number, line in numbered_lines(path, encoding))
        lines = [(number, line) for number, line in stripped if line and not line.startswith(";;")]
        if not lines:
            raise ClustlmError(f"{path}: holds no transcripts. Write `words (id)` on each line.")
        ends = [_TRN_ID.search(line) for _, line in lines]
        is_trn = 2 * sum(map(bool, ends)) > len(lines) or ".trn" in path.suffixes
        for (number, line), end in zip(lines, ends, strict=True):
            if not is_trn:
                name, *words = line.split()
            elif end:
                name, words = end[1].strip(), line[: end.start()].split()
            else:
                raise ClustlmError(f"{path}, line {number}: no (id) ends this line. Add it.")
            if name in transcripts:
                raise ClustlmError(
                    f"{path}, line {number}: a second transcript of {name}. Give every utterance "
                    "its own id, as `words (id)` or `id words`."
                )
            transcripts[name] = " ".join(words)
    return transcripts


def trn_text(transcripts: Mapping[str, str]) -> str:
    """The content of a trn file."""
    return "".join(f"{text} ({name})\n" for name, text in transcripts.items())
