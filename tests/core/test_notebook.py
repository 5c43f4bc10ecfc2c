"""Classes in a notebook: a word's bit string, and a table for pandas."""

import sys

import pytest

import clustlm
from tests.support.texts import toy_sentences


def test_bits_and_the_table_are_those_of_the_paths_file(tmp_path):
    (tmp_path / "paths").write_text("001\tcat\t3\n001\tdog\t2\n1\tnull\t1\n01\t007\t1\n")
    classes = clustlm.load(tmp_path / "paths")
    expected = {"cat": "001", "dog": "001", "null": "1", "007": "01"}
    assert {word: classes.bits(word) for word in classes} == expected
    table = classes.to_pandas()
    assert dict(zip(table["word"], table["bits"], strict=True)) == expected


@pytest.mark.parametrize("method", ["brown", "lbg"])
def test_the_table_of_a_saved_tree_agrees_with_its_export(method, tmp_path):
    clustlm.save(
        clustlm.cluster(toy_sentences(), 6 if method == "brown" else ..., method=method),
        tmp_path / "saved",
    )
    classes = clustlm.load(tmp_path / "saved")
    clustlm.export(classes, tmp_path / "my.paths")
    table = classes.to_pandas()
    lines = table[["bits", "word", "count"]].astype(str).agg("\t".join, axis=1)
    assert sorted(lines) == sorted((tmp_path / "my.paths").read_text().splitlines())
    assert dict(zip(table["word"], table["class"], strict=True)) == classes.to_dict()
    assert classes.bits("unseen") == classes.bits("<unk>")


def test_what_is_missing_is_named(monkeypatch):
    classes = clustlm.cluster(toy_sentences(), 5, anneal_sweeps=0)
    assert list(classes.to_pandas()) == ["word", "class", "count"]
    with pytest.raises(clustlm.ClustlmError, match=r'no tree.*method="brown"'):
        classes.bits("the")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(clustlm.ClustlmError, match=r"\.\[pandas\]"):
        classes.to_pandas()
