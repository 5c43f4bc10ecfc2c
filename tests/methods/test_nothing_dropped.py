"""What a user gives is used, refused, or named in a warning."""

import pytest

import clustlm
from clustlm import ClustlmError
from clustlm.lm.models.ngram import word_model
from clustlm.methods.models import Word
from tests.oracles import arpa
from tests.support.cli import run, shell
from tests.support.saved_models import FORMATS, kept

WORD = ("clusterer=none", "lm=word")
FILE = ("lm=file", f"lm.path={kept('class_word')}")


def test_keywords_beside_keys_count(toy):
    assert len(word_model(toy.train, keys=Word(order=2), order=5).features) == 4
    assert len(word_model(toy.train, keys=Word(order=2), smoothing="absolute").features) == 1
    with pytest.raises(ClustlmError, match=r"Unknown key lm\.typo"):
        word_model(toy.train, keys=Word(), order=5, typo=1)


@pytest.mark.parametrize(
    ("steps", "key"),
    [
        (FILE, "data.vocabulary=closed"),
        (FILE, "data.min_count=2"),
        (FILE, "clusterer=brown"),
        (FILE, "clusterer.num_classes=3"),
        (FILE, "refit=true"),
        (WORD, "data.tagger=en"),
        (WORD, "arpa.prune=1e-7"),
        (WORD, "counts.order=3"),
        (WORD, "shards.parallel=2"),
        (("lm=none", "clusterer.num_classes=3"), "refit=true"),
    ],
)
def test_a_key_with_no_effect_is_named(steps, key, toy_file, tmp_path, capsys):
    run(tmp_path / "plain", f"data.train={toy_file}", *steps)
    assert "Ignoring" not in capsys.readouterr().err
    run(tmp_path / "more", f"data.train={toy_file}", *steps, key)
    assert f"Ignoring {key.partition('=')[0]}" in capsys.readouterr().err


def test_a_test_text_that_an_export_does_not_use_is_named(tmp_path):
    with pytest.warns(UserWarning, match="does not use the test text"):
        clustlm.export(clustlm.train(["a b"]), tmp_path / "lm.bin", test=["a"])


def test_an_arpa_file_keeps_every_value_unless_it_is_pruned(tmp_path):
    """`<unk>` is rare here, so the rounding errors of the other words would show in it."""
    text = (
        "\\data\\\nngram 1=5\nngram 2=2\n\n\\1-grams:\n-6.5\t<unk>\t0\n0\t<s>\t-0.3\n"
        "-0.4771\t</s>\t0\n-0.4771\ta\t-0.2\n-0.4771\tb\t0\n\n"
        "\\2-grams:\n-0.2\t<s> a\n-0.25\ta b\n\n\\end\\\n"
    )
    (tmp_path / "lm.arpa").write_text(text)
    assert arpa.parse(shell("arpa", tmp_path / "lm.arpa")) == arpa.parse(text)


@pytest.mark.parametrize("name", ["trie", "quantised", "compressed", "both"])
def test_a_binary_file_of_kenlm_keeps_every_value(name, tmp_path):
    binary = FORMATS.parent / "arpa" / "kenlm" / f"{name}.bin"
    shell("arpa", binary, "-o", tmp_path / "lm.arpa")
    before, after = (clustlm.load(path) for path in (binary, tmp_path / "lm.arpa"))
    for prefix in ("", "the", "zebra", "the old"):
        expected = dict(before.next_words(prefix, 999))
        assert dict(after.next_words(prefix, 999)) == pytest.approx(expected, rel=1e-5)
