"""Model M and maxent: both engines against an oracle and each other, and as ordinary models."""

import copy
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import torch
from hypothesis import given, settings, strategies as st

import clustlm
from clustlm.adapters import kenlm
from clustlm.compiled.lookup import lookup_of
from clustlm.core import memory
from clustlm.counts.bigrams import count_bigrams
from clustlm.lm.caches.past import given_earlier
from clustlm.lm.exponential import recipes, training
from clustlm.lm.exponential.engines import CompiledEngine, PlainEngine
from clustlm.lm.exponential.estimate import maxent, model_m
from clustlm.lm.exponential.rates import Rates
from clustlm.lm.exponential.softmax import Forward, Queries, Reads
from clustlm.lm.exponential.training import Examples, Trainer
from clustlm.pipeline import checkpoints
from tests.oracles import exponential as oracle
from tests.support.cli import refusal, run
from tests.support.model_suite import ModelSuite, check_on_real_text
from tests.support.texts import toy_sentences

TRAIN_TEXT, DEV = toy_sentences(count=30), toy_sentences(count=4, seed=5)
ENGINES = pytest.mark.parametrize("engine", [CompiledEngine, PlainEngine])
TINY = ["a b c", "a b d", "b a c d", "c c a", "d b a b", "a"]


@pytest.mark.parametrize(
    "keys", [{}, {"features": "rich", "recent": "sentence"}, {"recent": "document", "rank": 4}]
)
class TestMaxent(ModelSuite):
    @pytest.fixture
    def build(self, keys, monkeypatch):
        # The suite compares the CPU with CUDA, so all of it uses the same engine and clusterings.
        monkeypatch.setattr(
            "clustlm.lm.chains.contexts.Clusterings._cluster",
            lambda self, size: by_id(self.bigrams.vocabulary, size % 7 + 2),
        )
        monkeypatch.setattr(training, "LEAST_BATCHES", 1)
        return lambda data: maxent(
            data.train, data.dev, count_bigrams(data.train), engine="torch", epochs=1, **keys
        )


def by_id(vocabulary, size):
    ids = torch.arange(len(vocabulary), device=vocabulary.device)
    return clustlm.Partition.from_labels(vocabulary, ids % size)


def tiny(lines=TINY):
    """An untrained Model M, its text, and the oracle of each factor."""
    text = clustlm.Corpus.from_sentences(lines, clustlm.train(lines).vocabulary)
    partition = by_id(text.vocabulary, 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Trainer, "fit", lambda *_: None)
        model = model_m(text, text, count_bigrams(text), partition)
    words, classes = range(len(text.vocabulary)), partition.class_of.tolist()
    ranks = [classes[:word].count(classes[word]) for word in words]
    grams = [[], *([(own, d) for d in range(1, n)] for own in (words, classes) for n in (2, 3))]
    tokens = text.tokens.tolist()
    by_class = oracle.Factor(tokens, grams, [0] * len(words), classes)
    return model, text, (by_class, oracle.Factor(tokens, grams[:3], classes, ranks))


def examples_of(model, text):
    return Examples(model.locate(text, torch.arange(len(text))), text.tokens)


def squares_of(softmax, start):
    names = ("weights", "scales", "recent_weights", "gates", "embeddings", "outputs")
    return {name: torch.full_like(getattr(softmax, name), start) for name in names}


@ENGINES
@settings(max_examples=15)
@given(st.lists(st.text("abcd", min_size=1, max_size=5).map(" ".join), min_size=1, max_size=6))
def test_the_loss_and_its_gradient_are_the_oracles(engine, lines):
    """With huge sums of squares a pass is one small step of gradient descent. From weights of 0,
    the features of the two need not be matched one by one."""
    model, text, factors = tiny([*lines, "a b c d"])
    for softmax, slow in zip(model.factors, factors, strict=True):
        softmax.weights.zero_()
        queries = examples_of(model, text).queries(softmax, torch.zeros(len(text)).long())
        learner = engine(softmax, squares_of(softmax, 1e12), torch.zeros(1))
        probs = learner.learn(queries, 5, Rates(1.0))
        loss, gradient = slow.loss(np.zeros(len(slow.index)), text.tokens.tolist())
        assert -float(probs.log().sum()) == pytest.approx(loss, rel=1e-4)
        ours = np.pad(-1e6 * softmax.weights.numpy(), (0, len(gradient) - len(softmax.weights)))
        assert np.sort(ours) == pytest.approx(np.sort(gradient), abs=1e-3)


@ENGINES
def test_training_reaches_scipys_optimum(engine, monkeypatch):
    monkeypatch.setattr(training, "LEAST_REPORTS", 2)
    monkeypatch.setattr(training, "LEAST_BATCHES", 4)
    model, text, factors = tiny()
    tokens, l1, l2 = text.tokens.tolist(), 0.1, 0.5
    recipe = recipes.Recipe((), (), 150, Rates(1.0, l1, l2))
    Trainer([*model.factors], recipe, engine, 0, "").fit(
        examples_of(model, text), None, lambda _: None
    )
    best = 0.0
    for slow in factors:  # each weight is a positive part less a negative one
        penalised = np.array([context != (0, ()) for context, _, _ in slow.index])

        def objective(parts, slow=slow, l1=l1 * penalised, l2=l2 * penalised):
            halves = parts.reshape(2, -1)
            weights = halves[0] - halves[1]
            loss, gradient = slow.loss(weights, tokens)
            gradient = gradient + l2 * weights
            loss += l1 @ halves.sum(0) + l2 @ weights**2 / 2
            return loss, np.concatenate([l1 + gradient, l1 - gradient])

        start = np.zeros(2 * len(slow.index))
        best += scipy.optimize.minimize(
            objective, start, jac=True, bounds=[(0, None)] * len(start)
        ).fun
    weights = torch.cat([f.weights[f.starts[f.table_offsets[1]] :] for f in model.factors])
    ours = -model.log_probs(text).sum() + l1 * weights.abs().sum() + l2 * weights @ weights / 2
    assert best * 0.9999 < ours < best * 1.005


@pytest.fixture(scope="module")
def everything():
    keys = {"features": "rich", "recent": "document", "rank": 5, "epochs": 1, "min_count": 1}
    return clustlm.train(TRAIN_TEXT, method="maxent", dev=DEV, **keys)


@pytest.mark.parametrize("batch", [1, 50, 4096])
@pytest.mark.parametrize(
    ("rates", "learned"),
    [
        (Rates(0.3, 0.2, 1.0, 0.2, 0.05, 0, 0.05, 0.01, 0.1), "weights embeddings outputs gates"),
        (training.CALIBRATION, "scales"),
    ],
)
def test_the_engines_take_the_same_steps(everything, rates, learned, batch):
    text = clustlm.Corpus.from_sentences(DEV[: 3 + batch // 2], everything.vocabulary)
    noise = torch.rand(40_000, generator=torch.Generator().manual_seed(0))
    for original in everything.factors:
        fused, plain = copy.deepcopy(original), copy.deepcopy(original)
        queries = examples_of(everything, text).queries(original, torch.arange(len(text)) * 7)
        probs = [
            kind(softmax, squares_of(softmax, 1.0), noise).learn(queries, batch, rates)
            for kind, softmax in ((CompiledEngine, fused), (PlainEngine, plain))
        ]
        torch.testing.assert_close(*probs, rtol=1e-3, atol=1e-6)
        for name in ("recent_weights", *learned.split()):
            assert not torch.equal(getattr(fused, name), getattr(original, name))
            torch.testing.assert_close(
                getattr(fused, name), getattr(plain, name), rtol=0, atol=1e-3
            )


@pytest.mark.slow
def test_the_engines_agree_on_real_text(data_dir):
    lines = clustlm.read(method="ptb").dev
    rest, dev = (lines.select((torch.arange(lines.num_sentences) % 8 > 0) == i) for i in (1, 0))
    fused, plain = (
        clustlm.train(rest, method="maxent", dev=dev, engine=name, epochs=2).perplexity(dev)
        for name in ("auto", "torch")
    )
    assert plain == pytest.approx(fused, rel=1e-3)


def test_a_larger_l2_moves_the_model_towards_the_unigram():
    unigram = torch.tensor(clustlm.train(TRAIN_TEXT, order=1).score(TRAIN_TEXT))
    scores = (
        clustlm.train(TRAIN_TEXT, method="maxent", dev=DEV, l1=0, l2=l2).score(TRAIN_TEXT)
        for l2 in (0, 10, 100)
    )
    gaps = [float((torch.tensor(found) - unigram).abs().mean()) for found in scores]
    assert gaps[0] > gaps[1] > gaps[2]


def test_divergence_is_refused_and_overfitting_is_warned_of(caplog):
    with pytest.raises(clustlm.ClustlmError, match=r"diverged.*lm\.rate below 100"):
        clustlm.train(TRAIN_TEXT, method="maxent", dev=DEV, rate=100)
    clustlm.train(TRAIN_TEXT, method="maxent", dev=DEV)
    assert not caplog.records
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "CALIBRATION_EPOCHS", 0)
        clustlm.train(TRAIN_TEXT, method="maxent", dev=[words[::-1] for words in DEV])
    assert "worse than a unigram" in caplog.text


def test_the_recency_features_are_the_oracles(everything):
    text = clustlm.Corpus.from_sentences(DEV[:40], everything.vocabulary)
    softmax, at = everything.factors[0], torch.tensor([len(text) - 3])
    reads = Reads.of(softmax, Queries(everything.locate(text, at), at * 0, at * 0))
    forward = Forward(softmax, *reads.cut([0, 1]))
    history, classes = [*text.tokens[: int(at)].flip(0).tolist(), 0], softmax.class_of.tolist()
    for kind, amounts in zip(recipes.RECENCY, forward.amounts.T, strict=True):
        x = np.zeros(len(amounts))
        for word, count in oracle.recency(history, classes, kind, text.vocabulary.counts).items():
            x[classes[word]] += count
        assert amounts.numpy() == pytest.approx(np.sqrt(x / (1 + 0.15 * x)), abs=1e-4)
    assert forward.amounts[:, 4].any() and softmax.recent_weights.any()


def test_a_sentence_follows_its_given_past(everything):
    whole = clustlm.Corpus.from_sentences(DEV[:5], everything.vocabulary)
    last = clustlm.Corpus.from_sentences([DEV[4], DEV[0]], everything.vocabulary)
    expected = everything.score(DEV[:5])
    scores = everything.log_probs(given_earlier(last, whole, torch.tensor([4, 0])))
    sums = [float(own.sum()) for own in scores.split(last.sentence_offsets.diff().tolist())]
    assert sums == pytest.approx([expected[4], expected[0]])
    assert everything.score([DEV[4]]) != pytest.approx([expected[4]])


def test_one_seed_gives_one_result_on_any_number_of_threads(monkeypatch):
    scores = []
    monkeypatch.setattr(training, "LEAST_REPORTS", 1)
    monkeypatch.setattr(training, "LEAST_BATCHES", 2)
    for threads, seed in ((1, 0), (5, 0), (5, 1)):
        monkeypatch.setattr("clustlm.lm.exponential.engines._threads", lambda n=threads: n)
        model = clustlm.train(
            TRAIN_TEXT, method="maxent", dev=DEV, recent="sentence", rank=3, seed=seed
        )
        scores.append(model.score(DEV))
    assert scores[0] == scores[1] != scores[2]


def test_training_stops_when_the_held_out_text_gets_less_likely():
    steps, backwards = [], [words[::-1] for words in DEV]
    clustlm.train(TRAIN_TEXT, method="model_m", dev=backwards, epochs=50, progress=steps.append)
    curve = [s.values["held_out_perplexity"] for s in steps if "held_out_perplexity" in s.values]
    assert len(curve) < 50 and curve[-1] > curve[-2] == min(curve)


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_model(toy_file, tmp_path, monkeypatch, refit):
    keys = [f"data.train={toy_file}", "clusterer=none", "lm=maxent", "lm.rank=2", "lm.epochs=2"]
    run(tmp_path / "whole", *keys, f"refit={refit}")
    steps, started = Trainer._steps, []

    def dying(self, text, rates, epoch, epochs):
        started.extend([epoch] if rates.rate else [])
        if rates.rate and started == [0, 1] * (1 + refit):
            raise KeyboardInterrupt
        return steps(self, text, rates, epoch, epochs)

    monkeypatch.setattr(Trainer, "_steps", dying)
    monkeypatch.setattr(checkpoints, "INTERVAL", 0)
    monkeypatch.setattr(checkpoints, "MOST_OVERHEAD", math.inf)
    with pytest.raises((SystemExit, KeyboardInterrupt)):
        run(tmp_path / "cut", *keys, f"refit={refit}")
    run(tmp_path / "cut", *keys, f"refit={refit}", "resume=true")
    whole, cut = (clustlm.load(tmp_path / name).score(DEV) for name in ("whole", "cut"))
    assert whole == cut and started == [0, 1] * (1 + refit) + [1]
    assert not [*tmp_path.glob("cut/*.safetensors")]


def test_a_class_may_be_of_any_size():
    lines = [f"w{n} x w{n * 7 % 70_000}" for n in range(0, 70_000, 500)]
    classes = {"x": 0} | {f"w{n}": 1 for n in range(70_000)}
    model = clustlm.train(lines, classes, method="model_m", dev=lines[:3], epochs=2)
    assert model.next_words("w500 x", 1)[0][0] == "w3500"
    assert sum(p for _, p in model.next_words("w500 x", 80_000)) == pytest.approx(1, abs=1e-4)


def test_a_researchers_own_contexts(toy_file, tmp_path):
    plain, more = (
        clustlm.train(TRAIN_TEXT, method="maxent", dev=DEV, word_contexts=own)
        for own in ([], ["w@5", "3@2-4"])
    )
    assert len(more.factors[1].templates) == len(plain.factors[1].templates) + 4
    keys = [f"data.train={toy_file}", "lm=maxent", "lm.class_contexts=['w@0']"]
    assert "'w@0' is not a context" in refusal(tmp_path, *keys)


def test_too_little_memory_is_refused_first(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda _: 100_000)
    with pytest.raises(clustlm.ClustlmError, match="An exponential model of"):
        clustlm.train(TRAIN_TEXT, method="maxent", dev=DEV)


def test_it_is_compiled_alone_in_a_mixture_and_filled(tmp_path):
    model = clustlm.train(TRAIN_TEXT, method="maxent", recent="sentence", epochs=1)
    mixed = clustlm.train(
        TRAIN_TEXT, method="mixture", components={"a": model, "b": "word"}, dev=DEV
    )
    for own in (model, mixed, clustlm.fill(mixed, {"ship": ["ship", "old cow"]})):
        assert lookup_of(own)
        clustlm.save(own, tmp_path / "model")
        line = " ".join(word for words in DEV[:12] for word in words)  # longer than a state
        expected = float(own.log_probs(clustlm.Corpus.from_sentences([line], own.vocabulary)).sum())
        for stand_in in (
            kenlm.Model(tmp_path / "model"),
            pickle.loads(pickle.dumps(kenlm.Model(own))),
        ):
            assert stand_in.score(line) * math.log(10) == pytest.approx(expected, rel=1e-6)


def test_an_ensemble_takes_it_into_the_right_gate(everything):
    static = replace(everything, reads_document=False)
    model = clustlm.train(
        TRAIN_TEXT, method="ensemble", dev=DEV, parts=[], components={"a": static, "b": everything}
    )
    names = [[part.name for part in stage.components] for stage in model.stages[1:]]
    assert names == [["word", "a"], ["word", "a", "b"]]


@pytest.mark.slow
def test_on_ptb_it_is_normalised_and_blind_to_the_future(data_dir):
    text = clustlm.read(method="ptb")
    model = clustlm.train(text, method="maxent", recent="document", rank=16, epochs=1)
    assert model.perplexity(text.test) < 110  # a 5-gram with a cache has 125.7
    check_on_real_text(model, text.test)


def test_counting_in_ranges_of_keys_gives_the_same_model(monkeypatch):
    keys = {"method": "maxent", "features": "rich", "dev": DEV, "epochs": 1}
    expected = clustlm.train(TRAIN_TEXT, **keys).score(DEV)
    monkeypatch.setattr("clustlm.lm.exponential.building.EVENTS_AT_ONCE", 3000)
    assert clustlm.train(TRAIN_TEXT, **keys).score(DEV) == expected


def test_held_out_text_that_repeats_the_training_text_is_not_tuned_on(caplog):
    refitted = clustlm.train(TRAIN_TEXT, method="model_m", epochs=1)
    assert not caplog.records and (refitted.factors[0].scales != 1).any()
    model = clustlm.train(DEV * 5, method="maxent", rank=8)
    assert caplog.text.count("cannot show overfitting") == 1
    assert model.perplexity(TRAIN_TEXT) < len(model.vocabulary)
