"""Kaldi's tables, as nbest-to-linear writes them in text form, in one folder.

Each table is keyed by `utterance-rank`. `text` holds the words, and `ac_cost` and `lm_cost` hold
negated natural logarithms. One of the two cost tables is enough. Kaldi's rescoring scripts call the
three tables `words_text`, `acwt` and `lmwt.withlm`.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from clustlm.core.errors import ClustlmError
from clustlm.core.spelling import words_of
from clustlm.formats.nbest.lists import Hypothesis, NBest, Utterance
from clustlm.formats.nbest.scores import parse_score
from clustlm.text.lines import numbered_lines

TEXTS = ("words_text", "text")
COSTS = (("ac_cost", "accost", "acwt"), ("lm_cost", "lmcost", "lmwt.withlm", "lmwt"))
"""The names of the acoustic table, and those of the language model's."""
TABLES = (*TEXTS, *COSTS[0], *COSTS[1])
Table = dict[str, tuple[str, str]]
"""For each key, the place of its line (for error messages) and its value."""


def table_in(folder: Path, *names: str) -> Path | None:
    """The first of the named tables that the folder has, plain or compressed."""
    endings = ("", ".txt", ".gz", ".bz2", ".xz")
    paths = (folder / (name + ending) for name in names for ending in endings)
    return next((path for path in paths if path.is_file()), None)


def read(path: Path, encoding: str | None, costs: bool | None) -> Iterator[tuple[str, Utterance]]:
    """The utterances of the text table `path`, each with its location for error messages."""
    texts, is_cost = read_table(path, encoding), costs is not False
    files = [file for names in COSTS if (file := table_in(path.parent, *names))]
    scores = [read_scores(file, texts, path, encoding, is_cost) for file in files]
    ranked: defaultdict[str, list[tuple[int, Hypothesis]]] = defaultdict(list)
    for key, (place, text) in texts.items():
        name, _, rank = key.rpartition("-")
        if not name or not rank.isdecimal():
            raise ClustlmError(f"{place}: the key {key} has no rank. Write it as {key}-1.")
        hypothesis = Hypothesis(" ".join(words_of(text)), *(table[key] for table in scores))
        ranked[name].append((int(rank), hypothesis))
    for name, pairs in ranked.items():
        yield str(path), Utterance(name, tuple(hypothesis for _, hypothesis in sorted(pairs)))


def contents(lists: NBest) -> dict[str, str]:
    """The text of the three tables, keyed by what to append to the folder's path."""
    if spaced := next((name for name in lists.ids if " " in name), None):
        raise ClustlmError(
            f"{lists.name}: Kaldi's keys cannot hold the space in {spaced!r}. "
            "Rename it, or set evaluation.write=jsonl."
        )
    keyed = [(f"{u.id}-{n}", h) for u in lists.utterances for n, h in enumerate(u.choices, start=1)]
    return {
        "/text": "".join(f"{key} {h.text}\n" for key, h in keyed),
        "/ac_cost": "".join(f"{key} {-h.score:.6f}\n" for key, h in keyed),
        "/lm_cost": "".join(f"{key} {-h.lm:.6f}\n" for key, h in keyed),
    }


def read_scores(
    path: Path, texts: Table, text_path: Path, encoding: str | None, is_cost: bool
) -> dict[str, float]:
    """The log probability for each key of the table of texts."""
    costs = read_table(path, encoding)
    if unmatched := sorted(costs.keys() ^ texts.keys()):
        raise ClustlmError(
            f"{path}: {len(unmatched):,} key(s), such as {unmatched[0]}, are only here or only in "
            f"{text_path}. Write the tables from the same lists."
        )
    return {
        key: parse_score(value, place, is_cost=is_cost) for key, (place, value) in costs.items()
    }


def read_table(path: Path, encoding: str | None) -> Table:
    """Lines of `key value`."""
    table: Table = {}
    for number, line in numbered_lines(path, encoding):
        if fields := line.split():
            place = f"{path}, line {number}"
            if fields[0] in table:
                raise ClustlmError(f"{place}: the key {fields[0]} is repeated. Remove one.")
            table[fields[0]] = place, " ".join(fields[1:])
    return table
