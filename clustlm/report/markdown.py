"""Findings as Markdown, for `report.md` and for TensorBoard's text tab."""

import re

from clustlm.core.findings import Cell, Findings, Table
from clustlm.report.text import numeric_columns, show, slug

_HARMLESS = re.compile(r"(?:[^\W_]|[ ,;%+=/()'-]|\.(?![^\W\d]))*")


def literal(text: str) -> str:
    """Prose that no renderer takes for markup, a link, HTML or mathematics."""
    return re.sub(r"[\\`*_\[\]<>|$&#~!@]|:(?=/)|(?<=www)\.", lambda m: f"&#{ord(m[0])};", text)


def cell(value: Cell) -> str:
    """A table cell; one with anything but plain words and numbers is set as code."""
    text = show(value)
    if _HARMLESS.fullmatch(text):
        return text
    if "|" in text:  # renderers disagree about a bar inside a code span in a table
        return literal(text)
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"


def table(content: Table) -> str:
    """A pipe table, with numeric columns aligned to the right."""
    lines = [
        map(cell, content.header),
        ["---:" if right else "---" for right in numeric_columns(content)],
        *(map(cell, row) for row in content.rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def report(title: str, findings: Findings) -> str:
    """The whole page. Plots are expected in `plots/` beside it."""
    parts = [f"# {literal(title)}", "\n".join(f"- {literal(show(n))}" for n in findings.notes)]
    for content in findings.tables:
        parts += [f"## {literal(content.title)}", table(content)]
    for plot in findings.plots:
        heading = literal(plot.title)
        parts += [f"## {heading}", f"![{heading}](plots/{slug(plot.title)}.png)"]
    return "\n\n".join(parts) + "\n"
