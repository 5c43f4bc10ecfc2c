import gzip
import random

import pytest
import torch
from hypothesis import given, strategies as st

from clustlm.core.errors import ClustlmError
from clustlm.evaluation.recognition.wer import count_errors, word_errors
from clustlm.formats.trn import read_transcripts, trn_text
from tests.oracles.recognition import alignment_cost, sclite

strings = st.lists(st.sampled_from("abc"), max_size=12)


def errors_by_id(reference, hypothesis):
    said = read_transcripts(reference)
    counts = word_errors(said, read_transcripts(hypothesis)).counts.tolist()
    return dict(zip(map(str.lower, said), counts, strict=True))


@given(st.lists(st.tuples(strings, strings), min_size=1, max_size=8))
def test_the_counts_are_those_of_a_cheapest_alignment(pairs):
    found = count_errors(
        *([" ".join(words) for words in side] for side in zip(*pairs, strict=True))
    )
    for (said, heard), (words, sub, dele, ins) in zip(pairs, found.counts.tolist(), strict=True):
        assert 4 * sub + 3 * (dele + ins) == alignment_cost(said, heard)
        assert (words, words - dele + ins) == (len(said), len(heard))


@pytest.mark.parametrize(
    ("said", "heard", "counts"),
    [
        ("", "", [0, 0, 0, 0]),
        ("", "a b", [0, 0, 0, 2]),
        ("a b", "", [2, 0, 2, 0]),
        ("a b", "b c", [2, 0, 1, 1]),  # 3 + 3 is less than 4 + 4; equal costs would see a tie
        ("The CAT", "the cat", [2, 0, 0, 0]),
        ("caf\u00e9", "cafe\u0301", [1, 0, 0, 0]),
        ("i { was not / wasn't } there", "i wasn't there", [3, 0, 0, 0]),
        ("i { uh / @ } see", "i see", [2, 0, 0, 0]),
        ("{ a / { b c / @ } } d", "b c d", [3, 0, 0, 0]),
        ("a { b", "a { b", [3, 0, 0, 0]),
    ],
)
def test_known_cases(said, heard, counts):
    assert count_errors([said], [heard]).totals == counts


def test_which_letters_are_folded():
    folds = ("none", "ascii", "unicode")
    errors = [count_errors(["ÜBER Alles"], ["über alles"], fold_case=f).wer for f in folds]
    assert errors == [100, 50, 0]
    with pytest.raises(ClustlmError, match="fold_case"):
        count_errors(["a"], ["a"], fold_case="upper")


def test_ids_match_in_any_case_and_order_but_must_all_match():
    assert word_errors({"U1": "a", "u2": "b"}, {"u2": "b", "u1": "a"}).totals == [2, 0, 0, 0]
    assert word_errors({"U": "a", "u": "b"}, {"u": "b", "U": "a"}).totals == [2, 0, 0, 0]
    with pytest.raises(ClustlmError, match=r"1 utterance.*u2"):
        word_errors({"u1": "a", "u2": "b"}, {"u1": "a"})


@pytest.mark.parametrize("alternations", [False, True])
def test_random_texts_full_of_ties_get_sclites_counts(tmp_path, alternations):
    rng = random.Random(0)

    def words(most):
        return rng.choices("abcD", k=rng.randint(0, most))

    def choice():
        return "{ " + " / ".join(" ".join(words(2)) or "@" for _ in range(rng.randint(2, 3))) + " }"

    def reference():
        return " ".join(choice() if alternations and rng.random() < 0.2 else w for w in words(9))

    ids = [f"s-{i}" for i in range(1500)]
    files = tmp_path / "ref.trn", tmp_path / "hyp.trn"
    files[0].write_text(trn_text({name: reference() for name in ids}))
    files[1].write_text(trn_text({name: " ".join(words(9)).lower() for name in ids}))
    assert errors_by_id(*files) == sclite(*files)


@pytest.mark.parametrize(
    "names",
    [
        ("csrnab.ref", "csrnab.hyp"),
        ("test.vietnamese.ref.trn", "test.vietnamese.hyp.trn"),
        ("basic.trn", "basic.trn"),
    ],
)
def test_sclites_own_examples(data_dir, names):
    files = [data_dir.parent / "formats" / "sclite" / name for name in names]
    if not files[0].exists():
        pytest.skip("sclite's examples are not in formats/ beside CLUSTLM_DATA")
    assert errors_by_id(*files) == sclite(*files)


def test_librispeech_equals_sclite_in_every_utterance(data_dir, tmp_path):
    packed = [data_dir / "nbest" / f"test_other.{side}.trn.gz" for side in ("ref", "hyp")]
    ours = errors_by_id(*packed)
    assert torch.tensor(list(ours.values())).sum(0).tolist() == [52343, 7148, 743, 1026]
    for path in packed:
        (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    assert ours == sclite(*(tmp_path / path.stem for path in packed))


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        (["我们", "今天", "去", "公园", "散步", "ok", "WiFi", "买iPhone", "３"], ["-c", "NOASCII"]),
        (["the", "über", "it's", "a", "cat", "x-ray"], ["-c"]),
    ],
)
def test_character_errors_are_sclites(tmp_path, words, flags):
    dice = random.Random(1)
    said, heard = (
        {f"a-{n}": " ".join(dice.choices(words, k=dice.randint(1, 8))) for n in range(60)}
        for _ in range(2)
    )
    for name, texts in (("ref", said), ("hyp", heard)):
        (tmp_path / name).write_text(trn_text(texts), encoding="utf-8")
    theirs = sclite(tmp_path / "ref", tmp_path / "hyp", "-e", "utf-8", *flags)
    assert word_errors(said, heard, unit="characters").counts.tolist() == [*map(theirs.get, said)]


@pytest.mark.parametrize(
    ("said", "heard", "unit", "counts"),
    [
        ("don't call über well known", "“Don’t” call ÜBER — well-known!", "words", [5, 0, 0, 0]),
        ("i { uh / @ } see", "I, sea.", "words", [2, 1, 0, 0]),
        ("你好世界", "你好，世界。", "characters", [4, 0, 0, 0]),
    ],
)
def test_normalizing_ignores_case_and_punctuation(said, heard, unit, counts):
    assert word_errors({"a": said}, {"a": heard}, unit=unit, normalize=True).totals == counts
