"""KenLM's binary files, and our own model in one file."""

import gzip
import json
import math
import multiprocessing
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pyctcdecode
import pytest
import torch

import clustlm
from clustlm.adapters import kenlm as ours
from tests.support.cli import shell
from tests.support.outside import kenlm, undo_install_afterwards
from tests.support.stepping import check_scorer
from tests.support.texts import toy_sentences

KEPT = Path(__file__).parent / "kenlm"
BUILDS = {
    "probing": "probing",
    "sparse": "-p 2.7 probing",
    "trie": "trie",
    "quantised": "-q 5 -b 3 trie",
    "compressed": "-a 22 trie",
    "both": "-q 8 -a 255 trie",
}
"""The options of `build_binary` behind each kept file. `python -m tests.arpa.test_binary` makes
them.
"""
LINES = [" ".join(words) for words in toy_sentences(count=2, seed=3)] + ["", "ship zed the the"]
each_build = pytest.mark.parametrize("name", BUILDS)


def build(arpa, options, path):
    subprocess.run(["build_binary", *options.split(), arpa, path], check=True, capture_output=True)


ODD = {
    "both unknowns": (b"-1.2\t<unk>\t0\n-0.8\t<UNK>\t-0.6\n", b"<UNK> now", b"now zed now"),
    "both, reversed": (b"-0.8\t<UNK>\t-0.6\n-1.2\t<unk>\t0\n", b"<UNK> now", b"<UNK> now <unk>"),
    "latin-1": (b"-4\t<unk>\t0\n-0.2\tcaf\xe9\t-0.1\n", b"caf\xe9 now", b"caf\xe9 now th\xe9"),
    "mixed bytes": (b"-4\t\xc3\xa9t\xc3\xa9\t0\n-0.2\ta\xff\t-0.1\n", b"a\xff now", b"a\xff now"),
}
"""Two unigram lines, a bigram, and a line to score."""


@pytest.mark.parametrize("form", ["arpa", "probing", "trie"])
@pytest.mark.parametrize("case", ODD)
def test_odd_words_are_matched_as_kenlm_matches_them(case, form, tmp_path):
    unigrams, bigram, line = ODD[case]
    (path := tmp_path / "lm.arpa").write_bytes(
        b"\\data\\\nngram 1=5\nngram 2=1\n\n\\1-grams:\n-99\t<s>\t-0.2\n-0.5\t</s>\t0\n"
        b"%b-0.7\tnow\t-0.3\n\n\\2-grams:\n-0.1\t%b\n\n\\end\\\n" % (unigrams, bigram)
    )
    if form != "arpa":
        if not shutil.which("build_binary"):
            pytest.skip("build_binary is not on PATH")
        build(path, form, path := tmp_path / "lm.bin")
    expected = [pytest.approx(row, abs=1e-4) for row in kenlm.Model(str(path)).full_scores(line)]
    assert [*ours.Model(path).full_scores(line)] == expected
    assert ours.Model(path).score(line) == pytest.approx(kenlm.Model(str(path)).score(line))


@each_build
def test_the_scores_are_kenlms(name):
    path = KEPT / f"{name}.bin"
    theirs, own, model = kenlm.Model(str(path)), ours.Model(path), clustlm.load(path, device="cpu")
    assert own.order == theirs.order == 4
    for line in [*LINES, "<s> the <s> ship"]:
        for bos in (True, False):
            expected = [pytest.approx(row, abs=1e-4) for row in theirs.full_scores(line, bos)]
            assert [*own.full_scores(line, bos)] == expected
    totals = [theirs.score(line) * math.log(10) for line in LINES]
    assert model.score(LINES) == pytest.approx(totals, abs=1e-3)
    check_scorer(model, clustlm.Corpus.from_sentences(LINES[-6:], model.vocabulary))
    printed = shell("score", path, given=LINES[0].encode())
    assert float(printed.split()[0]) == pytest.approx(theirs.score(LINES[0]), abs=1e-4)


@pytest.mark.skipif(not shutil.which("build_binary"), reason="build_binary is not on PATH")
@pytest.mark.parametrize("order", [2, 3, 5])
def test_new_files_of_any_order_pruned_and_without_unk(order, tmp_path):
    arpa = tmp_path / "lm.arpa"
    clustlm.export(clustlm.train(toy_sentences(count=60), order=order), arpa, max_ngrams=900)
    rows = arpa.read_text().splitlines(keepends=True)
    size = int(rows[1].split("=")[1])
    arpa.write_text(
        "".join([rows[0], f"ngram 1={size - 1}\n", *(s for s in rows[2:] if "<unk>" not in s)])
    )
    for options in BUILDS.values():
        build(arpa, options, path := tmp_path / "lm.bin")
        expected = [*map(kenlm.Model(str(path)).score, LINES)]
        assert [*map(ours.Model(path).score, LINES)] == pytest.approx(expected, abs=1e-3)
        path.unlink()


@pytest.mark.parametrize("name", ["probing.bin", "trie.bin", "lm.arpa"])
@pytest.mark.slow
def test_a_decoder_opens_another_tools_file_without_torch(name, tmp_path):
    clustlm.export(clustlm.load(KEPT / "trie.bin"), tmp_path / "lm.arpa")
    path = (tmp_path if name == "lm.arpa" else KEPT) / name
    program = f"""import sys
from clustlm.adapters.kenlm import Model
print(Model({str(path)!r}).score("the ship"), "torch" in sys.modules)"""
    score, has_torch = subprocess.check_output([sys.executable, "-c", program]).split()
    assert float(score) == pytest.approx(kenlm.Model(str(path)).score("the ship"), abs=1e-4)
    assert has_torch == b"False"


def test_a_trie_is_an_ordinary_model_and_hashes_serve_all_but_arpa(tmp_path):
    trie, hashed = (
        clustlm.load(KEPT / f"{name}.bin", device="cpu") for name in ("trie", "probing")
    )
    clustlm.export(trie, tmp_path / "back.arpa")
    assert clustlm.load(tmp_path / "back.arpa").score(LINES) == pytest.approx(
        trie.score(LINES), abs=1e-4
    )
    with pytest.raises(clustlm.ClustlmError, match="only the hashes"):
        clustlm.export(hashed, tmp_path / "back.arpa")

    def uses(model):
        text = clustlm.Corpus.from_sentences(LINES, model.vocabulary)
        table = model.distributions(text, torch.arange(len(text)))[
            :, model.vocabulary.encode(trie.vocabulary.words)
        ]
        mixed = clustlm.train(
            LINES[:9], method="mixture", components={"a": model, "b": "word"}, dev=LINES
        )
        clustlm.save(mixed, tmp_path / "mixed")
        adapted = clustlm.adapt(model, [LINES], dev=[LINES], method="cache")
        others = (clustlm.load(tmp_path / "mixed"), adapted, clustlm.fill(model, {"the": ["a b"]}))
        return [*table.flatten().tolist(), *(score for own in others for score in own.score(LINES))]

    assert uses(hashed) == pytest.approx(uses(trie), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[:-3], "cut short in its list of words"),
        (lambda data: data.replace(b"version 5", b"version 4"), "format version 4"),
        (lambda data: data.replace(b"format version 5", b"incomplete\n\0\0\0\0\0"), "not finished"),
        (lambda data: data[:100] + b"\0" + data[101:], "no list of its words"),
        (gzip.compress, "not compressed"),
    ],
)
@pytest.mark.parametrize("name", ["probing", "both"])
def test_a_faulty_file_gets_its_cause(name, change, message, tmp_path):
    (tmp_path / "lm.bin").write_bytes(change((KEPT / f"{name}.bin").read_bytes()))
    with pytest.raises(clustlm.ClustlmError, match=message):
        clustlm.load(tmp_path / "lm.bin")


@each_build
def test_a_damaged_file_is_refused_or_scored(name, tmp_path):
    dice, whole, refused = random.Random(0), (KEPT / f"{name}.bin").read_bytes(), 0
    for trial in range(150):
        data = bytearray(whole)
        for _ in range(dice.choice([1, 1, 30])):
            data[dice.randrange(34, dice.choice([150, len(data)]))] = dice.choice(
                [0, 255, dice.randrange(256)]
            )
        (path := tmp_path / f"{trial}.bin").write_bytes(data)
        try:
            assert len(clustlm.load(path, device="cpu").score(LINES)) == len(LINES)
        except clustlm.ClustlmError as error:
            refused += 1
            assert str(path) in str(error) and "\n" not in str(error)
    assert 20 < refused < 150


def test_any_model_goes_through_pyctcdecodes_folder(tmp_path, monkeypatch):
    undo_install_afterwards(monkeypatch)
    ours.install()
    model = clustlm.train(LINES, clustlm.cluster(LINES, 4))
    clustlm.save(model, tmp_path / "saved")
    clustlm.export(model, tmp_path / "lm.bin")
    assert clustlm.load(tmp_path / "lm.bin").score(LINES) == model.score(LINES)
    for number, source in enumerate((tmp_path / "lm.bin", tmp_path / "saved", model)):
        own = ours.Model(source, ours.Config())
        (folder := tmp_path / str(number)).mkdir()
        pyctcdecode.LanguageModel(own, own.words).save_to_dir(str(folder))
        back = pyctcdecode.LanguageModel.load_from_dir(str(folder))._kenlm_model
        assert back.score(LINES[0]) == own.score(LINES[0])
    (tmp_path / "cut.bin").write_bytes((tmp_path / "lm.bin").read_bytes()[:-99])
    with pytest.raises(clustlm.ClustlmError, match="damaged"):
        clustlm.load(tmp_path / "cut.bin")


@pytest.mark.slow
def test_a_class_model_goes_through_transformers_folder(tmp_path, monkeypatch):
    undo_install_afterwards(monkeypatch)
    ours.install()
    import transformers

    clustlm.export(model := clustlm.train(LINES, clustlm.cluster(LINES, 4)), tmp_path / "lm.bin")
    labels = ["<pad>", "<s>", "</s>", "<unk>", "|", *"abcdefghijklmnopqrstuvwxyz"]
    (tmp_path / "vocab.json").write_text(json.dumps({own: n for n, own in enumerate(labels)}))
    transformers.Wav2Vec2ProcessorWithLM(
        transformers.Wav2Vec2FeatureExtractor(),
        transformers.Wav2Vec2CTCTokenizer(str(tmp_path / "vocab.json")),
        pyctcdecode.build_ctcdecoder(labels, str(tmp_path / "lm.bin"), ours.Model(model).words),
    ).save_pretrained(tmp_path / "saved")
    # This is what `from_pretrained` calls. In transformers 5.27 that fails earlier, for any model.
    back = pyctcdecode.BeamSearchDecoderCTC.load_from_dir(str(tmp_path / "saved"))
    assert back._language_model._kenlm_model.score(LINES[0]) == ours.Model(model).score(LINES[0])


def test_a_spawned_worker_imports_the_stand_in_only_if_asked(monkeypatch):
    def imported():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(eval, ["__import__('kenlm').Model.__module__"])

    undo_install_afterwards(monkeypatch)
    assert kenlm.Config().load_method == ours.Config().load_method and imported() == "kenlm"
    ours.install()
    assert imported() == ours.__name__


if __name__ == "__main__":
    clustlm.export(clustlm.train(toy_sentences(count=3), order=4), made := KEPT / "lm.arpa")
    for kind, flags in BUILDS.items():
        build(made, flags, KEPT / f"{kind}.bin")
    made.unlink()
