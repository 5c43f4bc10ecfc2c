"""A record is one item at every door, whatever holds it and however damaged it is."""

import json
import math
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

import pandas
import pyarrow.parquet
import pytest
import sentencepiece
from hypothesis import given, strategies as st

import clustlm
from clustlm import ClustlmError
from tests.support.cli import run, shell
from tests.support.outside import kenlm
from tests.support.saved_models import kept
from tests.support.texts import toy_sentences

zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
TEXTS = ["the ship sails\nthe cow feeds", "a zorb sails", "", 'the "law"\n\nthe jury, hears\n']
TABLE = pandas.DataFrame({"id": range(4), "text": TEXTS})


def jsonl(texts, field="text"):
    return "".join(
        json.dumps({"id": n, field: text}) + "\n" for n, text in enumerate(texts)
    ).encode()


WRITERS = {
    "docs.jsonl": lambda path: path.write_bytes(jsonl(TEXTS) + b"\n"),
    "docs.jsonl.zst": lambda path: path.write_bytes(
        zstd.compress(jsonl(TEXTS[:1])) + zstd.compress(jsonl(TEXTS[1:]))
    ),
    "docs.json": lambda path: TABLE.to_json(path, orient="records", indent=2),
    "docs.csv": lambda path: TABLE.to_csv(path, index=False, lineterminator="\r\n"),
    "docs.parquet": TABLE.to_parquet,
}


@pytest.fixture(scope="module")
def models(tmp_path_factory, toy_file):
    """The folder of a model of words, of prose, and of pieces."""
    folder = tmp_path_factory.mktemp("models")
    prefix = str(folder / "pieces")
    sentencepiece.SentencePieceTrainer.train(
        input=str(toy_file), model_prefix=prefix, vocab_size=80, minloglevel=2
    )
    kinds = {
        "words": {},
        "prose": {"tokenize": "prose"},
        "pieces": {"tokenizer": f"{prefix}.model"},
    }
    for name, keys in kinds.items():
        clustlm.save(clustlm.train(clustlm.read(toy_file, **keys)), folder / name)
    return {name: folder / name for name in kinds} | {"adaptive": kept("combined")}


def line_by_line(model, text):
    scores = model.score_words([line for line in text.split("\n") if line.strip()] or [""])
    return math.exp(-sum(map(sum, scores)) / sum(map(len, scores)))


def printed(*arguments, **options):
    return [float(row.split("\t")[3]) for row in shell("score", *arguments, **options).splitlines()]


@pytest.mark.parametrize("kind", ["words", "prose", "pieces", "adaptive"])
def test_every_door_gives_one_perplexity_for_each_record(models, kind, tmp_path):
    model = clustlm.load(models[kind])
    expected = pytest.approx([line_by_line(model, text) for text in TEXTS], rel=1e-3)
    gaps = TABLE.assign(text=[text or None for text in TEXTS])
    for texts in (TEXTS, TABLE, gaps, gaps["text"], gaps.to_dict("records"), pyarrow.table(gaps)):
        assert model.perplexities(texts) == expected
    for name, write in WRITERS.items():
        write(path := tmp_path / name)
        assert model.perplexities(path) == expected
        assert model.score(path) == pytest.approx(model.score(TEXTS))
        assert printed(models[kind], path, "--field", "text") == expected
    assert printed(models[kind], given=jsonl(TEXTS)) == expected
    assert printed(models[kind], "--field", "body", given=jsonl(TEXTS, "body")) == expected
    assert model.perplexity(TABLE) == pytest.approx(model.perplexity(tmp_path / "docs.jsonl"))
    assert model.perplexities([]) == []


def test_a_records_perplexity_is_kenlms_over_its_lines(models, tmp_path):
    clustlm.export(clustlm.load(models["words"]), path := tmp_path / "lm.arpa")
    lines = ["the ship sails", "a zorb feeds the cow"]
    total = sum(map(kenlm.Model(str(path)).score, lines))
    assert printed(path, given=jsonl(["\n".join(lines)])) == [
        pytest.approx(10 ** (-total / 10), 1e-3)
    ]


@pytest.mark.parametrize("kind", ["words", "prose"])
def test_a_runs_scores_name_the_line_of_their_record(models, kind, tmp_path):
    (tmp_path / "a.jsonl").write_bytes(jsonl(TEXTS[:1]) + b"\n" + jsonl(TEXTS[1:]))
    (tmp_path / "b.jsonl").write_bytes(jsonl(TEXTS[:1]))
    keys = (
        "lm=file",
        f"lm.path={models[kind]}",
        f"data.test={tmp_path}/*.jsonl",
        "export=[scores]",
    )
    run(tmp_path / "out", *keys)
    rows = (tmp_path / "out/scores.tsv").read_text().splitlines()
    assert [int(row.split("\t")[3]) for row in rows] == [1, 1, 3, 5, 5, 6, 6]


def test_label_writes_a_line_for_each_record(tmp_path):
    (tmp_path / "classes").write_text("the\t7\nship\t2\n")
    given = jsonl(["the ship\n\nthe", "", "ship"])
    assert shell("label", tmp_path / "classes", given=given) == "7 2 </s> 7\n\n2\n"


def test_each_record_is_answered_at_once(models):
    command = [sys.executable, "-m", "clustlm.run", "score", models["words"], "--field", "text"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, **pipes) as child:
        for text, words in (("the ship\nsails", b"3"), ("the", b"1")):
            child.stdin.write(jsonl([text]))
            assert child.stdout.readline().split()[1] == words


@pytest.mark.parametrize("kind", ["words", "pieces"])
@given(fault=st.sampled_from([b"\xff", b"\xe4\xb8", b"\0", b"\0" * 300]), data=st.data())
def test_a_fault_anywhere_in_a_line_changes_no_other_record(models, kind, tmp_path, fault, data):
    texts = ["the ship sails", "the cow feeds", "a judge hears", "the law"]
    lines = data.draw(st.sampled_from([jsonl(texts), "\n".join(texts).encode()])).splitlines()
    number = data.draw(st.integers(0, 3))
    at = data.draw(st.integers(0, len(lines[number])))
    lines[number] = lines[number][:at] + fault + lines[number][at:]
    (path := tmp_path / "text").write_bytes(b"\n".join(lines))
    model = clustlm.load(models[kind])
    expected = model.perplexities(texts[:number] + texts[number + 1 :])
    for found in (model.perplexities(path), printed(models[kind], path)):
        assert len(found) == 4
        assert found[:number] + found[number + 1 :] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", ["words", "pieces"])
def test_one_warning_counts_the_damaged_records(models, kind, tmp_path, caplog):
    texts = ["the ship", "the \ud83d ship", "the\0\0\0ship", "the cow"]
    (path := tmp_path / "docs.jsonl").write_bytes(
        jsonl(texts) + b'\0\0\0\n{"text": "the \xff ship"}'
    )
    model = clustlm.load(models[kind])
    for door, count in (
        (lambda: model.perplexities(path), 4),
        (lambda: printed(models[kind], path), 4),
        (lambda: model.perplexities(texts), 2),
    ):
        caplog.clear()
        found = door()
        assert found[0] == found[2] != found[3] and len(found) == count + 2
        assert caplog.text.count("damaged") == caplog.text.count(f"{count} records are") == 1
    run(tmp_path / "out", "lm=file", f"lm.path={models[kind]}", f"data.test={path}")
    with pytest.raises(ClustlmError, match="NUL"):
        clustlm.train(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("zeroed.jsonl", b"\0" * 8192 + jsonl(["the ship", "", "the cow"])),
        ("lacking.jsonl", b'{"text": "the ship"}\n{"id": 2}\n{"text": "the cow"}'),
        ("cut.jsonl", b'{"text": "the ship"}\n{"text": "the\n{"text": "the cow"}'),
        ("one.csv", b'text\nthe ship\n""\n \nthe cow\n'),
    ],
)
def test_a_record_without_text_keeps_its_place(models, tmp_path, caplog, name, content):
    (path := tmp_path / name).write_bytes(content)
    expected = clustlm.load(models["words"]).perplexities(["the ship", "", "the cow"])
    assert printed(models["words"], path, "--field", "text") == pytest.approx(expected, rel=1e-3)
    assert ("1 record is damaged" in caplog.text) == (name != "one.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (bytes(range(256)) * 4, "binary"),
        (zstd.compress(jsonl(TEXTS))[:-9], "cut short"),
        (b"PAR1\x15 and no more", "Parquet file is cut short"),
        (jsonl(TEXTS, "body"), "line 1.*--field to one of id, body"),
    ],
)
def test_what_cannot_be_scored_is_refused(models, tmp_path, content, message):
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(SystemExit, match=message):
        shell("score", models["words"], tmp_path / "text", "--field", "text")


@pytest.mark.parametrize(
    ("name", "extra"), [("docs.parquet", "parquet"), ("docs.jsonl.zst", "zstd")]
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, extra):
    WRITERS[name](tmp_path / name)
    for module in ("pyarrow.parquet", zstd.__name__):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ClustlmError, match=rf"\.\[{extra}\]"):
        clustlm.read(tmp_path / name)


def test_gibberish_ranks_last_and_perplexity_says_that_it_left_it_out():
    model, texts = clustlm.train(toy_sentences()), ["the ship zorb", "xq vvb kkj the"]
    ordinary, gibberish = model.perplexities(texts)
    assert ordinary < gibberish
    with pytest.warns(UserWarning, match="left out most of the words"):
        model.perplexity(texts[1:])
    with warnings.catch_warnings(action="error"):
        model.perplexity(texts[:1])


def test_a_model_in_sphinxs_binary_form_is_named(tmp_path):
    Path(tmp_path / "lm.bin").write_bytes(b"Trie Language Model\x01\x05\0\0\0\xe5")
    with pytest.raises(ClustlmError, match="sphinx_lm_convert"):
        clustlm.load(tmp_path / "lm.bin")
