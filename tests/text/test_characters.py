"""Scripts without spaces, and the one check that a text suits its model."""

import json
import random
import unicodedata
from itertools import groupby

import pytest
from hypothesis import given, strategies as st

import clustlm
from clustlm.core.words.characters import split_characters
from tests.support.cli import run, shell
from tests.support.texts import toy_sentences

_DICE = random.Random(0)
_PARTS = (
    ["我们", "老师", "妈妈"],
    ["今天", "周末"],
    ["去"],
    ["公园散步", "市场买菜", "买iPhone15"],
)
RAW = ["".join(map(_DICE.choice, _PARTS)) for _ in range(60)]


def written(path, lines):
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def slowly(text):
    def is_latin(character):
        is_letter = character.isalpha() and "LATIN" in unicodedata.name(character)
        return is_letter or character.isdecimal()

    groups = ((latin, "".join(run)) for latin, run in groupby(text, is_latin))
    return [token for latin, run in groups for token in ([run] if latin else run) if token.strip()]


@given(st.text("我の　 。éaZ７7-น้ำ×", max_size=20))
def test_each_character_is_a_word_but_latin_runs_stay_whole(text):
    assert (cut := split_characters(text)).split() == slowly(text)
    assert split_characters(cut) == cut


def test_a_model_of_characters_takes_raw_text_at_every_door(tmp_path, caplog):
    path = written(tmp_path / "raw.txt", RAW)
    clustlm.save(clustlm.train(clustlm.read(path, tokenize="characters")), tmp_path / "lm")
    model, spaced = clustlm.load(tmp_path / "lm"), clustlm.train([*map(slowly, RAW)])
    expected = spaced.score([*map(slowly, RAW)])
    assert model.score(RAW) == model.score(path) == expected
    assert [row.split()[2] for row in shell("score", tmp_path / "lm", path).splitlines()] == [
        "0"
    ] * 60
    assert "WARNING" not in caplog.text
    clustlm.export(model, tmp_path / "lm.arpa")
    for base in (model, clustlm.load(tmp_path / "lm.arpa")):
        wider = clustlm.add_words(base, {"洗衣液": "菜"})
        assert wider.vocabulary.index.keys() - base.vocabulary.index.keys() == {*"洗衣液"}


def test_a_few_characters_do_not_make_a_model_of_them():
    model = clustlm.train([*toy_sentences(), "我 们 今 天 去 x-y"])
    assert "well-known" in clustlm.add_words(model, ["well-known"]).vocabulary.index


@pytest.mark.parametrize("form", ["lm", "lm.arpa"])
def test_unspaced_lists_are_rescored_and_counted_by_characters(tmp_path, form):
    model = clustlm.train(clustlm.read(written(tmp_path / "raw.txt", RAW), tokenize="characters"))
    (clustlm.export if "." in form else clustlm.save)(model, tmp_path / form)
    hyps = [
        {"score": -1, "text": "我们今天去公元散步"},
        {"score": -2, "text": "我们今天去公园散步"},
    ]
    lists = written(
        tmp_path / "lists", [json.dumps({"id": 1, "ref": hyps[1]["text"], "hyps": hyps})]
    )
    keys = ("evaluation=nbest", f"evaluation.test={lists}", "evaluation.lm_weight=1")
    found = run(
        tmp_path / "out",
        "lm=file",
        f"lm.path={tmp_path / form}",
        *keys,
        "evaluation.unit=characters",
    )
    assert found["wer"] == {"first_pass": pytest.approx(100 / 9), "rescored": 0, "oracle": 0}
    assert "Character error rate" in (tmp_path / "out/report.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("lines", "keys", "cause"),
    [
        (RAW, {}, "no spaces between its words"),
        (RAW, {"tokenize": "prose"}, "no spaces between its words"),
        (["วันนี้เราไปเดินเล่นที่สวน แล้วกลับบ้านตอนเย็น"] * 5, {}, "no spaces between its words"),
        ([f"ACGT{n}" for n in range(30)], {}, "a single word on each line"),
        (["Işık çok ince", "ırmak derin"], {"lowercase": True}, "looks Turkish"),
        (["我们 今天 去 公园 散步"] * 30, {}, None),
        (["วันนี้ เรา ไป เดินเล่น ที่ สวน"] * 30, {}, None),
        (["Işık çok ince", "ırmak derin"], {}, None),
    ],
)
def test_a_training_text_whose_words_would_be_wrong_is_named(tmp_path, caplog, lines, keys, cause):
    clustlm.read(written(tmp_path / "mine.txt", lines), **keys)
    assert [("mine.txt" in m and cause in m) for m in caplog.messages] == [True] * bool(cause)


def test_raw_text_for_a_model_of_spaced_characters_is_named(caplog):
    clustlm.train([*map(slowly, RAW)]).score(RAW)
    assert caplog.text.count("data.tokenize=characters") == 1


@pytest.mark.parametrize(
    ("respell", "cause"),
    [
        (str.capitalize, "in lower case"),
        (lambda line: f"{line}.", "punctuation"),
        (lambda line: " ".join(f"{word}|X" for word in line.split()), "without the tags"),
    ],
)
def test_every_command_names_a_mismatch_once(tmp_path, toy_file, capfd, respell, cause):
    lines = [respell(" ".join(words)) for words in toy_sentences(count=3)]
    text, model = written(tmp_path / "text", lines), tmp_path / "model"
    keys = (f"data.train={toy_file}", "clusterer.num_classes=5", "clusterer.anneal_sweeps=0")
    run(model, *keys, f"data.dev={text}", f"data.test={text}")
    assert "".join(capfd.readouterr()).count(cause) == 1
    assert cause in (model / "report.md").read_text()
    for command in (("score", model), ("label", model), ("label", model / "classes.tsv")):
        shell(*command, text)
        assert [cause in line for line in capfd.readouterr().err.splitlines()] == [True]
    if respell is not str.capitalize:  # rescoring folds the case itself
        lists = written(
            tmp_path / "lists", (f"{n} ||| {s} ||| F= 0 ||| 0" for n, s in enumerate(lines))
        )
        capfd.readouterr()
        keys = ("evaluation=nbest", f"evaluation.test={lists}", "evaluation.lm_weight=1")
        run(tmp_path / "out", "lm=file", f"lm.path={model}", *keys)
        assert "".join(capfd.readouterr()).count(cause) == 1
