import re
from html import unescape

import markdown as python_markdown
import pytest
from markdown_it import MarkdownIt

from clustlm.core.findings import Plot, Table
from clustlm.report import markdown
from clustlm.report.plots import draw
from clustlm.report.text import show

WORDS = [
    "<script>",
    "|",
    "a|<b>",
    "$x$",
    "`",
    "``a`",
    "*b*",
    "[a](b)",
    "\\",
    "&amp;",
    "_a_",
    "www.a.org",
]
RENDERERS = {
    "CommonMark": MarkdownIt().enable("table").render,
    "TensorBoard's": lambda text: python_markdown.markdown(text, extensions=["tables"]),
}


@pytest.mark.parametrize("renderer", RENDERERS)
def test_words_stay_text_in_a_table(renderer):
    table = Table("Words", ("word", "n"), tuple((word, 1) for word in WORDS))
    cells = re.findall(r"<td>(.*?)</td>", RENDERERS[renderer](markdown.table(table)))
    bare = [re.sub("</?code>", "", cell) for cell in cells]
    assert not any("<" in cell for cell in bare)
    assert [unescape(cell) for cell in bare] == WORDS


def test_control_characters_never_reach_the_terminal():
    assert show("\x1b[2Jred\t") == "\\x1b[2Jred\\t"


def test_a_label_is_not_mathematics(tmp_path):
    curves = {"$\\nonsense$": ((1, 2), (3, 4)), "_b": ((1, 2), (4, 3))}
    draw(Plot("$\\frac$", "x", "y", curves), tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
