"""`evaluation=ctc`: other toolkits' alphabets, and the search in both libraries."""

import json
import math
from importlib.util import find_spec

import numpy as np
import pytest

import clustlm
from clustlm import ClustlmError
from clustlm.evaluation.recognition.first_pass import tune
from clustlm.evaluation.recognition.label_models import label_model
from clustlm.evaluation.recognition.search import BeamSearch
from clustlm.formats.alphabet import Labels
from clustlm.formats.ctc import read_frames, read_labels
from clustlm.methods.evaluations import FirstPass
from tests.support.cli import refusal, run
from tests.support.speech import FRAMES, LABELS, SAID, TRAIN

each_decoder = pytest.mark.parametrize(
    "decoder", [*filter(find_spec, ("flashlight", "pyctcdecode"))]
)
SPELLINGS = {
    "Hugging Face": "T H E | C A F É | S H U T",
    "ESPnet": "t h e <space> c a f é <unk> <space> s h u t <sos/eos>",
    "WeNet": "t h e ▁ c a f é {noise} ▁ s h u t",
    "SentencePiece": "▁the ▁ca f <0xC3> <0xA9> ▁ sh ut",
    "byte-level": "the Ġca f Ã © Ġshut",
    "WordPiece": "the ca ##f ##é [UNK] shut",
    "subword-nmt": "the ca@@ f@@ é shut",
    "word ends": "the</w> ca fé</w> sh ut</w>",
    "fairseq's pieces": "_the _ca fé _sh ut",
    "words": "the café shut",
}
TEXT = ["the café shut", "the shop shut", "the cafe is up"] * 3


def spoken(labels, said, doubts=None):
    """Two frames for each label, and a blank between labels. A doubted one loses to another."""
    rows = []
    for name in said:
        row = np.full(len(labels.names), 1e-6)
        row[labels.names.index(name)] = 0.45
        row[labels.names.index((doubts or {}).get(name, name))] += 0.55
        rows += [np.where(np.arange(len(row)) == labels.blank, 1, 1e-6), row, row]
    return np.log(rows[1:], dtype=np.float32)


def alphabet(said, *others, **keys):
    names = (*dict.fromkeys([*said, *others]), "<blank>")
    return Labels(names, len(names) - 1, **keys)


def decoded(model, labels, frames, decoder="auto", **keys):
    search = BeamSearch(model, labels, FirstPass(test="", labels="", decoder=decoder, **keys))
    return search.decode(frames, 0.5, 1.0)


@each_decoder
@pytest.mark.parametrize("kind", SPELLINGS)
def test_any_alphabet_serves_a_model_of_words_or_of_its_labels(kind, decoder):
    said = SPELLINGS[kind].split()
    frames = spoken(labels := alphabet(said), said)
    assert labels.spell(frames.argmax(1)).lower() == "the café shut"
    assert decoded(clustlm.train(TEXT), labels, frames, decoder) == "the café shut"
    assert decoded(clustlm.train([said] * 3), labels, frames, decoder).lower() == "the café shut"


@each_decoder
def test_the_model_mends_a_doubtful_word_and_lets_a_clear_new_one_out(decoder):
    labels, model = alphabet("the|café", *"sopuzbk"), clustlm.train(TEXT)
    frames = spoken(labels, "the|shop|zebu", {"o": "a"})
    assert labels.spell(frames.argmax(1)) == "the shap zebu"
    assert decoded(model, labels, frames, decoder) == "the shop zebu"


@each_decoder
@pytest.mark.parametrize(
    ("text", "separator"), [("今天 天气 很好 ok", None), ("the ship sails far", "")]
)
def test_the_model_finds_the_words_where_the_labels_have_no_space(text, separator, decoder):
    labels = alphabet(said := text.replace(" ", ""), separator=separator)
    assert decoded(clustlm.train([text] * 3), labels, spoken(labels, said), decoder) == text


@pytest.mark.parametrize("space", ["<space>", "_", "|", "SPACE"])
def test_a_model_of_letters_may_write_the_space_in_its_own_way(space):
    model = clustlm.train([[space if c == " " else c for c in line] for line in TEXT], order=5)
    labels = alphabet("⁇THE|CAFÉSOPUI")
    labels = Labels(("⁇", *labels.names), labels.blank + 1)
    frames = spoken(labels, "THE|SHOP", {"O": "A", "|": "I"})
    assert decoded(model, labels, frames) == "THE SHOP"


def test_nemos_model_of_pieces_is_understood():
    labels = alphabet([f"▁w{n}" for n in range(40)])
    model = clustlm.train([[chr(100 + n) for n in (30, 2, 35)]] * 3)
    frames = spoken(labels, ["▁w30", "▁w2", "▁w35"], {"▁w2": "▁w3"})
    assert decoded(model, labels, frames) == "w30 w2 w35"


def test_the_labels_scores_add_up_to_the_models():
    model, labels = clustlm.train(TEXT), alphabet(["▁the", "▁sh", "op", "▁z", "u", "t"])
    own = label_model(model, labels, 0.25)
    own.lm_weight, own.word_penalty, state, total = 0.5, 2.0, own.start, 0.0
    for label in (1, 2, 3, 4, 5, 0):
        score, _, state = own.step(state, label)
        total += score
    spelling = own.spelling.log_prob(b"zu", is_whole=True) + math.log(len(model.vocabulary))
    assert spelling < own.spelling.log_prob(b"sho", is_whole=False) < 0
    assert total == pytest.approx(0.5 * (model.score(["the shop zu"])[0] + spelling) + 6 - 0.25)


def test_letters_with_no_known_separator_are_refused():
    with pytest.raises(ClustlmError, match=r"evaluation\.separator"):
        label_model(clustlm.train(TEXT), alphabet("the+cafésopui"), 0)
    labels = alphabet("the+cafésopui", separator="+")
    assert decoded(clustlm.train(TEXT), labels, spoken(labels, "the+shop")) == "the shop"


FAIRSEQ = ["<s>", "<pad>", "</s>", "<unk>", "|", "a", "b"]


@pytest.mark.parametrize(
    ("name", "content", "names", "blank"),
    [
        ("labels.json", FAIRSEQ, FAIRSEQ, 0),
        ("labels.json", FAIRSEQ, FAIRSEQ, 1),
        ("dict.ltr.txt", "| 94802\na 51860\nb 7\n", FAIRSEQ, 0),
        ("tokens.txt", "<blk> 0\n▁a 1\nb 2\n#0 3\n#1 4\n", ["<blk>", "▁a", "b"], 0),
        ("tokens.txt", "  0\na 1\n<blk> 2\n", [" ", "a", "<blk>"], 2),
        ("list.txt", "<blank>\n<space>\n  \na\n", ["<blank>", "<space>", "a"], 0),
        ("list.txt", "<blank>\n \na\n", ["<blank>", " ", "a"], 0),
        ("nemo.json", [" ", "a", "-"], [" ", "a", "-", "<blank>"], 3),
        ("pieces.vocab", "<unk>\t0\n▁a\t-1.5\n", ["<unk>", "▁a", "<blank>"], 2),
        ("vocab.json", {"deu": {"a": 1, "[PAD]": 0}}, ["[PAD]", "a"], 0),
        ("alphabet.json", {"labels": ["", "a"], "is_bpe": False}, ["", "a"], 0),
        ("tokenizer.json", {"model": {"vocab": [["▁a", -1]]}}, ["▁a", "<blank>"], 1),
    ],
)
def test_the_frames_complete_a_toolkits_file_and_show_the_blank(
    name, content, names, blank, tmp_path
):
    (path := tmp_path / name).write_text(
        content if isinstance(content, str) else json.dumps(content)
    )
    np.save(tmp_path / "u.npy", np.eye(len(names))[[blank] * 9 + [len(names) // 2 % len(names)]])
    assert read_labels(str(path), None, tmp_path / "u.npy") == Labels(tuple(names), blank)


def test_a_blank_that_the_frames_contradict_is_refused(tmp_path):
    (tmp_path / "labels").write_text("<pad>\n|\na\n")
    np.save(tmp_path / "u.npy", np.eye(3)[[1] * 60 + [2] * 9])
    with pytest.raises(ClustlmError, match=r"'<pad>' wins no frame.*evaluation\.blank"):
        read_labels(str(tmp_path / "labels"), None, tmp_path / "u.npy")


def test_icefalls_symbols_are_no_words(tmp_path):
    (tmp_path / "tokens.txt").write_text("<blk> 0\n<sos/eos> 1\n<unk> 2\n▁a 3\nb 4\n#0 5\n")
    (tmp_path / "text").write_text("▁a b\n")
    text = clustlm.read(tmp_path / "text", vocabulary=str(tmp_path / "tokens.txt"))
    assert set(text.vocabulary.words) == {"</s>", "<unk>", "▁a", "b"}


@pytest.fixture
def ctc(tmp_path):
    np.savez(tmp_path / "frames.npz", **{f"u{i}": frames for i, frames in enumerate(FRAMES)})
    (tmp_path / "labels.json").write_text(json.dumps(LABELS))
    (tmp_path / "ref.trn").write_text("".join(f"{text} (u{i})\n" for i, text in enumerate(SAID)))
    files = {"test": "frames.npz", "labels": "labels.json", "test_references": "ref.trn"}
    keys = [f"evaluation.{key}={tmp_path / name}" for key, name in files.items()]
    return ["clusterer=none", "lm=word", "evaluation=ctc", *keys]


@pytest.mark.parametrize("unit", ["words", "letters"])
@pytest.mark.slow
def test_a_first_pass_beats_greedy_decoding(unit, ctc, tmp_path):
    lines = (" ".join(words if unit == "words" else "|".join(words) + "|") for words in TRAIN)
    (tmp_path / "text").write_text("\n".join(lines))
    metrics = run(tmp_path / "run", f"data.train={tmp_path / 'text'}", *ctc, "lm.order=4")
    low, high = metrics["wer_interval"]
    assert low <= metrics["wer"]["decoded"] <= high < metrics["wer"]["greedy"]
    assert metrics.get("outside_lexicon") == (0 if unit == "words" else None)
    assert (tmp_path / "run/ctc/test.trn").read_text().count("(u") == len(SAID)


def test_a_model_of_labels_is_tuned_without_the_word_penalty(ctc, tmp_path, monkeypatch):
    (tmp_path / "text").write_text("\n".join(" ".join("|".join(words)) for words in TRAIN))
    tried, dev = set(), [key.replace("n.test", "n.dev") for key in ctc if "n.test" in key]
    monkeypatch.setattr(BeamSearch, "decode", lambda _, __, *at: tried.add(at) or "the")
    run(tmp_path / "run", f"data.train={tmp_path / 'text'}", *ctc, *dev, "evaluation.separator=|")
    assert len(tried) > 2 and {penalty for _, penalty in tried} == {1.0}


def test_tuning_walks_downhill():
    assert tune(lambda at: abs(at[0] - 1.0) + abs(at[1] + 0.5), (0.5, 1.0)) == (1.0, -0.5)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("labels.json", json.dumps(LABELS[:-2]), "(frames, 26) were expected"),
        ("labels.json", json.dumps(["?", *LABELS[1:]]), "evaluation.blank"),
        ("labels.json", "", "not a list of labels"),
        ("labels.json", "[1, 2", "not a list of labels"),
        ("frames.npz", "text", "not a whole .npz"),
        ("ref.trn", "a b (other)\n", "none of the utterances"),
    ],
)
def test_bad_recogniser_output_is_refused(name, content, words, ctc, toy_file, tmp_path):
    (tmp_path / name).write_text(content)
    assert words in refusal(tmp_path / "run", f"data.train={toy_file}", *ctc)


def test_labels_and_frames_are_read_in_their_usual_forms(tmp_path):
    forms = [
        json.dumps({label: i for i, label in reversed([*enumerate(LABELS)])}),
        "\r\n".join(LABELS),
    ]
    for text in [*forms, "".join(f"{label} {i}\n" for i, label in enumerate(LABELS))]:
        (tmp_path / "labels").write_text(text)
        labels = read_labels(str(tmp_path / "labels"))
        assert labels == Labels(tuple(LABELS), 0)
    for array in (FRAMES[0] + 3, np.exp(FRAMES[0]), FRAMES[0][None].astype(float)):
        np.save(tmp_path / "u.npy", array)
        np.testing.assert_allclose(
            dict(read_frames(tmp_path / "u.npy", labels))["u"], FRAMES[0], atol=1e-4
        )
