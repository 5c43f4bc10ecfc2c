"""The tables and figures of a rescoring run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from clustlm.core.findings import Cell, Findings, Table
from clustlm.evaluation.recognition.significance import paired_bootstrap, proportions_test
from clustlm.evaluation.recognition.systems import Recogniser, System


def summarise(recognisers: Sequence[Recogniser], voted: System | None, seed: int) -> Findings:
    """The metrics are the first recogniser's, and ROVER's."""
    systems = [
        replace(system, name=f"{number}: {system.name}") if len(recognisers) > 1 else system
        for number, own in enumerate(recognisers, start=1)
        for system in (own.first_pass, *own.rescored, own.oracle)
    ]
    first_pass, *rescored = systems[: len(recognisers[0].rescored) + 1]
    finals = [rescored[-1], *([voted] if voted else [])]
    tables = [_weights(systems)]
    if "test" in first_pass.errors:
        pairs = [(system, base) for system in finals for base in (first_pass, rescored[0])]
        tables.insert(0, _significance([(a, b) for a, b in pairs if a is not b], seed))
    if first_pass.errors:
        tables.insert(0, _error_rates(systems + finals[1:]))
    return Findings(_metrics(recognisers[0], voted), tuple(tables))


def _metrics(recogniser: Recogniser, voted: System | None) -> dict[str, Any]:
    final = recogniser.rescored[-1]
    named = {"first_pass": recogniser.first_pass, "rescored": final, "oracle": recogniser.oracle}
    named |= {"rover": voted} if voted else {}
    metrics: dict[str, Any] = {}
    if "dev" in final.errors:
        metrics["dev_wer"] = final.errors["dev"].wer
    if "test" in final.errors:
        metrics["wer"] = {name: system.errors["test"].wer for name, system in named.items()}
        kinds = ("words", "substitutions", "deletions", "insertions")
        metrics["word_errors"] = dict(zip(kinds, final.errors["test"].totals, strict=True))
    return metrics


def _error_rates(systems: Sequence[System]) -> Table:
    def row(system: System) -> tuple[Cell, ...]:
        dev, test = map(system.errors.get, ("dev", "test"))
        rates = (errors.wer if errors else None for errors in (dev, test))
        return (system.name, *rates, *(test.totals if test else [None] * 4))

    header = ("System", "Dev %", "Test %", "Words", "Sub", "Del", "Ins")
    return Table("Word error rate", header, tuple(map(row, systems)))


def _significance(pairs: Sequence[tuple[System, System]], seed: int) -> Table:
    def row(system: System, baseline: System) -> tuple[Cell, ...]:
        before, after = baseline.errors["test"], system.errors["test"]
        low, high, p = paired_bootstrap(before, after, seed=seed)
        change = (f"{after.wer - before.wer:+.2f}", f"{low:+.2f} to {high:+.2f}")
        return (system.name, baseline.name, *change, p, proportions_test(before, after))

    header = ("System", "Against", "Change", "95% interval", "p, bootstrap", "p, proportions")
    return Table("Significance on the test lists", header, tuple(row(*pair) for pair in pairs))


def _weights(systems: Sequence[System]) -> Table:
    rows = tuple(
        (
            system.name,
            " & ".join(f"{weight:.3g}" for weight in weights.models.values()),
            weights.word_penalty,
            weights.recogniser,
            weights.first_pass_lm,
        )
        for system in systems
        if (weights := system.weights)
    )
    header = ("System", "LM weight", "Word penalty", "Recogniser's score", "Recogniser's LM")
    return Table("Rescoring weights", header, rows)
