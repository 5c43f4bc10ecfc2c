"""The lists and references that `evaluation=nbest` is given: read, matched and checked."""

import os
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

from clustlm.core import ClustlmError
from clustlm.evaluation.recognition.noise import noise_filter, noise_warnings
from clustlm.evaluation.recognition.transcripts import with_ids_of
from clustlm.formats.nbest.files import EXAMPLE, FORMATS, list_files, read_lists
from clustlm.formats.nbest.lists import NBest
from clustlm.formats.trn import read_transcripts
from clustlm.methods.evaluations import Rescoring
from clustlm.text.lines import numbered_lines
from clustlm.text.paths import Paths, find_files

NAMED = 3
"""How many missing utterances a message names. unmatched.tsv has them all."""


@dataclass(frozen=True)
class ListPart:
    """The dev or test lists of every recogniser, over the same utterances and references."""

    name: str
    sets: tuple[NBest, ...]
    form: str
    """The format to write: that of the first set, or JSON Lines if that can only be read."""
    unmatched: dict[str, list[str]]
    """The ids of the utterances that lack a reference, a list or a hypothesis.

    Each key is the part of a warning that says what is missing and how that is handled.
    """

    @classmethod
    def read(cls, name: str, keys: Rescoring, encoding: str | None) -> "ListPart":
        """Read the `dev` or `test` lists, one path for each recogniser.

        References that `keys` names replace any in the lists themselves.
        """
        lists, references = getattr(keys, name), getattr(keys, f"{name}_references")
        entries = [lists] if isinstance(lists, str | os.PathLike) else lists
        paths = [EXAMPLE / f"{name}.jsonl" if entry == "example" else entry for entry in entries]
        sets = [read_lists(path, encoding, keys.costs) for path in paths]
        ids = dict.fromkeys(utterance for one_set in sets for utterance in one_set.ids)
        said = {key: text for one_set in reversed(sets) for key, text in one_set.references.items()}
        form = next(iter(list_files(paths[0], encoding).values()))
        if references:
            by_line = _by_line(references, ids, encoding) if form == "moses" else None
            said = by_line or with_ids_of(read_transcripts(references, encoding), ids)
            if said.keys().isdisjoint(ids):
                raise ClustlmError(
                    f"{references}: none of its ids, such as {next(iter(said))}, is in "
                    f"{sets[0].name}, which has {sets[0].ids[0]}. Use the same ids in both. "
                    "In STM and CTM, the id is the recording."
                )
        unmatched = {
            "no reference, and are left out of the WER": [i for i in ids if said and i not in said],
            "no list, and are left out of the WER": [i for i in said if i not in ids],
        }
        sets = [one_set.on(ids, said) for one_set in sets]
        if keys.noise_words:
            without_noises = noise_filter(keys.noise_words, encoding)
            sets = [one_set.edited(without_noises) for one_set in sets]
        if name == "test":
            sets = [
                replace(s, warnings=(*s.warnings, *s.unused_scores(keys.columns))) for s in sets
            ]
        for one_set in sets:
            empty = [utterance.id for utterance in one_set.utterances if not utterance.hypotheses]
            unmatched[f"no hypothesis in {one_set.name}, and count there as empty"] = empty
        form = form if form in FORMATS else "jsonl"
        return cls(name, tuple(sets), form, {why: ids for why, ids in unmatched.items() if ids})

    def warnings(self) -> list[str]:
        """Warnings about unmatched utterances, doubtful scores and noise words."""
        found = [
            f"{len(ids):,} {self.name} utterance(s) have {why}: {', '.join(ids[:NAMED])}"
            + (f", and {len(ids) - NAMED:,} more in nbest/unmatched.tsv." if ids[NAMED:] else ".")
            for why, ids in self.unmatched.items()
        ]
        for lists in self.sets:
            found += [*lists.warnings, *noise_warnings([*lists.texts, *lists.references.values()])]
        return found


def _by_line(paths: Paths, ids: Collection[str], encoding: str | None) -> dict[str, str] | None:
    """References for translations, in which line n is that of sentence n. None if they have ids."""
    with suppress(ClustlmError):
        if 2 * len(read_transcripts(paths, encoding).keys() & ids) > len(ids):
            return None
    lines = [line for file in find_files(paths) for _, line in numbered_lines(file, encoding)]
    while len(lines) > len(ids) and not lines[-1].strip():
        lines.pop()
    if {*map(str, range(len(lines)))} != {*ids}:
        raise ClustlmError(
            f"{paths}: has {len(lines):,} lines, and there are {len(ids):,} lists. Give a line for "
            "each list, in the order of their numbers, or write `words (number)` on each line."
        )
    return {str(number): " ".join(line.split()) for number, line in enumerate(lines)}
