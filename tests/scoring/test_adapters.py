"""Each adapter inside the real library, and beside the real KenLM."""

import copy
import gc
import math
import multiprocessing
import pickle
import weakref
from functools import partial

import numpy as np
import pyctcdecode
import pytest
import torch

import clustlm
from clustlm import ClustlmError
from clustlm.adapters import kenlm as ours
from clustlm.formats.alphabet import Labels
from tests.support.outside import kenlm, undo_install_afterwards
from tests.support.saved_models import RUNS, kept
from tests.support.speech import FRAMES, LABELS, SAID, TRAIN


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
@pytest.mark.slow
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

    from clustlm.adapters.flashlight import LM
    from experiments.benchmarks.lexicon_search import lexicon_search

    words, makers = ours.Model(arpa).words, (partial(LM, arpa), partial(KenLM, str(arpa)))
    searches = (lexicon_search(make, words, Labels(tuple(LABELS), 0)) for make in makers)
    found, expected = ([*map(search, FRAMES)] for search in searches)
    assert found == expected and found[0]
    own, theirs = (make(Dictionary([*words, "<unk>"])) for make in makers)
    for nothing in (False, True):
        scores = []
        for lm in (own, theirs):
            state, first = lm.score(lm.start(nothing), 0)
            lm.start(False)  # another search begins meanwhile
            state, second = lm.score(state, len(words))
            scores.append([first, second, lm.finish(state)[1]])
        assert scores[0] == pytest.approx(scores[1], abs=1e-4)
    with pytest.raises(ClustlmError, match="not in the dictionary"):
        own.score(own.start(False), -1)
    with pytest.raises(ClustlmError, match="not from one of this LM's"):
        own.score(theirs.start(False), 0)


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


def test_unseen_pieces_share_a_trained_unknown_and_whispers_tokens_are_no_history(toy_file, caplog):
    import tokenizers
    import transformers

    from clustlm.adapters.transformers import LogitsProcessor

    pieces, lines = tokenizers.ByteLevelBPETokenizer(), [" ".join(words) for words in TRAIN]
    pieces.train_from_iterator(lines, vocab_size=330, show_progress=False)
    plain = transformers.PreTrainedTokenizerFast(tokenizer_object=pieces._tokenizer)
    without_space = clustlm.train(clustlm.read(toy_file, tokenizer=plain))
    specials = ["<|endoftext|>", "<|startoftranscript|>", "<|notimestamps|>"]
    tokenizer = transformers.PreTrainedTokenizerFast(
        tokenizer_object=pieces._tokenizer, eos_token=specials[0], extra_special_tokens=specials[1:]
    )
    model = clustlm.train(clustlm.read(toy_file, tokenizer=tokenizer, min_count=40))
    processor, size = LogitsProcessor(model, tokenizer, 1.0), len(tokenizer)
    start, the = tokenizer.convert_tokens_to_ids([specials[1], "Ġthe"])
    assert model.vocabulary.trains_unknown and "space before" not in caplog.text

    def bonus(*row):
        return processor(torch.tensor([row]), torch.zeros(1, size + 5))[0]

    assert float(bonus(start)[:size].exp().sum()) == pytest.approx(1, abs=1e-4)
    assert tokenizer.decode(int(bonus(start)[:size].argmax())).startswith(" ")
    assert bonus(the, start, size + 2, the, size + 3).equal(bonus(start, the))
    assert bonus(start)[size] == bonus(start)[:size].max()
    processor.feed(["the ship"])
    assert len(processor.scorer.document) > 1
    processor.reset()
    assert len(processor.scorer.document) == 1
    LogitsProcessor(without_space, tokenizer, 1.0)
    assert "space before a sentence" in caplog.text


def test_a_flashlight_decoder_keeps_its_lm_and_then_frees_it(arpa):
    decoder = pytest.importorskip("flashlight.lib.text.decoder")
    from flashlight.lib.text.dictionary import Dictionary

    from clustlm.adapters.flashlight import LM

    ctc, frames = decoder.CriterionType.CTC, np.log(np.full((4, 3), 1 / 3, np.float32))
    options = decoder.LexiconFreeDecoderOptions(5, 3, 20.0, 1.0, 0.0, False, ctc)
    lm = LM(arpa, Dictionary(["_", "a", "the"]))
    search, alive = decoder.LexiconFreeDecoder(options, lm, 0, 0, []), weakref.ref(lm)
    expected = search.decode(frames.ctypes.data, 4, 3)[0].score
    del lm
    gc.collect()
    assert search.decode(frames.ctypes.data, 4, 3)[0].score == expected
    del search
    gc.collect()
    assert alive() is None


def test_a_state_can_be_pickled_and_compared_but_not_continued():
    model, states = ours.Model(clustlm.train(["a b", "b a"])), [ours.State() for _ in range(4)]
    model.BeginSentenceWrite(states[0])
    model.BeginSentenceWrite(states[1])
    model.BaseScore(states[0], "a", states[2])
    start, twin, later, new = pickle.loads(pickle.dumps(states))
    assert start == twin != later and new == ours.State()
    with pytest.raises(clustlm.ClustlmError, match="another model's"):
        model.BaseScore(later, "b", new)
