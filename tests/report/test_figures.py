"""Tables as LaTeX, and plots as PDF and CSV."""

import csv

import numpy as np

from clustlm.core import Findings, Plot, Table
from clustlm.report import latex
from clustlm.report.heat_map import similar_together
from clustlm.report.plots import draw
from clustlm.report.terminal import Terminal
from tests.support.cli import run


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


def test_a_heat_map_puts_rows_of_one_kind_side_by_side():
    generator = np.random.default_rng(0)
    kinds = generator.permutation(np.arange(40) % 5)
    profiles = generator.normal(size=(5, 30))[kinds] + generator.normal(0, 0.3, (40, 30))
    order = similar_together(profiles)
    assert sorted(order) == [*range(40)] and np.count_nonzero(np.diff(kinds[order])) == 4


def test_compared_runs_share_a_plot_and_repeat_none(tmp_path, toy_file):
    others = ("+compare.three.clusterer.children=3", "+compare.same.lm.order=2")
    run(tmp_path, f"data.train={toy_file}", "clusterer=lbg", "lm=class", *others, "plots=true")
    names = {file.stem for file in (tmp_path / "plots").glob("gdi*.pdf")}
    assert names == {f"gdi-while-clustering{end}" for end in ("", "-three", "-all-runs")}
    shared = (tmp_path / "plots" / "gdi-while-clustering-all-runs.csv").read_text()
    assert "three: level 1" in shared and "same:" not in shared


def test_an_adaptive_unigram_is_set_against_the_unigram(tmp_path, toy_file):
    keys = ("adaptation=combined", "adaptation.all_rows=true", "adaptation.num_classes=3")
    run(tmp_path, f"data.train={toy_file}", "clusterer=none", "lm=word", *keys)
    tables = [file.read_text() for file in (tmp_path / "tables").glob("perplexity*.tex")]
    assert len(tables) == 3
    assert all(("Against Unigram" in text) == ("Unigram + Cache" in text) for text in tables)


def test_a_table_that_is_too_wide_is_turned_and_no_word_is_broken(tmp_path, capsys):
    header = tuple(f"measurement{number}" for number in range(12))
    Terminal().present(Findings(tables=(Table("t", header, ((*range(12),),)),)), tmp_path)
    assert ["measurement11", "11"] in map(str.split, capsys.readouterr().out.splitlines())
