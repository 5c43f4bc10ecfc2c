"""A user's steps, factors and mistakes. The sound ones are those of the manual."""

import json
import sys
from types import ModuleType

import pytest
import torch

import clustlm
from clustlm import ClustlmError, Corpus
from clustlm.evaluation.recognition.rescoring import Weights
from tests.support.cli import refusal, run
from tests.support.texts import toy_sentences
from tests.test_docs import ROOT, blocks

my_parts = ModuleType("my_parts")
exec("\n".join(blocks(ROOT / "docs" / "own-methods.md", "python")), vars(my_parts))
TRAIN = toy_sentences()[:150]
KNOWN = {word for line in TRAIN for word in line}
TEST = [line for line in toy_sentences()[150:190] if KNOWN.issuperset(line)]
"""It has no unknown word, which classes would put with rare words and a function would not."""
MAXENT = {"method": "maxent", "num_classes": 4, "epochs": 1, "dev": TEST}


@pytest.fixture
def parts(monkeypatch):
    module = ModuleType("parts")
    vars(module).update({k: v for k, v in vars(my_parts).items() if k[0] != "_"})
    monkeypatch.setitem(sys.modules, "parts", module)
    return module


def groups(classes):
    return {frozenset(words) for words in classes.members().values()}


@pytest.mark.parametrize("form", ["dict", "labels", "elsewhere", "clustering"])
def test_a_clusterer_may_return_any_form_of_classes(form):
    def lengths(vocabulary):
        if form == "dict":
            return {word: f"length {len(word)}" for word in vocabulary.words}
        if form == "elsewhere":
            return clustlm.cluster([*TRAIN, ["an", "elk"]], method=my_parts.by_length, longest=99)
        labels = torch.tensor([7 * len(word) - 7 for word in vocabulary.words], dtype=torch.int32)
        found = clustlm.Partition(vocabulary, labels)
        return found if form == "labels" else clustlm.Clustering(found)

    classes, words = clustlm.cluster(TRAIN, method=lengths), {w for line in TRAIN for w in line}
    assert groups(classes) == {frozenset(w for w in words if len(w) == len(v)) for v in words}
    assert clustlm.train(TRAIN, classes).perplexity(TEST) < len(words)


@pytest.mark.parametrize(
    ("step", "result", "message"),
    [
        ("clusterer", [1, 2], "type list. Return a dict from word to class"),
        ("clusterer", {0: 1}, "none of the text's words"),
        ("clusterer", {"the": [1]}, "one label"),
        ("lm", {"the": 0.5}, "type dict. Return a LanguageModel"),
        ("adaptation", None, "type NoneType. Return a LanguageModel"),
        ("evaluation", 0.5, "type float. Return a dict from name to figure"),
        ("evaluation", {"a": {1, 2}}, "type set. Return figures"),
    ],
)
def test_another_result_gets_one_line(step, result, message, parts, tmp_path, toy_file):
    parts.wrong = lambda: result
    keys = (f"data.train={toy_file}", "clusterer.anneal_sweeps=0", "clusterer.num_classes=3")
    given = keys[:1] if step == "clusterer" else keys
    assert message in refusal(tmp_path, *given, f"{step}._target_=parts.wrong")


def test_a_run_reports_an_evaluations_dict(parts, tmp_path, toy_file):
    keys = ("lm._target_=parts.Unigram", "evaluation._target_=parts.surprises")
    metrics = run(
        tmp_path, f"data.train={toy_file}", "clusterer=none", *keys, "+evaluation.below=1"
    )
    assert metrics["surprising_share"] == 1
    assert "surprising" in (tmp_path / "report.md").read_text()


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda n: n * torch.log(n), "gives nan for a count of 0"),
        (lambda n: n.mul_(2), "in place"),
        (lambda n: n.sum(), "of the shape"),
    ],
)
def test_a_faulty_criterion_is_refused(term, message):
    faulty = type(
        "Mine", (clustlm.Criterion,), dict.fromkeys(("cell", "margin"), staticmethod(term))
    )
    with pytest.raises(ClustlmError, match=message):
        clustlm.cluster(TRAIN, 4, criterion=faulty())


def test_a_criterion_that_fails_only_on_the_real_counts_stops_the_search():
    class Mine(my_parts.Power):
        def global_term(self, singles, filled, classes):
            return (-1.0 - filled).log()

    with pytest.raises(ClustlmError, match="Mine has become nan"):
        clustlm.cluster(TRAIN, 4, criterion=Mine(1.1))


class Scaled(my_parts.Unigram):
    def __init__(self, vocabulary):
        super().__init__(vocabulary)
        self.probs = 20 * self.probs


class ScaledWithoutRows(Scaled):
    def distributions(self, corpus, positions):
        raise NotImplementedError


class InBits(my_parts.Unigram):
    def log_probs(self, corpus):
        return self.probs[corpus.tokens].log2()


class Peeks(my_parts.Unigram):
    def log_probs(self, corpus):
        return (self.probs[corpus.tokens] / 2 + 0.5).log()

    def distributions(self, corpus, positions):
        return (self.probs + torch.eye(len(self.probs))[corpus.tokens[positions]]) / 2


class Lists(my_parts.Unigram):
    def log_probs(self, corpus):
        return super().log_probs(corpus).tolist()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Scaled, "sum to 20, not to 1"),
        (ScaledWithoutRows, "sum to 20, not to 1"),
        (InBits, "disagree"),
        (Peeks, "looks ahead"),
        (Lists, "Return a tensor"),
    ],
)
def test_every_door_refuses_a_faulty_model(model, message, parts, tmp_path, toy_file):
    word = clustlm.train(TRAIN)
    made = model(word.vocabulary)
    for door in (
        lambda: clustlm.train(TRAIN, method=model),
        lambda: clustlm.train(TRAIN, method="mixture", components={"a": "word", "b": model}),
        lambda: clustlm.train(TRAIN, method="ensemble", components={"b": made}),
        lambda: clustlm.adapt(made, [TRAIN], dev=[TEST], method="cache"),
        lambda: clustlm.export([word, made], tmp_path / "lm.arpa", dev=TEST),
        lambda: clustlm.compare({"a": word, "b": made}, TEST),
        lambda: made.perplexity(TEST),
    ):
        with pytest.raises(ClustlmError, match=message):
            door()
    parts.Mine = model
    keys = ("lm=mixture", "+lm@lm.components.a=word", "+lm.components.b._target_=parts.Mine")
    assert message in refusal(tmp_path, f"data.train={toy_file}", "clusterer=none", *keys)


def test_a_sound_model_may_leave_its_distributions_out():
    class Plain(my_parts.Unigram):
        def distributions(self, corpus, positions):
            pass

    plain, whole = (clustlm.train(TRAIN, method=model) for model in (Plain, my_parts.Unigram))
    assert plain.perplexity(TEST) == whole.perplexity(TEST)


def test_an_adaptive_model_gets_the_earlier_first_pass_and_no_rival(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("clustlm.lm.caches.past.TOKENS_AT_ONCE", 12)
    said = {"a-1": TRAIN[:3], "b-1": TRAIN[3:6], "a-2": TRAIN[6:9], "a-3": TRAIN[9:11]}
    records = (
        {"id": name, "hyps": [{"score": -n, "text": " ".join(s)} for n, s in enumerate(lines)]}
        for name, lines in said.items()
    )
    (tmp_path / "lists").write_text("\n".join(map(json.dumps, records)))
    lists, static = clustlm.read_nbest(tmp_path / "lists"), clustlm.train(TRAIN)
    earlier = {"a-2": [TRAIN[0]], "a-3": [TRAIN[0], TRAIN[6]]}
    silent = type("Silent", (my_parts.Repeats,), {"adapts": False})(static)
    for model in (my_parts.Repeats(static), silent):
        rescored, _ = clustlm.rescore(lists, {"m": model}, weights=Weights({"m": 1.0}))
        for utterance in rescored.utterances:
            past = earlier.get(utterance.id, []) * model.adapts
            for text, _, score in utterance.hypotheses:
                assert score == pytest.approx(model.score([*past, text])[-1])
    silent.perplexity(TEST)
    assert caplog.text.count("Set `adapts = True`") == 1


def test_an_adaptive_model_gets_what_a_scorer_was_fed():
    model = my_parts.Repeats(clustlm.train(TRAIN))
    scorer = clustlm.Scorer(model)
    scorer.feed(TRAIN[:2])
    text = Corpus.from_sentences([*TRAIN[:2], []], model.vocabulary)
    wanted = model.distributions(text, torch.tensor([len(text) - 1]))
    assert torch.allclose(scorer.next(scorer.start(1)).exp(), wanted)


@pytest.mark.parametrize("method", ["maxent", "factored"])
def test_every_form_of_a_factor_gives_one_model_which_is_saved(method, tmp_path):
    table = {word: word[-1] for line in TRAIN for word in line}
    classes = clustlm.cluster(TRAIN, method=lambda: table)
    clustlm.export(classes, tmp_path / "classes.tsv")

    def trained(name, **factors):
        uses = MAXENT | {"class_contexts": [f"{name}@1 {name}@2"], "word_contexts": [f"{name}@1-3"]}
        if method == "factored":
            uses = {"method": method, "paths": [f"word2 word1 {name}@2 {name}@1"], "dev": TEST}
        return clustlm.train(TRAIN, factors=factors, **uses)

    wanted = trained("suffix1").score(TRAIN[:20])
    for form in (table, classes, tmp_path / "classes.tsv", lambda word: word[-1]):
        model = trained("last", last=form)
        assert model.score(TRAIN[:20]) == pytest.approx(wanted)
    clustlm.save(model, tmp_path / "model")
    loaded = clustlm.load(tmp_path / "model")
    text = Corpus.from_sentences(TRAIN[:20], loaded.vocabulary)
    assert loaded.score(TRAIN[:20]) == pytest.approx(wanted)
    assert float(loaded.log_probs(text).sum()) == pytest.approx(sum(wanted))
    assert trained("last", last=len).score(TRAIN[:20]) != pytest.approx(wanted)


def test_an_ending_predicts_after_words_that_are_too_rare_to():
    def text(numbers):
        return [[f"w{n}{'ae'[n % 2]}", ("yes", "no")[n % 2]] for n in numbers]

    # The last words are seen only at the end of a sentence, so only their endings can tell.
    train = [*text(range(200)), *(["so", words[0]] for words in text(range(200, 220)))]
    model = clustlm.train(train, method="factored", paths=["suffix1@1"], tune=False, dev=train)
    assert [model.next_words(word)[0][0] for word in ("w200a", "w201e")] == ["yes", "no"]


def test_the_tag_is_a_factor_where_the_text_has_tags(tmp_path):
    (file := tmp_path / "tagged").write_text(
        "".join(" ".join(f"{word}/T{len(word)}" for word in line) + "\n" for line in TRAIN)
    )
    text, uses = clustlm.read(file, method="tagged"), MAXENT | {"class_contexts": ["tag@1 tag@2"]}
    ours, theirs = (clustlm.train(text, factors=f, **uses) for f in ({}, {"tag": len}))
    assert ours.score(TRAIN[:20]) == pytest.approx(theirs.score(TRAIN[:20]))
    with pytest.raises(ClustlmError, match="needs tags"):
        clustlm.train(TRAIN, **uses)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"class_contexts": [len]}, "holds <built-in function len>, which is not.*`factors`"),
        ({"class_contexts": ["sufix@1"]}, "no such factor"),
        ({"factors": {"c": len}}, "cannot name a factor"),
        ({"factors": {"f": 3}}, "Give a dict from word to symbol"),
        ({"factors": {"f": "absent.tsv"}}, "lm.factors.f.path=absent.tsv: no such file"),
        ({"factors": {"f": list}, "word_contexts": ["f@1"]}, "one label"),
    ],
)
def test_a_faulty_factor_gets_one_line(keys, message):
    with pytest.raises(ClustlmError, match=message):
        clustlm.train(TRAIN, **MAXENT, **keys)


def test_a_factor_that_no_context_uses_is_named(caplog):
    clustlm.train(TRAIN, **MAXENT, factors={"idle": len})
    assert "lm.factors.idle has no effect" in caplog.text


def test_a_users_parts_follow_the_device(pretend_cuda):
    with pretend_cuda:
        classes = clustlm.cluster(TRAIN, method=my_parts.by_length, device="cuda")
        factors = {
            "v": my_parts.vowels,
            "k": clustlm.cluster(TRAIN, method=my_parts.by_length, device="cpu"),
        }
        factored = {"method": "factored", "factors": factors}
        parts = {"a": factored, "b": my_parts.Unigram}
        model = clustlm.train(TRAIN, classes, method="mixture", components=parts, device="cuda")
        scorer = clustlm.Scorer(clustlm.adapt(model, [TRAIN], method=my_parts.Repeats))
        scorer.feed(TEST[:2])
        assert scorer.next(scorer.start(2)).device.type == "cuda"
