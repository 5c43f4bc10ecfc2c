"""Tables as LaTeX, and plots as PDF and CSV."""

import csv

from clustlm.core import Plot, Table
from clustlm.report import latex
from clustlm.report.plots import draw


def test_words_stay_text_in_latex():
    rows = ((r"\input{x} $a_b$ 5% & <s> --", 1234), ("[1em]*\n", None))
    lines = latex.table(Table("A\ntitle", ("Word", "#"), rows)).splitlines()
    assert lines[:2] == [r"% A\ntitle", r"\begin{tabular}{lr}"] and lines[3] == r"Word & \# \\"
    assert lines[5] == (
        r"\textbackslash{}input\{x\} \$a\_b\$ 5\% \& \textless{}s\textgreater{} {-}- & 1,234 \\"
    )
    assert lines[6] == r"{[}1em{]}{*}\textbackslash{}n &  \\"


def test_a_plot_comes_with_its_pdf_and_its_data(tmp_path):
    curves = {"=SUM(1)": ((1, 2), (-3.5, 4.0)), "$b": ((1,), (5.0,))}
    draw(Plot("t", "x", "y", curves, phase=("annealing", 1, 1.5)), tmp_path / "m=0.5.png")
    assert (tmp_path / "m=0.5.pdf").read_bytes().startswith(b"%PDF")
    assert [*csv.reader((tmp_path / "m=0.5.csv").read_text().splitlines())] == [
        ["curve", "x", "y"],
        ["'=SUM(1)", "1", "-3.5"],
        ["'=SUM(1)", "2", "4.0"],
        ["$b", "1", "5.0"],
    ]
