"""A table as LaTeX. It needs the package booktabs, and for text beyond Latin a Unicode engine."""

import re

from clustlm.core.findings import Cell, Table
from clustlm.report.text import numeric_columns, show

_NAMED = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater"}
_NAMED |= {"|": "bar", "`": "asciigrave", "'": "quotesingle"}
_BRANCHES = str.maketrans("├└│─", "++:-")
"""The lines of a drawn tree, which pdfLaTeX lacks."""


def cell(value: Cell) -> str:
    """Text that is set as written. Braces keep `--` apart, and `[` or `*` off a line break."""

    def escaped(match: re.Match[str]) -> str:
        letter = match[0]
        if letter in _NAMED:
            return f"\\text{_NAMED[letter]}{{}}"
        return f"{{{letter}}}" if letter in '[]*-"' else f"\\{letter}"

    text = show(value).translate(_BRANCHES)
    return re.sub(r"""[\\~^<>|`'&%$#_{}\[\]*"]|-(?=-)""", escaped, text)


def table(content: Table) -> str:
    """A `tabular`, with numeric columns aligned to the right."""
    header, *rows = (" & ".join(map(cell, row)) + r" \\" for row in (content.header, *content.rows))
    columns = "".join("r" if right else "l" for right in numeric_columns(content))
    lines = [f"% {show(content.title)}", rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header]
    return "\n".join([*lines, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])
