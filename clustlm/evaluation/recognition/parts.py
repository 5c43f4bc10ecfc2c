"""The lists and references that `evaluation=nbest` is given: read, matched and checked."""

import os
from dataclasses import dataclass, replace

from clustlm.core import ClustlmError, Vocabulary
from clustlm.evaluation.recognition.noise import noise_filter, noise_warnings
from clustlm.evaluation.recognition.scores import coverage
from clustlm.evaluation.recognition.transcripts import with_ids_of
from clustlm.formats.nbest.files import EXAMPLE, list_files, read_lists
from clustlm.formats.nbest.lists import NBest
from clustlm.formats.trn import read_transcripts
from clustlm.methods.evaluations import Rescoring

NAMED = 3
"""How many missing utterances a message names. unmatched.tsv has them all."""


@dataclass(frozen=True)
class ListPart:
    """The dev or test lists of every recogniser, over the same utterances and references."""

    name: str
    sets: tuple[NBest, ...]
    form: str
    """The format to write: that of the first set, or JSON Lines if that is ESPnet's (read-only)."""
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
        if references:
            said = with_ids_of(read_transcripts(references, encoding), ids)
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
        form = next(iter(list_files(paths[0], encoding).values()))
        form = "jsonl" if form == "espnet" else form
        return cls(name, tuple(sets), form, {why: ids for why, ids in unmatched.items() if ids})

    def warnings(self, vocabulary: Vocabulary) -> list[str]:
        """Warnings about unmatched utterances, noise words, and words that the model lacks."""
        found = [
            f"{len(ids):,} {self.name} utterance(s) have {why}: {', '.join(ids[:NAMED])}"
            + (f", and {len(ids) - NAMED:,} more in nbest/unmatched.tsv." if ids[NAMED:] else ".")
            for why, ids in self.unmatched.items()
        ]
        for lists in self.sets:
            found += [*lists.warnings, *noise_warnings([*lists.texts, *lists.references.values()])]
            as_written, as_scored = coverage(lists, vocabulary)
            start = f"{lists.name}: {as_written:.0%} of the words are unknown to the model"
            if as_scored > 0.5:
                found.append(f"{start}, so rescoring can do little. {_remedy(lists)}")
            elif as_written > 0.5:
                found.append(f"{start} as written, so they are scored in its case.")
        return found


def _remedy(lists: NBest) -> str:
    if "".join(lists.texts).replace(" ", "").isdecimal():
        return "They are word ids: turn them into words, as Kaldi's int2sym.pl does."
    return (
        "Train on text in the lists' spelling; if they differ in upper and lower case, set "
        "data.lowercase=true."
    )
