"""`Scorer` and the compiled look-up. `ModelSuite` also steps through every kind of model."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm import ClustlmError, Corpus, Scorer
from clustlm.core import to_device
from clustlm.data.sentences import corpus_of
from clustlm.lm.caches.past import given_earlier
from clustlm.lm.model import perplexity_of
from clustlm.lm.models.mixture import mix_models
from clustlm.lm.models.parses import Parser
from clustlm.scoring.lines import quick_log_probs
from clustlm.scoring.machines import ChainMachine
from clustlm.scoring.states import States
from tests.support.saved_models import RUNS, kept
from tests.support.stepping import check_scorer
from tests.support.texts import tiny_texts, toy_sentences

TRAIN, TEST = toy_sentences(), toy_sentences(count=2, seed=5)
CLASSES = dict(zip("abcdefg", [0, 0, 1, 1, 1, 2, 2], strict=True))
METHODS = [
    {"method": "word"},
    {"method": "class"},
    {"method": "class_word"},
    {"method": "hierarchical", "tune": False},
    {"method": "varigram", "threshold": 0.7, "tune": False},
]


def after(scorer, words):
    states = scorer.start()
    for word in scorer.vocabulary.encode(words.split()):
        states = scorer.step(states, [word])[1]
    return states


@pytest.mark.filterwarnings("ignore:lm=word does not use")
@given(tiny_texts(), tiny_texts("abcdefgh"), st.sampled_from(METHODS), st.integers(1, 5))
def test_the_look_up_and_both_machines_agree_with_the_batched_path(train, test, keys, order):
    model = clustlm.train(train, CLASSES, dev=train, order=order, **keys)
    corpus = Corpus.from_sentences(test + train, model.vocabulary)
    check_scorer(model, corpus)
    for part in getattr(model, "components", [model]):
        slow, quick = ChainMachine(part, in_torch=True), ChainMachine(part)
        states = slow.null
        for word in corpus.tokens[:30].long()[:, None]:
            torch.testing.assert_close(quick.step(states, word), slow.step(states, word))
            states = slow.move(states, word)


def test_a_long_text_is_scored_as_the_batched_path_does(class_word):
    corpus = Corpus.from_sentences(toy_sentences(count=200, seed=1), class_word.vocabulary)
    torch.testing.assert_close(quick_log_probs(class_word, corpus), class_word.log_probs(corpus))


@given(
    st.lists(
        st.lists(st.sampled_from([*"a\u0301 \t\n\0\x1c\xa0\ufeffé", "e", "<s>", "</s>"])).map(
            "".join
        )
    )
)
def test_strings_are_numbered_as_python_splits_them(lines):
    model = clustlm.train(["a é e", "e a aa"])
    corpus = Corpus.from_sentences(lines, model.vocabulary)
    flat = [*itertools.chain(*model.score_words(lines))]
    assert flat == pytest.approx(model.log_probs(corpus).tolist() if lines else [])
    assert model.score(lines) == pytest.approx([*map(sum, model.score_words(lines))])
    text = corpus_of([*lines, "a"], model.vocabulary)
    assert model.perplexity([*lines, "a"]) == pytest.approx(
        perplexity_of(model.log_probs(text), text)
    )


def test_a_history_is_kept_if_only_a_longer_context_needs_it(tmp_path):
    """The file lists `a b c d`, but neither `a b c` nor `a b`."""
    unigrams = "".join(f"-1\t{word}\n" for word in ["<s>", "</s>", "<unk>", *"abcd"])
    (tmp_path / "lm.arpa").write_text(
        "\\data\\\nngram 1=7\nngram 2=0\nngram 3=0\nngram 4=1\n"
        f"\\1-grams:\n{unigrams}\\2-grams:\n\\3-grams:\n\\4-grams:\n-0.25\ta b c d\n\\end\\\n"
    )
    model = clustlm.load(tmp_path / "lm.arpa")
    check_scorer(model, Corpus.from_sentences(["a b c d", "d a b c d", "b c d"], model.vocabulary))
    scorer = Scorer(model)
    assert after(scorer, "d a b") == after(scorer, "a b") != after(scorer, "d b")
    assert after(scorer, "a d") == scorer.start(context=False)


def test_states_forget_what_cannot_matter(classes):
    word, by_class = (
        Scorer(clustlm.train(TRAIN)),
        Scorer(clustlm.train(TRAIN, classes, method="class")),
    )
    assert after(word, "ship ship the") == after(word, "zebra the") != after(word, "sails the")
    first, second = next(words for words in classes.members().values() if len(words) > 1)[:2]
    assert after(by_class, f"the {first}") == after(by_class, f"the {second}")
    assert len({after(word, "a the old"), after(word, "in the old"), after(word, "a old")}) == 2


def test_states_can_be_reordered_repeated_dropped_and_merged(class_word):
    scorer = Scorer(class_word)
    start = scorer.start(3)
    states = scorer.step(start, scorer.vocabulary.encode(["the", "a", "the"]))[1]
    assert start == scorer.start(3) and [*states] == [states[0], states[1], states[-1]]
    for index in ([1, 1, 0], torch.tensor([2]), slice(1, None), torch.tensor([True, False, True])):
        assert torch.equal(scorer.next(states[index]), scorer.next(states)[index])
    groups = states.groups().tolist()
    assert groups[0] == groups[2] != groups[1]


def test_an_adaptive_model_is_frozen_until_it_is_fed(class_word):
    documents = [TRAIN[start : start + 12] for start in range(0, len(TRAIN), 12)]
    model = clustlm.adapt(class_word, documents, dev=[TEST], num_classes=3, num_domains=2)
    scorer, sentence = Scorer(model), "the ship sails"
    states = after(scorer, "the")
    before = scorer.next(states)
    scorer.feed(TEST[:4])
    scorer.feed(TEST[4:9])
    texts = (Corpus.from_sentences(text, model.vocabulary) for text in ([sentence], TEST))
    expected = model.distributions(given_earlier(*texts, torch.tensor([9])), torch.tensor([1]))
    torch.testing.assert_close(scorer.next(states), expected.log())
    assert not torch.allclose(before, expected.log())
    scorer.reset()
    assert torch.equal(scorer.next(states), before)


def test_a_users_own_model_gets_its_whole_sentence(class_word):
    class Repeats(clustlm.LanguageModel):
        name, vocabulary = "repeats", class_word.vocabulary

        def distributions(self, corpus, positions):
            weights = torch.ones(len(positions), len(self.vocabulary), dtype=torch.float64)
            for row, at in zip(weights, positions.tolist(), strict=True):
                row[corpus.tokens[at - corpus.depth[at] : at].long()] += 50
            return weights / weights.sum(1, keepdim=True)

        def log_probs(self, corpus):
            everywhere = torch.arange(len(corpus))
            return self.distributions(corpus, everywhere)[everywhere, corpus.tokens].log()

    check_scorer(Repeats(), Corpus.from_sentences(TEST, class_word.vocabulary))


@pytest.mark.parametrize("kind", RUNS)
@pytest.mark.slow
def test_every_released_model_steps_on_a_gpu(kind, pretend_cuda):
    model = clustlm.load(kept(kind), device="cpu")
    check_scorer(model, Corpus.from_sentences(TEST[:3], model.vocabulary))
    with pretend_cuda:
        model = to_device(model, torch.device("cuda", 0))
        check_scorer(model, Corpus.from_sentences(TEST[:3], model.vocabulary))


def test_misuse_is_refused(class_word):
    scorer, size = Scorer(class_word), len(class_word.vocabulary)
    states = scorer.start(2)
    outside = Corpus(class_word.vocabulary, torch.tensor([size, 0]).int(), torch.tensor([0, 2]))
    for call, words in [
        (lambda: scorer.step(states, [1, size]), "out of range"),
        (lambda: scorer.step(states, [-1, 1]), "out of range"),
        (lambda: scorer.step(states, [1]), "one id for each"),
        (lambda: scorer.step(states, [1.0, 2.0]), "integer"),
        (lambda: scorer.step(states, ["the", "a"]), "not word ids"),
        (lambda: scorer.next(Scorer(clustlm.train(TRAIN)).start(2)), "not states of this model"),
        (lambda: scorer.next(states[:0]), "empty"),
        (lambda: scorer.start(0), "1 or more"),
        (lambda: states[[0, 2]], "does not pick from 2"),
        (lambda: Scorer("lm.arpa"), "not a model"),
        (lambda: class_word.score(outside), "Ids run from 0"),
    ]:
        with pytest.raises(ClustlmError, match=words):
            call()


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_a_mapped_model_is_searched_in_its_file_and_without_torch(class_word, tmp_path):
    clustlm.save(class_word, tmp_path / "model")
    program = f"""
import sys
from clustlm.adapters.kenlm import Model
model = Model({str(tmp_path / "model")!r})
line = next(line for line in open("/proc/self/maps") if "model.safetensors" in line)
low, high = (int(address, 16) for address in line.split()[0].split("-"))
levels = model._stepper._levels
places = [at for name in ("contexts", "entries", "terms", "backoffs") for at in levels[name]]
assert low <= min(places) and max(places) < high
assert "torch" not in sys.modules
print(model.score("the old ship") * 2.302585092994046)
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"CLUSTLM_MMAP": "1"}
    )
    assert float(printed) == pytest.approx(class_word.score("the old ship")[0])


@pytest.fixture(scope="module", params=["alone", "in a mixture", "nested", "over an HMM"])
def filled(request, class_word):
    model = clustlm.load(kept("hmm"), device="cpu") if "HMM" in request.param else class_word
    model = clustlm.fill(model, {"ship": ["old ship", "old old cow", "ship sails"]})
    if request.param == "nested":
        model = clustlm.add_words(model, {"sails far": "sails"})
    return mix_models([model, class_word], [1, 1], None) if "mixture" in request.param else model


def test_a_filled_model_steps_as_it_scores(filled):
    lines = [*TEST[:3], "the old old ship sails far", "old old", ""]
    check_scorer(filled, Corpus.from_sentences(lines, filled.vocabulary))
    scorer = Scorer(filled)
    apart = [after(scorer, "the old"), after(scorer, "a"), after(scorer, "the old old")]
    states = States.cat([*apart, apart[0]])
    assert [*states] == [*apart, apart[0]] and len(states.groups().unique()) == 3
    torch.testing.assert_close(scorer.next(states)[2:3], scorer.next(apart[2]))


def test_a_filled_model_reads_each_word_once(filled, monkeypatch):
    read, words_read = Parser._read, []

    def counted(parser, parses, words):
        words_read.append(len(words))
        return read(parser, parses, words)

    def work(length):
        scorer, line = Scorer(filled), "the old ship sails " * length
        words_read.clear()
        scorer.next(after(scorer, line))
        filled.log_probs(Corpus.from_sentences([line], filled.vocabulary))
        return sum(words_read)

    monkeypatch.setattr(Parser, "_read", counted)
    assert 0 < work(12) < 5 * work(3)


@pytest.mark.parametrize("form", ["word", "class_word", "hierarchical", "arpa", "pruned"])
@pytest.mark.parametrize("lanes", [1, 3, 32])
def test_rows_of_fixed_shape_give_the_models_distributions(toy, tmp_path, monkeypatch, form, lanes):
    monkeypatch.setattr("clustlm.lm.chains.rows.LEAST_LANES", lanes)
    monkeypatch.setattr("clustlm.scoring.scorer.CACHED_NUMBERS", 1000)
    classes = clustlm.cluster(toy.train, method="lbg") if form[0] in "ch" else None
    model = clustlm.train(toy.train, classes, method=form if classes else "word", dev=toy.dev)
    if form in ("arpa", "pruned"):
        clustlm.export(model, tmp_path / "lm.arpa", prune=1e-4 if form == "pruned" else None)
        model = clustlm.load(tmp_path / "lm.arpa")
    text = toy.test.on(model.vocabulary)
    at = (text.depth == 2).nonzero()[:, 0]
    scorer, expected = clustlm.Scorer(model), model.distributions(text, at).log()
    states = scorer.move(
        scorer.move(scorer.start(len(at)), text.tokens[at - 2]), text.tokens[at - 1]
    )
    torch.testing.assert_close(scorer.next(states), expected, rtol=1e-6, atol=1e-6)
    for dtype in (torch.float32, torch.float16):
        for out in (expected.to(dtype) * 0, expected.T.contiguous().T.to(dtype) * 0):
            assert scorer.next(states, out=out) is out
            torch.testing.assert_close(out, expected.to(dtype))
    for wrong in ({"dtype": torch.int64}, {"out": expected[1:]}, {"out": expected, "dtype": dtype}):
        with pytest.raises(clustlm.ClustlmError):
            scorer.next(states, **wrong)
