import re
import shutil
import subprocess

import pytest

from clustlm.commands.mkcls import run
from tests.support.texts import toy_text

FLAGS = ["-c6", "-n2", "-ptext", "-Vout", "opt"]
"""As train-model.perl passes them."""


@pytest.fixture
def words(tmp_path, monkeypatch):
    """Those of a text with a Latin-1 byte, a no-break space and a decomposed accent in it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    text = toy_text().encode() + b"caf\xe9 a\xc2\xa0b e\xcc\x81 \xc3\xa9\n"
    (tmp_path / "text").write_bytes(text)
    return set(text.split())


def classes_in(path):
    """Both files, which must agree."""
    rows = [line.split(b"\t") for line in path.read_bytes().splitlines()]
    cats = re.findall(rb"^(\d+):(.+),$", path.with_suffix(".cats").read_bytes(), re.MULTILINE)
    assert dict(rows) == {w: g for g, words in cats if g != b"0" for w in words.split(b",")}
    return dict(rows)


@pytest.mark.parametrize("more", [[], ["-m3", "-r5"], ["-l"], ["-aTA", "-s10"]], ids=str)
def test_every_word_gets_a_class_byte_for_byte(tmp_path, words, more):
    run([*more, *FLAGS])
    classes = classes_in(tmp_path / "out")
    assert classes.keys() == words
    assert {*map(int, classes.values())} <= set(range(2, 8))
    assert classes[b"the"] == classes[b"a"] != classes[b"ship"]


@pytest.mark.skipif(not shutil.which("mkcls"), reason="mkcls is not on PATH")
def test_the_files_are_laid_out_as_those_of_mkcls(tmp_path, words):
    run(FLAGS)
    subprocess.run(["mkcls", *FLAGS[:3], "-Vtheirs", "opt"], check=True, capture_output=True)
    ours, theirs = classes_in(tmp_path / "out"), classes_in(tmp_path / "theirs")
    assert [*ours] == [*theirs] and {*ours.values()} == {*theirs.values()}


def test_sentence_markers_are_words_as_in_mkcls(tmp_path):
    (tmp_path / "text").write_text("<s> a ship </s>\n<s> the boats> </s>\n" * 3)
    run(["-c3", f"-p{tmp_path}/text", f"-V{tmp_path}/out", "opt"])
    words = (tmp_path / "out").read_text().split()[::2]
    assert words == ["</s>", "<s>", "a", "boats>", "ship", "the"]
