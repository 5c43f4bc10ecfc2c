"""Names as people type them: their forms, their lists, their pieces and their saves."""

import json
import math
import pickle
import shutil
import string

import numpy as np
import pytest
import sentencepiece
import tokenizers
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm import ClustlmError
from clustlm.adapters import kenlm
from clustlm.formats.catalogues import read_likenesses
from clustlm.formats.ctc import read_labels
from clustlm.formats.structure import read_structure
from clustlm.lm.new_words.phrases import phrases_of, unspelt
from clustlm.text.words.forms import Alphabet
from tests.support.cli import run, shell
from tests.support.outside import undo_install_afterwards

COMMANDS = [
    "call [anna smith](contact) now",
    "call [bob](contact)",
    "[bob](contact)'s phone",
    "text [carl](contact), please",
    "fly to [new york](city) now",
    "i will play some music",
] * 4
TYPED = "slot,phrase,spoken\ncontact,Zoë,\ncontact,Jean-Luc,\ncontact,Will,\n"
TYPED += "contact,Dr. Lee,doctor lee|dee ar lee\ncity,Area 51,\n"
LABELS = ["<pad>", "|", *string.ascii_uppercase]


def trained(folder, lines=COMMANDS, **keys):
    (folder / "commands.txt").write_text("\n".join(lines), "utf-8")
    return clustlm.train(clustlm.read(folder / "commands.txt", method="slots", **keys))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds `base`, and `mine`, which is filled from `typed.csv`."""
    clustlm.save(trained(folder := tmp_path_factory.mktemp("names")), folder / "base")
    (folder / "typed.csv").write_text(TYPED, "utf-8")
    shell("add", folder / "base", "-o", folder / "mine", "--slots", folder / "typed.csv")
    (folder / "labels.json").write_text(json.dumps(LABELS))
    return folder


@pytest.fixture(scope="module")
def mine(folder):
    return clustlm.load(folder / "mine")


def frames(said, heard, labels=LABELS):
    """Log-probabilities that prefer `heard` a little to `said`."""
    table = np.full((2 * len(said) + 2, len(labels)), 1e-6)
    table[1::2, 0] = 1
    for row, right, wrong in zip(table[::2], f"{said}|", f"{heard}|", strict=True):
        row[labels.index(right)] += 0.45
        row[labels.index(wrong)] += 0.55
    return np.log(table / table.sum(1, keepdims=True)).astype(np.float32)


def decoded(tmp_path, model, labels, table, *keys):
    pytest.importorskip("flashlight")
    np.savez(tmp_path / "x.npz", u=table)
    given = (f"evaluation.test={tmp_path}/x.npz", f"evaluation.labels={labels}", *keys)
    found = run(tmp_path / "out", "lm=file", f"lm.path={model}", "evaluation=ctc", *given)
    return found, {p.name: p.read_text("utf-8") for p in (tmp_path / "out/ctc").iterdir()}


@pytest.mark.parametrize(
    ("typed", "folded"),
    [
        ("Zoë Jean‐Luc", "ZOE JEAN LUC"),
        ("Dr. J.R. O’Neil", "DR J R O'NEIL"),
        ("Søren Łaß-Æbelø", "SOREN LASS AEBELO"),
        ("Jose\u0301 Núñez", "JOSE NUÑEZ"),
        ("R&B 7 李", "R&B 7 李"),
        ("!!!", "!!!"),
    ],
)
def test_a_phrase_is_folded_to_an_alphabet(typed, folded):
    assert Alphabet(string.ascii_uppercase + "'Ñ", str.upper).fold(typed) == folded


def test_a_phrases_spoken_forms_share_its_count(mine):
    shares = {p.text: (p.written, p.prob) for p in phrases_of(mine) if p.slot == "$contact"}
    one = shares["zoe"][1]
    assert shares["jean luc"] == ("Jean-Luc", one) and shares["bob"] == (
        None,
        pytest.approx(8 * one),
    )
    assert shares["doctor lee"] == shares["dee ar lee"] == ("Dr. Lee", pytest.approx(one / 2))
    typed = ["call Jean-Luc now", "call [Dr. Lee](contact)"]
    assert mine.score(typed) == mine.score(["call jean luc now", "call doctor lee"])
    assert mine.perplexity(typed) == mine.perplexity(["call jean luc now", "call doctor lee"])


@pytest.mark.parametrize(
    ("heard", "written", "marked"),
    [
        ("CALL ZOE NOW", "CALL Zoë NOW", "CALL [Zoë](contact) NOW"),
        ("Call Jean Luc.", "Call Jean-Luc.", "Call [Jean-Luc](contact)."),
        ("call doctor_lee:contact", "call Dr. Lee", "call [Dr. Lee](contact)"),
        ("call will", "call Will", "call [Will](contact)"),
        ("i will play some music", None, None),
        ("fly to new york zzz", None, "fly to [new york](city) zzz"),
        ("", None, None),
    ],
)
def test_a_transcript_is_given_back_as_typed(mine, heard, written, marked):
    assert clustlm.as_written(mine, heard) == (written or heard)
    assert clustlm.as_written(mine, heard, slots=True) == (marked or heard)


def test_the_way_a_name_is_saved_does_not_matter(folder):
    mine = clustlm.fill(clustlm.load(folder / "base"), {"contact": ["Zoe\u0308\u00a0Lee"]})
    assert clustlm.as_written(mine, "call zoe lee") == "call Zoë Lee"


def test_a_removed_phrase_leaves_no_trace(mine, tmp_path):
    for how in ({"contact": {"Zoë": 0}}, False), ({"contact": ["al"]}, True):
        clustlm.save(clustlm.fill(mine, how[0], replace=how[1]), tmp_path / "lm")
        assert '"zo' not in (tmp_path / "lm/model.json").read_text().lower()


def test_a_second_fill_keeps_small_weights(mine):
    once = clustlm.fill(mine, {"contact": {"dora": 5e-10}})
    assert "dora" in clustlm.fill(once, {"contact": ["zed"]}).vocabulary.index


@pytest.mark.parametrize("reference", ["CALL JEAN LUC", "call Jean-Luc"])
def test_a_run_writes_the_typed_form_and_lists_what_it_cannot_spell(folder, tmp_path, reference):
    (tmp_path / "ref").write_text(f"{reference} (u)\n")
    table, said = (
        frames("CALL|JEAN|LUC", "CALL|JEAN|LUK"),
        f"evaluation.test_references={tmp_path}/ref",
    )
    found, files = decoded(tmp_path, folder / "mine", folder / "labels.json", table, said)
    assert files["test.trn"] == "call Jean-Luc (u)\n" and files["unspelt.txt"] == "Area 51\n"
    assert files["test.slots.trn"] == "call [Jean-Luc](contact) (u)\n"
    assert (found["wer"]["decoded"], found["outside_lexicon"], found["unspelt_phrases"]) == (
        0,
        0,
        1,
    )


def test_pyctcdecode_takes_another_case_and_alphabet(tmp_path, monkeypatch, caplog):
    undo_install_afterwards(monkeypatch)
    model = clustlm.fill(trained(tmp_path, [*COMMANDS, "noël"]), {"contact": ["Zoë", "R2"]})
    assert "zoë" in model.vocabulary.index  # the model has that letter, and the labels do not
    decoder = kenlm.build_ctcdecoder(LABELS, model, alpha=1.0)
    assert (heard := decoder.decode(frames("CALL|ZOE", "CALL|SOE"))) == "CALL ZOE"
    assert clustlm.as_written(model, heard) == "CALL Zoë"
    assert "cannot spell 1 phrase(s), such as 'R2'" in caplog.text
    assert "ZOE" in pickle.loads(pickle.dumps(decoder._language_model._kenlm_model))


def test_neither_weights_nor_a_files_form_decide_the_kind_of_model(folder, mine, tmp_path):
    clustlm.save(clustlm.fill(mine, {"city": {"bergen": 1e6, "7": 1e9}}), tmp_path / "heavy")
    letters = [" ".join(line.replace(" ", "|")) for line in [*["play some music"] * 9, "1 2 3 4 5"]]
    clustlm.export(clustlm.train(letters, order=4), tmp_path / "letters.arpa")
    table, labels = frames("PLAY|SOME|MUSIC", "PLEI|SUME|MUZIC"), folder / "labels.json"
    for model, kind in (("heavy", "words"), ("letters.arpa", "labels")):
        assert (
            decoded(tmp_path, tmp_path / model, labels, table)[1]["test.trn"].lower()
            == "play some music (u)\n"
        )
        assert f"a model of {kind}" in (tmp_path / "out/report.md").read_text()
    decoded(tmp_path, tmp_path / "heavy", labels, table, "evaluation.model_of=labels")
    assert "a model of labels" in (tmp_path / "out/report.md").read_text()


def test_pocketsphinx_gets_every_pronunciation_and_a_list_of_the_missing(tmp_path, caplog):
    (tmp_path / "dict").write_text("dr D R AY V\ndr(2) D AA K T ER\nlee L IY\nlee(2) L EY\n")
    model = clustlm.fill(trained(tmp_path), {"contact": ["Dr. Lée", "Kwame Lee"]})
    clustlm.export(model, tmp_path / "lm.lmctl", dictionary=str(tmp_path / "dict"))
    ways = [line.split(maxsplit=1)[1] for line in (tmp_path / "lm.dict").read_text().splitlines()]
    assert ways == [f"{a} {b}" for a in ("D R AY V", "D AA K T ER") for b in ("L IY", "L EY")]
    missing = (tmp_path / "lm.missing").read_text().split()
    assert "kwame" in missing and "lee" not in missing and "lm.missing" in caplog.text
    assert "two words of history" not in caplog.text
    clustlm.export(clustlm.train(COMMANDS, order=4), tmp_path / "lm.lmctl")
    assert "two words of history" in caplog.text


def test_plain_arpa_has_the_phrases_that_training_met(folder, tmp_path):
    clustlm.export(clustlm.load(folder / "base"), tmp_path / "lm.arpa")
    for text in (shell("arpa", folder / "base"), (tmp_path / "lm.arpa").read_text()):
        assert "anna smith" in text and "$contact" not in text


def test_add_counts_only_the_new_words(folder, tmp_path, capsys):
    (tmp_path / "list").write_text("contact\tzed smith\n")
    shell("add", folder / "base", "-o", tmp_path / "new", "--slots", tmp_path / "list")
    assert ", 1 of them new" in capsys.readouterr().err


@pytest.fixture(params=["sentencepiece", "bytes", "wordpiece"])
def tokenizer(request, tmp_path):
    """A tokenizer, and a function that cuts a line with it alone."""
    text = [line.translate(str.maketrans("[]()", "    ")) for line in COMMANDS] + [string.printable]
    if request.param == "sentencepiece":
        options = {"model_prefix": str(tmp_path / "sp"), "vocab_size": 120, "minloglevel": 2}
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(text), character_coverage=1, hard_vocab_limit=False, **options
        )
        made = sentencepiece.SentencePieceProcessor(str(tmp_path / "sp.model"))
        return made, lambda line: made.encode(line, out_type=str)
    is_bytes = request.param == "bytes"
    made = tokenizers.ByteLevelBPETokenizer() if is_bytes else tokenizers.BertWordPieceTokenizer()
    made.train_from_iterator(text, 320, show_progress=False)
    return made, lambda line: made.encode(line, add_special_tokens=False).tokens


def test_slots_stay_whole_among_pieces_and_phrases_are_cut_as_in_a_sentence(tokenizer, tmp_path):
    made, cut = tokenizer
    clustlm.save(trained(tmp_path, tokenizer=made), tmp_path / "base")
    base = clustlm.load(tmp_path / "base")
    assert base.vocabulary.counts[base.vocabulary.index["$contact"]] == 16
    assert base.score(["call [x](contact) now"]) == base.score(["call $contact now"])
    mine = clustlm.fill(base, {"contact": ["Jean-Luc Picard"]})
    line = "text jean-luc picard, please"
    tokens = clustlm.Corpus.from_sentences([line], mine.vocabulary).tokens
    assert [mine.vocabulary.words[token] for token in tokens[:-1]] == cut(line)
    expected = base.score(["text [x](contact), please"])[0] + math.log(0.5 / 17)
    assert mine.score([line]) == [pytest.approx(expected, abs=0.05)]
    assert clustlm.as_written(mine, line, slots=True) == "text [Jean-Luc Picard](contact), please"
    wider = clustlm.add_words(mine, ["quiz"])
    assert cut("call quiz")[len(cut("call")) :] in [phrase.words for phrase in phrases_of(wider)]
    assert "Quiz" in {
        p.written for p in phrases_of(clustlm.add_words(mine, ["Quiz"], ["call Quiz now"]))
    }
    is_bytes = "Ġ" in "".join(cut("a b"))
    assert unspelt(clustlm.fill(base, {"contact": ["李明"]}), bool) == ["李明"] * (not is_bytes)
    with pytest.raises(ClustlmError, match="broken slot"):
        trained(tmp_path, ["call [bob](contact"], tokenizer=made)


@pytest.mark.parametrize(
    ("tokenize", "line", "tokens"),
    [
        ("prose", "Call [Dr. Lee](contact), now. Bye!", "Call $contact , now . </s> Bye !"),
        ("characters", "给[李明](contact)打电话", "给 $contact 打 电 话"),
    ],
)
def test_slots_stay_whole_in_prose_and_characters(tmp_path, tokenize, line, tokens):
    base = trained(tmp_path, [line] * 3, tokenize=tokenize)
    ids = clustlm.Corpus.from_sentences([line], base.vocabulary).tokens[:-1]
    assert " ".join(base.vocabulary.words[token] for token in ids) == tokens
    assert clustlm.fill(base, {}).score([line]) == pytest.approx(base.score([line]), abs=0.02)


def test_pieces_in_both_cases_take_a_name_as_typed_and_as_a_recogniser_may_write_it(tmp_path):
    (made := tokenizers.ByteLevelBPETokenizer()).train_from_iterator(
        COMMANDS, 320, show_progress=False
    )
    base = trained(tmp_path, [*map(str.capitalize, COMMANDS)], tokenizer=made)
    mine = clustlm.fill(base, {"contact": ["Zoë", "josé"]}, replace=True)
    found = {p.text: p.written for p in phrases_of(mine) if p.slot == "$contact"}
    assert found == dict.fromkeys(("Zoë", "Zoe"), "Zoë") | dict.fromkeys(
        ("josé", "jose", "José", "Jose"), "josé"
    )
    left = phrases_of(clustlm.fill(mine, {"contact": {"josé": 0}}))
    assert {p.text for p in left if p.slot == "$contact"} == {"Zoë", "Zoe"}


def test_a_stray_bracket_is_text(tmp_path):
    model = trained(tmp_path, [*COMMANDS, "see [ " + "word " * 200_000])  # it must take linear time
    assert "[" in model.vocabulary.index


def test_generate_takes_a_filled_model_and_ends_on_any_end_token(tmp_path):
    transformers = pytest.importorskip("transformers")
    from clustlm.adapters.transformers import LogitsProcessor

    made, specials = tokenizers.ByteLevelBPETokenizer(), ["<eos>", "<end_of_turn>", "<stop>", "<x>"]
    made.train_from_iterator(COMMANDS, 320, show_progress=False, special_tokens=specials)
    fast = transformers.PreTrainedTokenizerFast(tokenizer_object=made._tokenizer, eos_token="<eos>")
    mine = clustlm.fill(trained(tmp_path, tokenizer=fast), {"contact": ["zed"]})
    processor, ids = LogitsProcessor(mine, fast, 1.0, eos_token_id=[2]), fast.encode("call zed")
    expected = mine.score_words(["call zed"])[0]

    def added(row):
        return processor(torch.tensor([row]), torch.zeros(1, len(fast)))[0]

    assert float(added(ids[:-1])[ids[-1]]) == pytest.approx(expected[-2], abs=1e-4)
    assert added([*ids, 3])[:3].tolist() == pytest.approx([expected[-1]] * 3, abs=1e-4)


@pytest.mark.parametrize(
    ("content", "weight"),
    [
        ("# new genres\njazz,music\nacid rock,music\n", math.nan),
        ("jazz;music;2\nacid rock;music;2\n", 2),
        ("My words\nWeight\tLike\tWord\n2\tmusic\tjazz\n2\tmusic\tacid rock\n", 2),
        ("jazz\tmusic :3.5\nacid rock\tmusic\n", math.nan),
        ('[{"phrase": "jazz", "like": "music", "weight": 2}, ["acid rock", "music", 2]]', 2),
    ],
)
def test_a_list_of_likenesses_is_read_as_a_catalogue_is(tmp_path, content, weight):
    (tmp_path / "list").write_text(content)
    found = read_likenesses(tmp_path / "list")
    assert {phrase: like.hosts for phrase, like in found.items()} == dict.fromkeys(
        ("jazz", "acid rock"), ("music",)
    )
    assert [like.weight for like in found.values()] == pytest.approx([weight] * 2, nan_ok=True)


@pytest.mark.parametrize(
    ("content", "phrases"),
    [
        ("zorbit lamp :3.5\nquillo :2.0\nmarnex\n", ["zorbit lamp", "quillo", "marnex"]),
        ("zorbit:2.0\nquillo :2 #0.6\nmarnex,music\n", ["zorbit", "quillo", "marnex"]),
        ("zorbit 20\nquillo 35\n", ["zorbit", "quillo"]),
        ("zorbit\t20\nroute 66\t1\n", ["zorbit", "route 66"]),
        ("apollo 13\n#tag\nearth, wind\n", ["apollo 13", "#tag", "earth, wind"]),
    ],
)
def test_a_hotwords_score_is_never_a_word(tmp_path, content, phrases):
    (tmp_path / "list").write_text(content)
    assert [*read_likenesses(tmp_path / "list")] == phrases


def test_a_weight_in_that_list_is_a_count(mine, tmp_path):
    (tmp_path / "list").write_text("Jazz\tMusic\t12\nrock\tmusic\n")
    wider = clustlm.add_words(mine, tmp_path / "list", count=3)
    assert wider.vocabulary.counts[wider.vocabulary.encode(["jazz", "rock"])].tolist() == [12, 3]
    assert clustlm.as_written(wider, "play some jazz", slots=True) == "play some Jazz"


RASA = "nlu:\n- intent: ring\n  examples: |\n    - ring [omar](contact)\n    - ring [al](contact)\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (RASA, "Rasa's"),
        ("hall\n(back yard | garden):area\n", "line 2: has Rhasspy's"),
        ("x " * 6_000_000, "over 10,000,000 characters"),
        ("x " * 20_000, "over 20,000 characters"),
    ],
    ids=range(4),
)
def test_a_list_in_another_syntax_is_named(mine, tmp_path, content, message):
    (tmp_path / "list").write_text(content)
    with pytest.raises(ClustlmError, match=message):
        clustlm.fill(mine, {"city": tmp_path / "list"})


@pytest.mark.parametrize(
    ("content", "is_named"),
    [
        ("cellar:area_cellar\n[upper] loft\n", True),
        ("(hall | porch)\nloft\n", True),
        ("Help [Live]\nRe:Zero\nNieR:Automata\nlove (live | 1999)\n", False),
    ],
)
def test_what_may_be_rhasspys_syntax_is_named_but_titles_are_not(
    mine, tmp_path, caplog, content, is_named
):
    (tmp_path / "list").write_text(content)
    clustlm.fill(mine, {"city": tmp_path / "list"})
    assert ("Rhasspy" in caplog.text) == is_named


def test_a_phrase_is_reweighted_and_removed_by_its_typed_name(mine):
    heavier, without = (clustlm.fill(mine, {"contact": {"Dr. Lee": n}}) for n in (50, 0))
    counts = heavier.vocabulary.counts[heavier.vocabulary.encode(["doctor", "dee"])]
    assert (
        counts.tolist() == [25, 25]
        and heavier.vocabulary.index.keys() == mine.vocabulary.index.keys()
    )
    assert "doctor" not in without.vocabulary.index


def test_marks_and_vowel_signs_stay_where_they_are(tmp_path):
    typed = ["(Work) Bob", "#1 Dad", "C++", "C#", "Al Jr.", "Jean-Luc"]
    spoken = [{"phrase": "Reena", "spoken": "रीना"}, {"phrase": "Rana", "spoken": "राना"}]
    mine = clustlm.fill(trained(tmp_path), {"contact": [*typed, *spoken]})
    for line in (*(f"call {name}" for name in typed), "call Jean. Luc is out.", "call रानी"):
        assert clustlm.as_written(mine, line) == line
    assert [clustlm.as_written(mine, f"call {s['spoken']}") for s in spoken] == [
        "call Reena",
        "call Rana",
    ]


def test_only_what_a_recogniser_needs_is_folded(tmp_path):
    lines = [*COMMANDS, " ".join(a + b for a in "abcdefghijkl" for b in "mnopqrstuvwxyz")]
    terms = ["3.14", "node.js", "E-mail", "café", "Dr. J.R."]
    plain = clustlm.add_words(clustlm.train(lines[-1:]), terms)
    assert {p.text for p in phrases_of(plain)} == {*map(str.lower, terms)}
    mine = clustlm.fill(trained(tmp_path, lines), {"contact": terms}, replace=True)
    found = {p.text for p in phrases_of(mine) if p.slot == "$contact"}
    assert found == {"3.14", "node.js", "e mail", "cafe", "dr j r"}


@pytest.mark.parametrize("keys", [{"tokenize": "prose"}, {"lowercase": True}])
def test_typed_names_are_scored_in_any_case_and_before_punctuation(tmp_path, keys):
    mine = clustlm.fill(trained(tmp_path, **keys), {"contact": ["Zoë"]})
    end = "," * ("tokenize" in keys)
    assert mine.score([f"call Zoë{end}", "call zoë"]) == mine.score([f"call zoe{end}", "call zoe"])


def test_rasas_file_as_training_text_is_named(tmp_path, caplog):
    trained(tmp_path, [RASA])
    assert "Rasa's training data" in caplog.text


EDITS = st.dictionaries(
    st.sampled_from(["Zoë", "bob", "carl", "Al B"]), st.sampled_from([0, 1, 2.5])
)


@given(st.sampled_from(["base", "mine"]), EDITS, st.booleans(), st.booleans())
def test_phrases_alone_give_the_whole_model_again(folder, tmp_path, name, edits, replace, adds):
    filled = clustlm.fill(clustlm.load(folder / name), {"contact": edits}, replace=replace)
    filled = clustlm.add_words(filled, {"Ring": "call"}) if adds else filled
    clustlm.save(filled, tmp_path / "few", base=folder / name)
    again, lines = (
        clustlm.load(tmp_path / "few"),
        ["ring zoe", "call bob", "call al b", "call will"],
    )
    assert again.vocabulary.words == filled.vocabulary.words
    assert again.score(lines) == pytest.approx(filled.score(lines), rel=1e-12)
    for line in lines:
        assert clustlm.as_written(again, line) == clustlm.as_written(filled, line)


def test_users_share_a_base_that_must_not_change(folder, mine, tmp_path):
    base = shutil.copytree(folder / "base", tmp_path / "a/base")
    for source, user in (("base", "one"), ("one", "two")):
        how = ("-o", tmp_path / "a" / user, "--slots", folder / "typed.csv", "--phrases-only")
        shell("add", tmp_path / "a" / source, *how)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    one, two = (clustlm.load(moved / user) for user in ("one", "two"))
    assert one.inner is two.inner and two.score(["call zoe"]) == mine.score(["call zoe"])
    assert shell("score", moved / "one", given=b"call zoe") == shell(
        "score", folder / "mine", given=b"call zoe"
    )
    assert "ngram" not in {made["kind"] for made in read_structure(moved / "one")["objects"]}
    with pytest.raises(ClustlmError, match="also an input"):
        clustlm.save(one, moved / "base", base=moved / "base")
    clustlm.save(trained(tmp_path, COMMANDS[1:]), base := moved / "base")
    with pytest.raises(ClustlmError, match="not filled from this one"):
        clustlm.save(one, tmp_path / "three", base=base)
    with pytest.raises(ClustlmError, match=r"base .* has changed"):
        clustlm.load(moved / "one")


def test_only_what_needs_format_3_is_saved_in_it(folder, tmp_path):
    clustlm.save(clustlm.fill(clustlm.load(folder / "base"), {"contact": ["zed"]}), tmp_path / "lm")
    assert "forms" not in (tmp_path / "lm/model.json").read_text()
    assert [read_structure(path)["version"] for path in (tmp_path / "lm", folder / "mine")] == [
        2,
        3,
    ]


@pytest.mark.parametrize("lines", ["| 9\nA 5\nB 3\nmadeupword0000 0\n", "| 9\nA 3\nB 5\n"])
def test_fairseqs_labels_are_read_in_their_order(tmp_path, lines):
    (tmp_path / "dict").write_text(lines)
    expected = ("<s>", "<pad>", "</s>", "<unk>", *lines.split()[::2])
    assert read_labels(str(tmp_path / "dict"), "<s>").names == expected


def test_hugging_faces_labels(tmp_path):
    english = {"<pad>": 0, "/": 1, "a": 2, "b": 3}
    for name, content in {
        "vocab.json": {"deu": {"<pad>": 0, "ä": 1}, "eng": english},
        "added_tokens.json": {"<s>": 4, "</s>": 5},
        "tokenizer_config.json": {"word_delimiter_token": "/"},
    }.items():
        (tmp_path / name).write_text(json.dumps(content))
    np.save(tmp_path / "u.npy", np.eye(4)[[0, 2, 1, 3]])
    labels = read_labels(str(tmp_path / "vocab.json"), None, tmp_path / "u.npy", None, "eng")
    assert labels.names == (*english,) and labels.spell(np.array([0, 2, 1, 3])) == "a b"
    with pytest.raises(ClustlmError, match=r"evaluation\.language to one of them: deu, eng"):
        read_labels(str(tmp_path / "vocab.json"))
