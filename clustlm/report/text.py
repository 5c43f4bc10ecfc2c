"""Formatting values for display, with control characters in users' words escaped."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from clustlm.core.findings import Cell, Table


def show(cell: Cell) -> str:
    """A table cell. Control characters, which could drive a terminal, are spelled out."""
    if cell is None:
        return ""
    if isinstance(cell, str):
        return "".join(ascii(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in cell)
    if isinstance(cell, int):
        return f"{cell:,}"
    decimals = 0 if abs(cell) >= 1e5 else 1 if abs(cell) >= 100 else 2
    return f"{cell:,.{decimals}f}" if abs(cell) >= 1 else f"{cell:.3g}"


def numeric_columns(table: Table) -> list[bool]:
    """For each column, whether it holds only numbers and percentages."""
    return [
        all(not isinstance(row[i], str) or str(row[i]).endswith("%") for row in table.rows)
        for i in range(len(table.header))
    ]


def slug(name: str) -> str:
    """A file name for a title."""
    return re.sub(r"[^\w.=+-]+", "-", name.lower()).strip("-.")[:80] or "unnamed"


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested dicts, under dotted names."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def figures(metrics: Mapping[str, Any]) -> dict[str, float]:
    """The numbers among a run's metrics, under dotted names."""
    return {key: value for key, value in flatten(metrics) if isinstance(value, int | float)}
