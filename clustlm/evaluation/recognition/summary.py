"""The tables and figures of a rescoring run."""

import csv
import io
from collections.abc import Sequence
from typing import Any

from clustlm.core.findings import Cell, Findings, Table
from clustlm.evaluation.recognition.rescoring import Weights
from clustlm.evaluation.recognition.significance import paired_bootstrap, proportions_test
from clustlm.evaluation.recognition.systems import Recogniser, Vote
from clustlm.evaluation.recognition.transcripts import Comparison
from clustlm.evaluation.recognition.wer import WordErrors

Row = tuple[str, dict[str, WordErrors]]
"""A system's name, and its errors on each part (`dev` or `test`)."""


def summarise(
    recognisers: Sequence[Recogniser], votes: Sequence[Vote], comparison: Comparison, seed: int
) -> Findings:
    """The tables for all systems, and the metrics of the first recogniser and of ROVER."""
    first = recognisers[0]
    rows: list[Row] = []
    pairs: list[tuple[Row, Row]] = []
    weights: dict[str, Weights] = {}
    for number, outcome in enumerate(recognisers, start=1):
        mark = f"{number}: " * (len(recognisers) > 1)
        rescored = [(mark + system.name, system.errors) for system in outcome.systems]
        rows += [
            (f"{mark}first pass", outcome.first_pass),
            *rescored,
            (f"{mark}oracle", outcome.oracle),
        ]
        pairs += _pairs((f"{mark}first pass", outcome.first_pass), rescored)
        weights |= {mark + system.name: system.weights for system in outcome.systems}
    voted = [(f"ROVER: {vote.name}", vote.errors) for vote in votes]

    tables = {"wer": _error_rates(rows + voted, comparison)} if first.first_pass else {}
    if "test" in first.first_pass:
        voters = rows[1 : len(first.systems) + 1]
        pairs += [(row, other) for row in voted for other in voters[:: max(len(voters) - 1, 1)]]
        tables["significance"] = _significance(pairs, seed)
    files = {f"nbest/{name}.tsv": _tab_separated(table) for name, table in tables.items()}
    return Findings(_metrics(first, votes), (*tables.values(), _weights(weights)), files=files)


def _pairs(first_pass: Row, rescored: list[Row]) -> list[tuple[Row, Row]]:
    """The pairs of systems to test for significance.

    Each system is compared with the first pass and with the first system. The last, which uses all
    the models, is also compared with each system in between.
    """
    pairs = [(row, first_pass) for row in rescored]
    pairs += [(rescored[-1], row) for row in rescored[1:-1]]
    return pairs + [(row, rescored[0]) for row in rescored[1:]]


def _tab_separated(table: Table) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([table.header, *table.rows])
    return text.getvalue()


def _metrics(recogniser: Recogniser, votes: Sequence[Vote]) -> dict[str, Any]:
    final = recogniser.rescored[-1].errors
    named = {"first_pass": recogniser.first_pass, "rescored": final, "oracle": recogniser.oracle}
    named |= {"baseline": recogniser.baseline.errors} if recogniser.baseline else {}
    named |= {"rover": votes[-1].errors} if votes else {}
    metrics: dict[str, Any] = {}
    if "dev" in final:
        metrics["dev_wer"] = final["dev"].wer
    if "test" in final:
        metrics["wer"] = {name: errors["test"].wer for name, errors in named.items()}
        kinds = ("words", "substitutions", "deletions", "insertions")
        metrics["word_errors"] = dict(zip(kinds, final["test"].totals, strict=True))
    return metrics


def _error_rates(rows: Sequence[Row], comparison: Comparison) -> Table:
    def cells(name: str, by_part: dict[str, WordErrors]) -> tuple[Cell, ...]:
        dev, test = map(by_part.get, ("dev", "test"))
        rates = (errors.wer if errors else None for errors in (dev, test))
        return (name, *rates, *(test.totals if test else [None] * 4))

    header = ("System", "Dev %", "Test %", comparison.unit.title(), "Sub", "Del", "Ins")
    return Table(comparison.rate, header, tuple(cells(*row) for row in rows), stacks=True)


def _significance(pairs: Sequence[tuple[Row, Row]], seed: int) -> Table:
    def cells(system: Row, baseline: Row) -> tuple[Cell, ...]:
        before, after = baseline[1]["test"], system[1]["test"]
        low, high, p = paired_bootstrap(before, after, seed=seed)
        change = (f"{after.wer - before.wer:+.2f}", f"{low:+.2f} to {high:+.2f}")
        return (system[0], baseline[0], *change, p, proportions_test(before, after))

    header = ("System", "Against", "Change", "95% interval", "p, bootstrap", "p, proportions")
    rows = tuple(cells(*pair) for pair in pairs)
    return Table("Significance on the test lists", header, rows, stacks=True)


def _weights(by_system: dict[str, Weights]) -> Table:
    def cells(name: str, weights: Weights) -> tuple[Cell, ...]:
        of_models = " and ".join(f"{weight:.3g}" for weight in weights.models.values())
        return name, of_models, weights.word_penalty, weights.first_pass_lm, weights.recogniser

    header = ("System", "LM weight", "Word penalty", "First-pass LM", "Recogniser's score")
    rows = tuple(cells(*system) for system in by_system.items())
    return Table("Rescoring weights", header, rows, stacks=True)
