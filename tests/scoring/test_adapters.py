"""Each adapter inside the real library, and beside the real KenLM."""

import copy
import json
import math
import multiprocessing
import pickle
import string

import numpy as np
import pyctcdecode
import pytest
import torch

import clustlm
from clustlm import ClustlmError
from clustlm.adapters import kenlm as ours
from clustlm.evaluation.recognition.first_pass import tune
from clustlm.evaluation.recognition.search import BeamSearch
from clustlm.formats.ctc import Labels, read_frames, read_labels
from clustlm.methods.evaluations import FirstPass
from tests.support.cli import refusal, run
from tests.support.outside import kenlm, undo_install_afterwards
from tests.support.saved_models import RUNS, kept
from tests.support.texts import toy_sentences

TRAIN = toy_sentences()
SAID = [" ".join(s) for s in toy_sentences(count=2, seed=5) if "thing" not in " ".join(s)]
LABELS = ["<pad>", "|", *string.ascii_lowercase]


def heard(text, seed):
    """Noisy log-probabilities, with a blank after each letter."""
    path = [i for letter in text.replace(" ", "|") + "|" for i in (LABELS.index(letter), 0)]
    logits = np.random.default_rng(seed).normal(size=(len(path), len(LABELS))) * 2
    logits[np.arange(len(path)), path] += 7
    return (logits - np.logaddexp.reduce(logits, 1, keepdims=True)).astype(np.float32)


FRAMES = [heard(text, seed) for seed, text in enumerate(SAID)]


@pytest.mark.parametrize(("bos", "eos"), [(True, True), (False, True), (False, False)])
def test_scores_are_kenlms(arpa, bos, eos):
    theirs, own = kenlm.Model(str(arpa)), ours.Model(arpa)
    assert (own.order, own.path) == (theirs.order, theirs.path)
    for text in [
        *SAID,
        "",
        "zebra the <unk> old\tship",
        "the </s> old ship",
        "the\xa0old",
        b"a cow",
    ]:
        wanted, found = (np.array([*m.full_scores(text, bos, eos)]) for m in (theirs, own))
        np.testing.assert_allclose(found, wanted, atol=1e-4)
        assert own.score(text, bos, eos) == pytest.approx(theirs.score(text, bos, eos), abs=1e-4)
        assert own.perplexity(text) == pytest.approx(theirs.perplexity(text), rel=1e-4)
    for word in ("the", b"the", "zebra", "<unk>", "<s>", "</s>"):
        assert (word in own) == (word in theirs)


def test_states_merge_where_kenlms_do(arpa):
    def states(module):
        model, found = module.Model(str(arpa)), []
        for text in [*SAID, "zebra the", "old the"]:
            state = module.State()
            model.BeginSentenceWrite(state)
            for word in text.split():
                model.BaseScore(copy.copy(state), word, state)
                found.append(copy.copy(state))
        return [found.index(state) for state in found], len(set(found))

    assert states(ours) == states(kenlm)


@pytest.mark.parametrize("kind", RUNS)
def test_every_released_model_opens(kind):
    model, own = clustlm.load(kept(kind)), pickle.loads(pickle.dumps(ours.Model(kept(kind))))
    scorer = clustlm.Scorer(model)
    states, total = scorer.start(), 0
    for word in model.vocabulary.encode([*SAID[0].split(), "</s>"]):
        log_p, states = scorer.step(states, [word])
        total += float(log_p) / math.log(10)
    assert own.score(SAID[0]) == pytest.approx(total, abs=1e-4)
    if kind not in ("ali", "combined"):  # those are unigrams until they are fed
        assert own.score("the", bos=False) != own.score("the")
    own.feed(SAID)
    is_adaptive = kind in ("ali", "combined", "ensemble")
    assert (own.score(SAID[0]) != pytest.approx(total, abs=1e-4)) == is_adaptive


def test_a_foreign_state_or_a_missing_file_is_refused(arpa, class_word):
    first, second, state = ours.Model(arpa), ours.Model(class_word), ours.State()
    first.BeginSentenceWrite(state)
    with pytest.raises(ClustlmError, match="another model's"):
        second.BaseScore(state, "the", ours.State())
    with pytest.raises(ClustlmError, match="install"):
        first.BaseScore(state, "the", kenlm.State())
    with pytest.raises(OSError, match="no such file"):
        ours.Model("missing.arpa")


@pytest.mark.filterwarnings("ignore:.*fork")
def test_pyctcdecode_gives_kenlms_transcripts_also_in_a_pool(arpa, class_word, monkeypatch):
    pytest.importorskip("kenlm")
    expected = [*map(pyctcdecode.build_ctcdecoder(LABELS, str(arpa)).decode, FRAMES)]
    undo_install_afterwards(monkeypatch)
    ours.install()
    decoder = pyctcdecode.build_ctcdecoder(LABELS, str(arpa))
    assert isinstance(decoder._language_model._kenlm_model, ours.Model)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert decoder.decode_batch(pool, FRAMES) == expected
    model = ours.Model(class_word)
    alphabet = pyctcdecode.Alphabet.build_alphabet(LABELS)
    decoders = [
        pyctcdecode.BeamSearchDecoderCTC(alphabet, lm)
        for lm in (pyctcdecode.LanguageModel(model, model.words), None)
    ]
    right = [sum(map(str.__eq__, map(each.decode, FRAMES), SAID)) for each in decoders]
    assert right[0] > right[1]


def test_flashlight_gives_kenlms_scores_and_transcripts(arpa):
    pytest.importorskip("flashlight")
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    keys = FirstPass(test="", labels="")
    search = BeamSearch(clustlm.load(arpa), Labels(tuple(LABELS), 0), keys)
    own, theirs = search.lm, KenLM(str(arpa), Dictionary([*search.lexicon, "<unk>"]))
    found = [search.decode(frames, 0.5, 1.0) for frames in FRAMES]
    search.lm = theirs
    assert found == [search.decode(frames, 0.5, 1.0) for frames in FRAMES] and found[0]
    for nothing in (False, True):
        scores = []
        for lm in (own, theirs):
            state, first = lm.score(lm.start(nothing), 0)
            lm.start(False)  # another search begins meanwhile
            state, second = lm.score(state, len(search.lexicon))
            scores.append([first, second, lm.finish(state)[1]])
        assert scores[0] == pytest.approx(scores[1], abs=1e-4)
    with pytest.raises(ClustlmError, match="not in the dictionary"):
        own.score(own.start(False), -1)
    with pytest.raises(ClustlmError, match="not from one of this LM's"):
        own.score(theirs.start(False), 0)


@pytest.fixture
def ctc(tmp_path):
    pytest.importorskip("flashlight")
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
    assert (tmp_path / "run/ctc/test.trn").read_text().count("(u") == len(SAID)


def test_tuning_walks_downhill():
    assert tune(lambda at: abs(at[0] - 1.0) + abs(at[1] + 0.5), (0.5, 1.0)) == (1.0, -0.5)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("labels.json", json.dumps(LABELS[:-1]), "(frames, 27) were expected"),
        ("labels.json", json.dumps(["?", *LABELS[1:]]), "evaluation.blank"),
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


@pytest.fixture(scope="module")
def fusion(toy_file):
    import tokenizers
    import transformers

    pieces = tokenizers.ByteLevelBPETokenizer()
    pieces.train(
        [str(toy_file)], vocab_size=300, special_tokens=["<end>", "<pad>"], show_progress=False
    )
    tokenizer = transformers.PreTrainedTokenizerFast(
        tokenizer_object=pieces._tokenizer,
        eos_token="<end>",
        pad_token="<pad>",
        padding_side="left",
    )
    torch.manual_seed(0)
    config = transformers.GPT2Config(
        vocab_size=304,
        n_embd=8,
        n_layer=1,
        n_head=1,
        bos_token_id=0,
        eos_token_id=0,
        pad_token_id=1,
    )
    model = clustlm.train(clustlm.read(toy_file, tokenizer=tokenizer), order=4)
    return model, tokenizer, transformers.GPT2LMHeadModel(config).eval()


@pytest.mark.parametrize("beams", [1, 3])
def test_generate_adds_the_models_scores_for_each_beams_own_history(fusion, beams):
    from clustlm.adapters.transformers import LogitsProcessor

    model, tokenizer, network = fusion
    processor, calls = LogitsProcessor(model, tokenizer, 2.0), []

    def checked(input_ids, scores):
        bonus = processor(input_ids, torch.zeros_like(scores))
        for row, added in zip(input_ids.tolist(), bonus, strict=True):
            if 0 not in row:
                pieces = tokenizer.convert_ids_to_tokens(row, skip_special_tokens=True)
                for piece, number in (("Ġthe", tokenizer.vocab["Ġthe"]), ("</s>", 0), ("?!", 303)):
                    ids = model.vocabulary.encode([*pieces, piece, "</s>"]).int()
                    text = clustlm.Corpus(model.vocabulary, ids, torch.tensor([0, len(ids)]))
                    wanted = float(model.log_probs(text)[len(pieces)])
                    assert float(added[number]) == pytest.approx(2 * wanted, abs=1e-4)
                calls.append(row)
        return scores + bonus

    for prompts in (["the old", "a"], ["every small cow"]):
        given = tokenizer(prompts, return_tensors="pt", padding=True)
        made = network.generate(
            **given, logits_processor=[checked], num_beams=beams, min_new_tokens=6, max_new_tokens=8
        )
        words = tokenizer.decode(made[0], skip_special_tokens=True).split()
        assert len(words) > 3 and set(words[:-1]) <= {
            word for sentence in TRAIN for word in sentence
        }
    assert len(calls) > 10
    with pytest.raises(ClustlmError, match="this tokenizer's pieces"):
        LogitsProcessor(clustlm.train(TRAIN), tokenizer, 1.0)
