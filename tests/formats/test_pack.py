"""Compact files: what they keep, what rounding and pruning cost, and that every door opens them."""

import json
import math
import random
import subprocess
import sys

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm.adapters import kenlm
from clustlm.core import ClustlmError
from clustlm.formats import mapped
from clustlm.formats.structure import read_structure
from clustlm.lm.chains.packed import PackedLevel
from tests.oracles import arpa
from tests.support.cli import refusal, run, shell
from tests.support.hard_words import hard_sentences
from tests.support.saved_models import FORMATS, PACKS, RUNS, kept
from tests.support.texts import tiny_texts, toy_sentences

TRAIN, DEV = toy_sentences(count=400), toy_sentences(count=15, seed=3)
TEST = [*toy_sentences(count=4, seed=4), ["the", "unseen", "ship"], []]
LN_10 = math.log(10)


@pytest.fixture(scope="module")
def both():
    return clustlm.train(TRAIN, clustlm.cluster(TRAIN, 8, anneal_sweeps=0), dev=DEV, order=4)


def by_word(path, sentences):
    """log10 P of each token at two doors: the compiled look-up on the file, and torch."""
    stepping, model = kenlm.Model(str(path)), clustlm.load(path)
    stepped = [score for s in sentences for score, _, _ in stepping.full_scores(" ".join(s))]
    assert stepped == pytest.approx(scores_of(model, sentences), abs=1e-9)
    lines = sum(stepping.score(" ".join(sentence)) for sentence in sentences)
    assert lines == pytest.approx(sum(stepped))
    return np.array(stepped)


def scores_of(model, sentences):
    return np.array([value for line in model.score_words(sentences) for value in line]) / LN_10


@given(st.lists(st.tuples(*[st.integers(0, 2**30)] * 3, st.integers(0, 3)), max_size=70))
def test_records_are_bits_one_after_another(rows):
    keys, first, second, sizes = torch.tensor(rows, dtype=torch.long).view(-1, 4).T
    level = PackedLevel.of(keys, (first, second), sizes, torch.zeros(1, 2))
    bits = int.from_bytes(level.bits.numpy().tobytes(), "little")
    for index, row in enumerate(rows):
        start, least, widths = level.heads[index // 32].tolist()
        widths, found = [*widths.to_bytes(4, "little")], []
        at = 32 * start + index % 32 * sum(widths)
        for width in widths:
            found.append(bits >> at & (1 << width) - 1)
            at += width
        pointer = found.pop() + least + level.slope * index
        assert (*found, pointer) == (*row[:3], sum(earlier[3] for earlier in rows[:index]))
    assert all(map(torch.equal, level.fields()[:3], (keys, first, second)))
    assert torch.equal(level.fields()[3].diff(), sizes)


@given(
    text=tiny_texts(),
    other=tiny_texts("abcdefgh"),
    order=st.integers(1, 6),
    smoothing=st.sampled_from(["modified_kneser_ney", "witten_bell"]),
    cutoffs=st.sampled_from([None, [0, 0, 1], [0, 9]]),
)
def test_a_counted_model_loses_nothing(tmp_path, text, other, order, smoothing, cutoffs):
    model = clustlm.train(text, order=order, smoothing=smoothing, cutoffs=cutoffs)
    found = clustlm.export(model, path := tmp_path / "lm.pack")
    assert found["largest_error"] == 0
    assert by_word(path, text + other) == pytest.approx(scores_of(model, text + other), abs=2e-7)
    levels = zip(clustlm.load(path).chain.levels[1:], model.chain.levels[1:], strict=False)
    for back, level in levels:
        assert torch.equal(back.entries, level.entries)
        assert torch.equal(back.backoffs, level.backoffs)


def test_words_classes_and_weights_come_back(tmp_path, both):
    """These vocabularies are long enough to be compressed."""
    text = [*hard_sentences(), *([f"wörd{n}", f"wörd{n // 2}"] for n in range(400))]
    wide = clustlm.train(text, clustlm.cluster(text, 4, anneal_sweeps=0), dev=text[::9])
    for model in (both, wide):
        found = clustlm.export(model, path := tmp_path / "lm.pack")
        back = clustlm.load(path)
        assert found["bytes"] == path.stat().st_size and read_structure(path)["version"] == 3
        assert back.vocabulary.words == model.vocabulary.words
        assert torch.equal(back.vocabulary.counts, model.vocabulary.counts)
        assert back.score(text + TEST) == pytest.approx(model.score(text + TEST), abs=1e-5)


@pytest.mark.parametrize("keys", [{}, {"max_ngrams": 900}], ids=["whole", "pruned"])
def test_rounding_is_unbiased_and_within_the_reported_error(tmp_path, keys):
    clustlm.export(clustlm.train(TRAIN, order=4), source := tmp_path / "lm.arpa", **keys)
    found = clustlm.export(clustlm.load(source), tmp_path / "lm.pack")
    table = arpa.parse(source.read_text())
    exact = [value for sentence in DEV + TEST for value in arpa.log10_probs(table, sentence)]
    errors = by_word(tmp_path / "lm.pack", DEV + TEST) - exact
    assert found["largest_error"] / 4 < abs(errors).max() <= found["largest_error"] < 0.03
    assert abs(errors.mean()) < abs(errors).mean() / 4


ODD = """\\data\\
ngram 1=5
ngram 2=1
ngram 3=2
ngram 4=0
\\1-grams:
-99 <s> -0.3
-0.5 </s>
-99 never -0.25
-0.6 a -0.1
-0.7 b 0.2
\\2-grams:
-0.2 <s> a -0.4
\\3-grams:
-0.1 <s> a b -0.9
-0.3 b b a
\\4-grams:
\\end\\
"""


def test_a_file_with_gaps_and_weights_that_no_ngram_follows(tmp_path):
    (source := tmp_path / "odd.arpa").write_text(ODD)
    clustlm.export(model := clustlm.load(source), tmp_path / "lm.pack")
    lines = [line.split() for line in ("a b a", "b b a b", "never a", "x a b")]
    assert by_word(tmp_path / "lm.pack", lines) == pytest.approx(scores_of(model, lines), abs=1e-5)
    ours, theirs = (kenlm.Model(str(path)) for path in (tmp_path / "lm.pack", source))
    assert ours.score("a <s> b") == pytest.approx(theirs.score("a <s> b"))


@pytest.mark.parametrize("kind", RUNS)
def test_every_kind_is_packed_or_refused_by_name(kind, tmp_path):
    model, path = clustlm.load(kept(kind), device="cpu"), tmp_path / "lm.pack"
    if kind in ("class_word", "arpa", "pieces", "filled"):
        found = clustlm.export(model, path, test=TEST)
        assert found["perplexity"] == pytest.approx(model.perplexity(TEST), rel=2e-3)
        assert clustlm.load(path).perplexity(TEST) == pytest.approx(found["perplexity"])
    else:
        with pytest.raises(ClustlmError, match="cannot be packed") as refused:
            clustlm.export(model, path)
        assert model.name in str(refused.value) and not path.exists()


def test_a_class_part_that_is_not_worth_its_bytes_is_left_out(tmp_path, both):
    path = tmp_path / "lm.pack"
    word = clustlm.export(both.components[1], path, size="40K", dev=DEV)
    assert 38_000 < path.stat().st_size <= 40_000 and word["pruned"]
    by_length = {word: len(word) for word in both.vocabulary.words[1:]}
    useless = clustlm.train(TRAIN, by_length, method="class", order=2)
    mixed = clustlm.export([useless, both.components[1]], path, size="40K", dev=DEV)
    assert "parts" not in mixed and mixed["perplexity"] < 1.01 * word["perplexity"]
    probs = dict(clustlm.load(path).next_words("the old", 1000))
    assert sum(probs.values()) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_on_real_text_classes_give_a_better_model_for_its_size(data_dir, tmp_path):
    train, dev, test = (data_dir / f"ptb/ptb.{part}.txt.gz" for part in ("train", "valid", "test"))
    model = clustlm.train(train, clustlm.cluster(train, 150, anneal_sweeps=0), dev=dev)
    word, both = (
        clustlm.export(one, tmp_path / "lm.pack", size="400K", dev=dev, test=test)
        for one in (model.components[1], model)
    )
    assert 390_000 < both["bytes"] <= 400_000 and len(both["parts"]) == 2
    assert both["perplexity"] < 0.96 * word["perplexity"]
    without_dev = clustlm.export(model, tmp_path / "lm.pack", size="400K", test=test)
    assert without_dev["perplexity"] == pytest.approx(both["perplexity"], rel=0.01)


def test_a_list_of_models_over_one_vocabulary_keeps_its_parts(tmp_path, both):
    found = clustlm.export([*both.components], tmp_path / "lm.pack", weights=[1, 3], test=TEST)
    assert [part["weight"] for part in found["parts"]] == [0.25, 0.75]
    assert found["perplexity"] == pytest.approx(found["model_perplexity"], rel=1e-5)
    with pytest.raises(ClustlmError, match="class part has another vocabulary"):
        clustlm.export([both, clustlm.train(DEV)], tmp_path / "lm.pack", weights=[1, 1])


@pytest.mark.parametrize("size", [9_000, 12_000, 15_000])
def test_the_smallest_files_are_within_their_size(tmp_path, size):
    model = clustlm.train(DEV, clustlm.cluster(DEV, 4, anneal_sweeps=0), dev=TEST, order=5)
    found = clustlm.export(model, tmp_path / "lm.pack", size=size, dev=TEST)
    assert size / 2 < found["bytes"] <= size and found["pruned"]


def test_a_size_that_is_ample_prunes_nothing_and_one_too_small_is_refused(tmp_path, both):
    assert not clustlm.export(both, tmp_path / "a.pack", size="1MB")["pruned"]
    with pytest.raises(ClustlmError, match="words alone take"):
        clustlm.export(both, tmp_path / "b.pack", size=2000, dev=DEV)


def test_a_gpu_packs_the_same_file(pretend_cuda, tmp_path):
    clustlm.save(clustlm.train(DEV, clustlm.cluster(DEV, 4), dev=TEST), tmp_path / "model")

    def packed(device):
        for keys in ({}, {"size": "12K", "dev": TEST}):
            clustlm.export(clustlm.load(tmp_path / "model", device=device), path, **keys)
            yield path.read_bytes()

    path = tmp_path / "lm.pack"
    expected = [*packed("cpu")]
    with pretend_cuda:
        assert [*packed("cuda")] == expected


def test_the_shell_and_a_run_write_and_open_it(tmp_path, toy_file, capsys):
    keys = (f"data.train={toy_file}", "clusterer=none")
    made = run(tmp_path / "run", *keys, "lm=word", "export=[pack]")
    shell("pack", tmp_path / "run", "-o", path := tmp_path / "lm.pack", "--dev", toy_file)
    assert "with no loss" in capsys.readouterr().err
    assert path.read_bytes() == (tmp_path / "run/lm.pack").read_bytes()
    again = run(tmp_path / "again", *keys, "lm=file", f"lm.path={path}")
    assert again["test_perplexity"] == pytest.approx(made["pack"]["perplexity"])
    assert shell("score", path, toy_file) == shell("score", tmp_path / "run/lm.pack", toy_file)
    assert shell("sample", path, "-n", 2).count("\n") == 2
    with pytest.raises(SystemExit, match="is also an input"):
        shell("pack", path, "-o", path)
    assert "lm=maxent cannot be" in refusal(
        tmp_path / "no", *keys[:1], "lm=maxent", "export=[pack]"
    )


def test_damage_is_refused_and_cannot_crash_a_file_too_large_to_check(tmp_path, monkeypatch, both):
    clustlm.export(both, path := tmp_path / "lm.pack")
    whole, dice = path.read_bytes(), random.Random(0)
    body, line = 8 + int.from_bytes(whole[:8], "little"), " ".join(map(" ".join, TEST))
    tables = [t for t in json.loads(whole[8:body]).values() if t.get("dtype") == "I32"]
    first, end = tables[0]["data_offsets"][0], tables[-1]["data_offsets"][1]
    for number in range(20):
        data = bytearray(whole)
        for _ in range(300):
            data[body + dice.randrange(first, end)] = dice.randrange(256)
        (path := tmp_path / f"{number}.pack").write_bytes(data)
        with pytest.raises(ClustlmError, match="damaged"):
            kenlm.Model(str(path))
        with monkeypatch.context() as patch:
            patch.setattr(mapped, "MOST_CHECKED", 0)
            assert len([*kenlm.Model(str(path)).full_scores(line)]) == len(line.split()) + 1
            with pytest.raises(ClustlmError, match="damaged"):
                clustlm.load(path)


@pytest.mark.parametrize("name", PACKS)
def test_a_kept_file_scores_as_it_did(name):
    path = FORMATS / "version_3" / f"{name}.pack"
    expected = json.loads(path.with_suffix(".json").read_text())
    assert clustlm.load(path).score([*expected]) == pytest.approx([*expected.values()], rel=1e-6)
    stepped = [kenlm.Model(str(path)).score(line) * LN_10 for line in expected]
    assert stepped == pytest.approx([*expected.values()], rel=1e-6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the maps of the process")
def test_the_stand_in_maps_the_file_and_needs_no_torch():
    path = FORMATS / "version_3" / "lossless.pack"
    program = f"""
import sys
from clustlm.adapters import kenlm
model = kenlm.Model({str(path)!r})
is_mapped = ".pack" in open("/proc/self/maps").read()
print(model.score("the ship") < 0, "torch" in sys.modules, is_mapped)
"""
    assert (
        subprocess.check_output([sys.executable, "-c", program], text=True) == "True False True\n"
    )
