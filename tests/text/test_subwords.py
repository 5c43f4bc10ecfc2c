"""Subword pieces pass through training, ARPA and scoring byte for byte."""

import math
import random

import pytest
import sentencepiece

import clustlm
from clustlm.adapters import kenlm as adapter
from tests.support.cli import refusal, run
from tests.support.outside import kenlm

ODD = ["\x85", "\xa0", "\u037e", "\u0340", "\u0300", "\u2028", "\u3000", "e"]
KINDS = {
    "NeMo": (ODD, []),
    "SentencePiece": (["▁the", "▁e\u0301", "▁é", "▁\xa0", "<0x0A>", "\u2126"], []),
    "byte-level": (["Ġthe", "Ġa", "Ċ", "ĠÃ©", "\u212b"], []),
    "WordPiece": (["walk", "##ing", "##\u0344", "##s"], []),
    "asked for": (
        ["word", "\xa0", "\ufeff", "a\ufeff", "\x1c", "e\u0301", "é"],
        ["data.tokenize=exact"],
    ),
}


def lines_of(pieces):
    draw = random.Random(0)
    return [" ".join([pieces[-1], *draw.choices(pieces, k=6)]) for _ in range(60)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_pieces_survive(kind, tmp_path):
    pieces, keys = KINDS[kind]
    lines, text = lines_of(pieces), tmp_path / "pieces.txt"
    text.write_text("\n".join(lines) + "\n", encoding="utf-8")
    parts = [f"data.{part}={text}" for part in ("train", "dev", "test")]
    run(tmp_path / "a", *parts, *keys, "clusterer.num_classes=2", "lm=word", "export=[arpa]")
    arpa = tmp_path / "a/lm.arpa"
    expected = [*map(kenlm.Model(str(arpa)).score, lines)]
    for model in (clustlm.load(tmp_path / "a"), clustlm.load(arpa)):
        assert set(model.vocabulary.words) == {*pieces, "</s>", "<unk>"}
        for given in (lines, "\n".join(lines), [line.split(" ") for line in lines], text):
            assert [s / math.log(10) for s in model.score(given)] == pytest.approx(
                expected, abs=1e-4
            )
    assert [*map(adapter.Model(arpa).score, lines)] == pytest.approx(expected, abs=1e-4)
    assert set(clustlm.load(tmp_path / "a/classes.tsv")) == set(pieces)

    run(tmp_path / "b", "lm=file", f"lm.path={arpa}", parts[2], *keys, "export=[scores]")
    rows = (tmp_path / "b/scores.tsv").read_text("utf-8").split("\n")[:-1]
    assert [float(row.split("\t")[0]) for row in rows] == pytest.approx(expected, abs=1e-4)
    if not keys:
        assert set(clustlm.train(lines).vocabulary.words) == {*pieces, "</s>", "<unk>"}


def test_doubtful_characters_are_read_as_before_with_a_warning(tmp_path, caplog):
    (tmp_path / "text").write_text("天 \u3000 地\n地 天\n", encoding="utf-8")
    assert len(clustlm.read(tmp_path / "text").vocabulary) == 4
    assert "data.tokenize=exact" in caplog.text


def test_training_on_a_sentencepiece_model(toy_file, tmp_path):
    prefix = str(tmp_path / "pieces")
    sentencepiece.SentencePieceTrainer.train(
        input=toy_file, model_prefix=prefix, vocab_size=60, minloglevel=2
    )
    tokenizer = sentencepiece.SentencePieceProcessor(model_file=prefix + ".model")
    lines = tokenizer.encode(toy_file.read_text().splitlines(), out_type=str)
    expected = clustlm.train(lines)
    for given in (tokenizer, prefix + ".model", tmp_path):
        text = clustlm.read(toy_file, tokenizer=given)
        assert clustlm.train(text).score(lines) == expected.score(lines)
    assert text.train.num_documents == 60
    for wrong, words in ((toy_file, "cannot be loaded"), ("missing.model", "no such file")):
        assert words in refusal(
            tmp_path / "run", f"data.train={toy_file}", f"data.tokenizer={wrong}"
        )
