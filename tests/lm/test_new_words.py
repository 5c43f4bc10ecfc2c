"""Filling slots and adding words: against an oracle, through every door, and in other tools."""

import functools
import json
import math
import pickle
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm.adapters import kenlm
from clustlm.lm.models.ngram import word_model
from clustlm.lm.new_words.rules import Rules
from clustlm.scoring.lines import quick_log_probs
from tests.oracles.phrases import prefix_probability
from tests.support.cli import run, shell
from tests.support.model_suite import ModelSuite
from tests.support.texts import toy_sentences

COMMANDS = [
    "call [anna smith](contact) now",
    "call [anna](contact)",
    "please call [bob](contact) in [new york](city)",
    "fly to [york](city) now",
    "fly to [new york](city)",
    "call [anna smith](contact)",
    "the new call",
]
SEEN = {"$contact": {"anna smith": 2, "anna": 1, "bob": 1}, "$city": {"new york": 2, "york": 1}}
TRAIN = toy_sentences(count=30)
PHRASES = st.lists(st.sampled_from(["anna", "new", "york", "call", "zed"]), min_size=1, max_size=3)


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    (path := tmp_path_factory.mktemp("slots") / "commands.txt").write_text("\n".join(COMMANDS))
    return path


@pytest.fixture(scope="module")
def base(commands):
    return clustlm.train(clustlm.read(commands, method="slots"))


def members(model, slot):
    """P(phrase | slot) for each phrase."""
    words, symbol = model.vocabulary.words, model.inner.vocabulary.index[slot]
    phrases = model.words.split(model.offsets.diff().tolist())
    rules = zip(model.classes, model.probs.tolist(), phrases, strict=True)
    return {" ".join(words[w] for w in phrase): p for own, p, phrase in rules if own == symbol}


def normalised(counts):
    return pytest.approx({key: count / sum(counts.values()) for key, count in counts.items()})


@pytest.mark.parametrize("inner", ["word", "hmm"])
class TestFilled(ModelSuite):
    @pytest.fixture
    def build(self, inner):
        def made(data):
            model = word_model(data.train)
            if inner == "hmm":  # it reads its whole sentence, and is not compiled
                classes = {word: len(word) % 3 for word in data.train.vocabulary.words}
                model = clustlm.train(data.train, classes, method="hmm")
            phrases = {
                "ship": ["ship", "old cow", "old ship in the case"],
                "the": ["the", "the old"],
            }
            model = clustlm.add_words(clustlm.fill(model, phrases), {"a red": ["cow", "a"]})
            # The suite needs the text's own ids, and these phrases bring no new word.
            words = data.train.vocabulary.encode(model.vocabulary.words)[model.words]
            order = words[model.offsets[:-1]].argsort(stable=True)
            rules = Rules(model.classes, model.probs, model.offsets.diff(), words).select(order)
            offsets = torch.nn.functional.pad(rules.lengths.cumsum(0), (1, 0))
            fields = {"classes": rules.symbols, "probs": rules.counts, "words": rules.words}
            return replace(model, vocabulary=data.train.vocabulary, offsets=offsets, **fields)

        return made


@given(
    st.lists(st.tuples(st.sampled_from([*SEEN]), PHRASES), max_size=4),
    st.lists(PHRASES, max_size=2),
)
def test_the_probabilities_are_sums_over_all_parses(base, added, pieces):
    counts = {slot: dict(own) for slot, own in SEEN.items()}
    for slot, phrase in added:
        counts[slot].setdefault(" ".join(phrase), 1)
    filled = clustlm.fill(base, {slot[1:]: [*own] for slot, own in counts.items()})
    exact = replace(filled, leak=0.0, max_parses=10_000)
    rules = [(word, 1, [word]) for word in base.vocabulary.words if word not in SEEN]
    rules += [
        (s, n / sum(own.values()), p.split()) for s, own in counts.items() for p, n in own.items()
    ]
    inner = functools.cache(
        lambda before, s: math.exp(base.score_words([[*before, s]])[0][len(before)])
    )
    words = [word for piece in pieces for word in piece if word in filled.vocabulary.index]
    expected = prefix_probability(inner, rules, [*words, "</s>"])
    for model in (exact, filled):
        text = clustlm.Corpus.from_sentences([words], model.vocabulary)
        torch.testing.assert_close(quick_log_probs(model, text), model.log_probs(text))
    score = exact.score([words])[0]
    assert score == pytest.approx(math.log(expected)) if expected else score < -200


def test_pruned_parses_agree_between_torch_and_the_kernel(base):
    slots = {name: ["a", "a a", "a a a", "a b"] for name in ("contact", "city", "call", "now")}
    filled = replace(clustlm.fill(base, slots), max_parses=3)
    text = clustlm.Corpus.from_sentences(["a a a a a b a", "fly a a to"], filled.vocabulary)
    torch.testing.assert_close(quick_log_probs(filled, text), filled.log_probs(text))
    sums = filled.distributions(text, torch.arange(len(text))).sum(1)
    assert sums.tolist() == pytest.approx([1] * len(text))
    assert filled.score(["a a a a a b a"]) != replace(filled, max_parses=99).score(
        ["a a a a a b a"]
    )


def test_a_slot_is_one_token_and_marked_text_suits_both_models(base):
    assert {"$contact", "$city"} < set(
        base.vocabulary.words
    ) and "anna" not in base.vocabulary.words
    assert base.score(['call [zed]{"entity": "contact"}']) == base.score(["call $contact"])
    filled = clustlm.fill(base, {})
    assert filled.score(["call [anna](contact:a)"]) == filled.score(["call anna"])
    assert "$contact" not in filled.vocabulary.words and filled.inner is base


def test_weights_are_counts(base):
    filled = clustlm.fill(base, {"contact": ["zed", "zed", "anna smith"]})
    assert members(filled, "$contact") == normalised(SEEN["$contact"] | {"zed": 1})
    again = clustlm.fill(filled, {"$contact": {"bob": 0, "zed": 5, "al": 0.5}})
    assert members(again, "$contact") == normalised(
        {"anna smith": 2, "anna": 1, "zed": 5, "al": 0.5}
    )
    assert again.inner is base and "bob" not in again.vocabulary.words
    replaced = clustlm.fill(base, {"contact": ["zed", "anna smith"]}, replace=True)
    assert members(replaced, "$contact") == normalised({"zed": 1, "anna smith": 1})
    assert members(replaced, "$city") == normalised(SEEN["$city"])
    empty = clustlm.fill(base, {"contact": []}, replace=True)
    assert sum(p for _, p in empty.next_words("call", 99)) == pytest.approx(1)
    assert members(clustlm.fill(empty, {"contact": ["zed"]}), "$contact") == {"zed": 1}


def test_a_part_of_a_phrase_is_likelier_where_its_slot_is(base):
    filled = clustlm.fill(base, {"contact": ["zed kowalczyk"]})
    here, there = (filled.score_words([f"{s} kowalczyk"])[0][-2] for s in ("call", "fly to"))
    assert here > there + 1 > -30


def test_held_out_phrases_are_not_remembered(commands, tmp_path):
    (tmp_path / "dev").write_text("Call [Zed](contact)\n")
    keys = [
        "data=slots",
        f"data.train={commands}",
        "data.lowercase=true",
        "clusterer=none",
        "lm=word",
    ]
    keys += [f"data.dev={tmp_path}/dev", f"data.test={commands}"]
    for refit in (False, True):
        run(tmp_path / f"{refit}", *keys, f"refit={refit}")
        filled = clustlm.fill(clustlm.load(tmp_path / f"{refit}"), {"Contact": ["Al"]})
        assert ("zed" in members(filled, "$contact")) == refit and "al" in members(
            filled, "$contact"
        )


CATALOGUES = {
    "a.tsv": "contact\tzed, jr\t3\ncity\tparis\n\n",
    "b.csv": 'contact,"zed, jr",3\ncity,paris,\n',
    "c.csv": "My list;;\n;;\nValue;Slot;Weight\nzed, jr;contact;3,0\nparis;city;\n",
    "d.json": json.dumps({"contact": {"zed, jr": 3}, "city": ["paris"]}, indent=1),
    "e.jsonl": '{"slot": "contact", "phrase": "zed, jr", "weight": 3}\n'
    '{"slot": "city", "text": "paris"}',
    "f": {"contact.txt": "zed, jr\t3\n", "city.csv": "name\nparis\n"},
    "g": {"contact.json": '{"zed, jr": 3}', "city.json": '["paris"]'},
}


@pytest.mark.parametrize("name", CATALOGUES)
def test_catalogues_as_people_save_them(base, name, tmp_path):
    content, path = CATALOGUES[name], tmp_path / name
    files = (
        {path: content} if isinstance(content, str) else {path / n: s for n, s in content.items()}
    )
    for file, text in files.items():
        file.parent.mkdir(exist_ok=True)
        file.write_text(text, "utf-16", newline="\r\n")
    filled = clustlm.fill(base, path, replace=True)
    assert members(filled, "$city") == {"paris": 1}
    assert members(clustlm.fill(base, path), "$contact") == normalised(
        SEEN["$contact"] | {"zed, jr": 3}
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "city\ta\ncontacts\tb\n",
            "line 2: the model has no slot 'contacts'. Its slots are city, contact",
        ),
        ("city\ta\t-1\n", "line 1: '-1' is not a weight"),
        ("city\ta\t1,000\n", "'1,000' is not a weight"),
        ("city;a;1.200\n", "line 1: the point in 1.200"),
        ("city,a\ncity,b, c\n", "line 2: 'c' is not a weight"),
        ("city\ta\ncity\tb\ncity\n", "line 3: not slot<TAB>phrase"),
        ("city\t<s>\n", "has no words"),
        ('{"city": [null]}', "None is not a phrase"),
        ("\n", "holds no phrases"),
    ],
)
def test_a_faulty_catalogue_is_refused(base, content, message, tmp_path):
    (tmp_path / "list").write_text(content)
    with pytest.raises(clustlm.ClustlmError, match=message):
        clustlm.fill(base, tmp_path / "list")


def test_a_broken_mark_and_an_adaptive_model_are_refused(base, tmp_path):
    (tmp_path / "text").write_text("call [anna](contact)\ncall [bob](contact\n")
    with pytest.raises(clustlm.ClustlmError, match=r"line 2: .* broken slot"):
        clustlm.read(tmp_path / "text", method="slots")
    adapted = clustlm.adapt(base, [COMMANDS], dev=[COMMANDS], method="cache")
    with pytest.raises(clustlm.ClustlmError, match="static model"):
        clustlm.fill(adapted, {"city": ["paris"]})


@pytest.mark.parametrize("method", ["word", "class"])
def test_a_word_of_any_arpa_file_is_a_slot(method, tmp_path):
    lines = ["call @NAME now", "call home", "@NAME calls"]
    classes = (
        {"@NAME": 0, "home": 0, "call": 1, "calls": 1, "now": 2} if method == "class" else None
    )
    clustlm.export(clustlm.train(lines, classes, method=method), tmp_path / "lm.arpa")
    model = clustlm.load(tmp_path / "lm.arpa")
    filled = clustlm.fill(model, {"@NAME": {"al": 1, "bo b": 3}})
    expected = model.score(["call @NAME now"])[0] + math.log(3 / 4)
    assert filled.score(["call bo b now"])[0] == pytest.approx(expected, abs=0.01)


def test_a_new_word_is_used_like_its_known_word():
    model = clustlm.train(TRAIN)
    count = int(model.vocabulary.counts[model.vocabulary.index["ship"]])
    wider = clustlm.add_words(model, {"zed": "ship", "new zed": ["cow", "ship"]}, count=2)
    old, new = (
        m.score_words([f"the old {w} sails"])[0] for m, w in ((model, "ship"), (wider, "zed"))
    )
    old[2] += math.log(2 / (count + 3))
    assert new == pytest.approx(old, abs=0.01) and "zed" not in model.vocabulary.words
    with pytest.raises(clustlm.ClustlmError, match="cannot be like 'shop'"):
        clustlm.add_words(model, {"zed": "shop"})


@pytest.mark.parametrize("with_classes", [False, True])
def test_examples_put_a_word_with_its_kind(with_classes):
    classes = clustlm.cluster(TRAIN, 8)
    model = clustlm.train(TRAIN, classes if with_classes else None)
    new = {"ship": "zed", "old": "very zab"}
    holding = (words for old in new for words in [s for s in TRAIN if old in s][:20])
    examples = [[new.get(word, word) for word in words] for words in holding]
    wider = clustlm.add_words(model, [*new.values(), "rare"], [*map(" ".join, examples)])
    for word, phrase in new.items():
        hosts = [own for own in model.vocabulary.words if phrase in members(wider, own)]
        assert Counter(classes[host] for host in hosts).most_common(1)[0][0] == classes[word]
    rare = [own for own in model.vocabulary.words if "rare" in members(wider, own)]
    if with_classes:  # the rarer half of the class that it is spelt like
        kind = classes.members()[classes.guess("rare")]
        assert rare and set(rare) <= set(kind[len(kind) // 2 :])
    else:
        assert min(map(model.vocabulary.index.get, rare)) > len(model.vocabulary) / 3


def test_listed_words_that_the_text_lacks_are_kept_or_named(tmp_path, caplog):
    classes = dict(clustlm.cluster(TRAIN, 6))
    (text := tmp_path / "text").write_text("\n".join(map(" ".join, TRAIN)))
    for given_text in (TRAIN, text, iter(TRAIN), clustlm.read(text).train):
        model = clustlm.train(given_text, classes | {"zed": classes["ship"]}, method="class")
        known, new = model.score_words(["the ship sails", "the zed sails"])
        assert "zed" in model.vocabulary.words and new[2:] == known[2:]
    assert "zed" in clustlm.train(text, classes | {"zed": 1}).vocabulary.words
    (tmp_path / "classes").write_text(
        "".join(f"{w}\t{g}\n" for w, g in (classes | {"zed": 1}).items())
    )
    clustlm.train(TRAIN, tmp_path / "classes")
    assert "1 word(s) outside the vocabulary, such as 'zed'" in caplog.text


def test_the_command_and_the_decoders(base, tmp_path):
    clustlm.save(base, tmp_path / "base")
    (tmp_path / "slots").write_text("contact\tzed al\n")
    (tmp_path / "like").write_text("ring\tcall\n")
    lists = ["--slots", tmp_path / "slots", "--like", tmp_path / "like"]
    shell("add", tmp_path / "base", "-o", tmp_path / "mine", *lists)
    filled = clustlm.add_words(clustlm.fill(base, {"contact": ["zed al"]}), {"ring": "call"})
    line = "ring zed al now"
    expected = filled.score([line])[0] / math.log(10)
    assert kenlm.Model(tmp_path / "mine").score(line) == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(kenlm.Model(filled))).score(line) == pytest.approx(expected)
    printed = shell("score", tmp_path / "mine", given=line.encode())
    assert float(printed.split()[0]) == pytest.approx(expected, abs=1e-5)

    pytest.importorskip("flashlight")
    labels = ["<pad>", "|", *"abcdefghijklmnopqrstuvwxyz"]
    (tmp_path / "labels.json").write_text(json.dumps(labels))
    np.savez(tmp_path / "x.npz", u=np.eye(len(labels))[[*map(labels.index, "ring|zed|al|")]])
    keys = [f"evaluation.test={tmp_path}/x.npz", f"evaluation.labels={tmp_path}/labels.json"]
    run(tmp_path / "run", "lm=file", f"lm.path={tmp_path}/mine", "evaluation=ctc", *keys)
    assert (tmp_path / "run/ctc/test.trn").read_text() == "ring zed al (u)\n"


def test_drawn_sentences_follow_the_model(base):
    filled = clustlm.fill(base, {})
    drawn = Counter(" ".join(s) for batch in filled.sampler(0).sentences(20_000, 30) for s in batch)
    for line, count in drawn.most_common(4):
        assert count / 20_000 == pytest.approx(math.exp(filled.score([line])[0]), rel=0.15)


def test_a_cut_history_may_start_inside_a_phrase(base):
    filled = clustlm.fill(base, {"contact": ["one two three four"]})
    *history, word = filled.vocabulary.encode(["three", "two", "four"])
    assert filled.probs_after(torch.tensor([history]).int(), word[None]) > 0.99


def test_a_filled_model_leaves_as_arpa_and_as_srilms_pair(base, tmp_path):
    filled = clustlm.add_words(clustlm.fill(base, {"city": ["7 old new york"]}), {"ring": "call"})
    lines = ["fly to 7 old new york now", "ring anna smith"]
    clustlm.export(filled, tmp_path / "plain.arpa", order=5, max_ngrams=20_000)
    assert clustlm.load(tmp_path / "plain.arpa").score(lines) == pytest.approx(
        filled.score(lines), rel=0.1
    )
    clustlm.export(filled, tmp_path / "pair.arpa", classes=True)
    assert "$city 0.25 7 old new york\n" in (tmp_path / "pair.classes").read_text()
    assert clustlm.load(tmp_path / "pair.arpa").score(lines) == pytest.approx(
        filled.score(lines), abs=0.02
    )
    kaldilm = pytest.importorskip("kaldilm")
    for name, word in (("plain", "york"), ("pair", "$city")):
        table = str(tmp_path / f"{name}.words")
        fst = kaldilm.arpa2fst(str(tmp_path / f"{name}.arpa"), write_symbol_table=table)
        number = dict(map(str.split, Path(table).read_text().splitlines()))[word]
        assert f"\t{number}\t{number}\t" in fst


def test_pocketsphinx_scores_the_classes_as_we_do(base, tmp_path):
    sphinx = pytest.importorskip("pocketsphinx")
    filled, path = clustlm.fill(base, {"city": ["san francisco", "zzxq"]}), tmp_path / "my lm.lmctl"
    found = clustlm.export(filled, path, dictionary=sphinx.Config()["dict"])
    assert found == {"classes": 2, "unpronounced": 1}
    decoder = sphinx.Decoder(
        lm=None, lmctl=str(path), lmname="clustlm", dict=f"{tmp_path}/my_lm.dict"
    )
    assert decoder.lookup_word("san_francisco:city") == "S AE N F R AE N S IH S K OW"
    theirs = decoder.get_lm("clustlm").prob(["san_francisco:city", "to", "fly"])
    ours = sum(filled.score_words(["fly to san francisco"])[0][2:4])
    assert decoder.get_logmath().log_to_ln(theirs) == pytest.approx(ours, abs=0.02)

    many = clustlm.train([f"a w{n}" for n in range(130)])
    with pytest.raises(clustlm.ClustlmError, match="at most 128"):
        clustlm.export(clustlm.fill(many, {f"w{n}": ["x", "y"] for n in range(129)}), path)


def test_a_class_model_with_slots_does_not_pass_its_perplexity_for_its_files(commands, tmp_path):
    text = clustlm.read(commands, method="slots")
    model = clustlm.train(text, clustlm.cluster(text, 3), method="class")
    found = clustlm.export(model, tmp_path / "lm.arpa", test=COMMANDS)
    assert found["ngrams"] and "perplexity" not in found


def test_the_command_refuses_classes_in_the_shells_own_words(toy_file, tmp_path):
    run(tmp_path / "run", f"data.train={toy_file}", "clusterer.num_classes=5", "lm=none")
    with pytest.raises(SystemExit, match="holds classes but no model"):
        shell("add", tmp_path / "run", "-o", tmp_path / "new", "--like", toy_file)
