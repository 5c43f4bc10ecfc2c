"""Every form of text gives the same answer at every entry point, raw or prepared."""

import csv
import gzip
import io
import json
import math
import os
from pathlib import Path

import pytest
import sentencepiece
import tokenizers

import clustlm
from clustlm.adapters import kenlm
from clustlm.text.words.prose import split_prose
from tests.support.cli import process, refusal, run, shell
from tests.support.texts import toy_sentences

RAW = [f"{' '.join(words).capitalize()}." for words in toy_sentences(count=12)]
RAW[3:6] = ["Mr. Lee's\fship sails, J. Cook said.", 'The\u2028cow said "Go!" twice.', "A café."]
HELD_OUT = RAW[:20]


class Frame:
    """As much of a pandas DataFrame as matters: iterating over it gives the columns' names."""

    def __init__(self, **columns):
        self.columns, self.cells = list(columns), columns

    def __iter__(self):
        return iter(self.columns)

    def __getitem__(self, name):
        return self.cells[name]


def saved(name, encode):
    def write(lines, folder):
        (folder / name).write_bytes(encode(lines))
        return folder / name

    return write


def text(lines):
    return "".join(f"{line}\n" for line in lines)


def table(lines):
    out = io.StringIO()
    csv.writer(out).writerows([("id", "text"), *enumerate(lines)])
    return out.getvalue().encode()


def treebank(lines):
    rows = (
        [f"{n}\t{w}\t_\tX\tX\t_\t0\t_\t_\t_" for n, w in enumerate(s.split(), 1)] for s in lines
    )
    return text(map(text, rows)).encode()


PIPED = {
    "file": saved("a.txt", lambda lines: text(lines).encode()),
    "Windows": saved("a.txt", lambda lines: text(lines).replace("\n", "\r\n").encode("utf-16")),
    "gzip": saved("a.gz", lambda lines: gzip.compress(text(lines).encode())),
}
FILES = PIPED | {
    "JSON": saved("a.jsonl", lambda lines: text(json.dumps({"text": s}) for s in lines).encode()),
    "treebank": saved("a.conllu", treebank),
    "table": saved("a.csv", table),
}
FORMS = FILES | {
    "list": lambda lines, _: lines,
    "words": lambda lines, _: [line.split() for line in lines],
    "string": lambda lines, _: text(lines),
    "open file": lambda lines, _: io.StringIO(text(lines)),
    "frame": lambda lines, _: Frame(id=range(len(lines)), text=lines),
    "records": lambda lines, _: [{"text": line} for line in lines],
    "paths": lambda lines, folder: [PIPED["file"](lines, folder)],
    "read": lambda lines, folder: clustlm.read(PIPED["file"](lines, folder)),
}


@pytest.fixture(scope="module", params=["plain", "lower", "prose", "sentencepiece", "bytes"])
def way(request, tmp_path_factory):
    """A saved model trained with some keys, those keys, and HELD_OUT as the model should see it."""
    folder, keys, prepared = tmp_path_factory.mktemp("way"), {}, HELD_OUT
    file = PIPED["file"](RAW, folder)
    if request.param != "plain":
        keys, prepared = {"lowercase": True}, [line.lower() for line in HELD_OUT]
    if request.param == "prose":
        keys, prepared = keys | {"tokenize": "prose"}, [split_prose(s).lower() for s in HELD_OUT]
    if request.param == "sentencepiece":
        options = {"model_prefix": folder / "p", "vocab_size": 70, "minloglevel": 2}
        sentencepiece.SentencePieceTrainer.train(input=file, **options)
        keys["tokenizer"] = tokenizer = sentencepiece.SentencePieceProcessor(f"{folder}/p.model")
        prepared = [" ".join(map(tokenizer.id_to_piece, tokenizer.encode(s))) for s in prepared]
    if request.param == "bytes":
        tokenizer = tokenizers.ByteLevelBPETokenizer()
        tokenizer.train_from_iterator(RAW, vocab_size=300, show_progress=False)
        keys["tokenizer"] = tokenizer
        prepared = [" ".join(tokenizer.encode(line).tokens) for line in prepared]
    data = clustlm.read(file, **keys)
    clustlm.save(clustlm.train(data), folder / "model")
    clustlm.export(clustlm.train(data), folder / "lm.arpa")
    return folder, data, prepared


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_model_reads_every_form_as_it_was_trained(way, form, tmp_path):
    folder, data, prepared = way
    model, literal = clustlm.load(folder / "model"), kenlm.Model(folder / "lm.arpa")
    expected = [literal.score(" ".join(line.split())) * math.log(10) for line in prepared]
    perplexity = model.perplexity([line.split() for line in prepared])
    classes = dict.fromkeys(model.vocabulary.words[1:], 0)
    weights = clustlm.train(data, classes, dev=prepared).weights.tolist()
    # A tokenizer of bytes sees the spaces of raw text, which a list of words no longer has.
    lacks_spaces = form in ("words", "treebank", "read") and "Ġthe" in model.vocabulary.words
    for lines in [prepared] if lacks_spaces else [HELD_OUT, prepared]:

        def given(lines=lines):
            return FORMS[form](lines, tmp_path)

        scores = model.score(given())
        assert scores == pytest.approx(expected, abs=1e-4)
        assert [*map(sum, model.score_words(given()))] == pytest.approx(scores)
        assert model.perplexity(given()) == pytest.approx(perplexity)
        found = clustlm.export(model, tmp_path / "lm.arpa", test=given())
        assert found["model_perplexity"] == pytest.approx(perplexity)
        assert clustlm.train(data, classes, dev=given()).weights.tolist() == pytest.approx(weights)
        if form in PIPED:
            rows = shell("score", folder / "model", given()).splitlines()
            totals = [float(row.split()[0]) * math.log(10) for row in rows]
            assert totals == pytest.approx(expected, abs=1e-4)
    if form in FILES:
        keys = [
            "lm=file",
            f"lm.path={folder}/model",
            f"data.test={FORMS[form](prepared if lacks_spaces else HELD_OUT, tmp_path)}",
        ]
        assert run(tmp_path / "run", *keys)["test_perplexity"] == pytest.approx(perplexity)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_trains_the_same(form, tmp_path):
    words = [line.split() for line in RAW]
    model, classes = clustlm.train(words), clustlm.cluster(words, 4)
    assert clustlm.train(FORMS[form](RAW, tmp_path)).score(RAW) == model.score(RAW)
    assert dict(clustlm.cluster(FORMS[form](RAW, tmp_path), 4)) == dict(classes)


def test_the_other_doors_prepare_raw_text_too(way):
    folder, _, prepared = way
    model = clustlm.load(folder / "model")
    raw, done = (clustlm.Corpus.from_sentences(s, model.vocabulary) for s in (HELD_OUT, prepared))
    assert raw.tokens.tolist() == done.tokens.tolist()
    assert model.next_words(HELD_OUT[0]) == model.next_words(prepared[0])
    assert model.score([HELD_OUT[0], prepared[0]]) == model.score(prepared[:1]) * 2
    stand_in, literal = kenlm.Model(folder / "model"), kenlm.Model(folder / "lm.arpa")
    assert stand_in.score(HELD_OUT[0]) == pytest.approx(literal.score(HELD_OUT[0]), abs=1e-4)


def test_a_line_of_several_sentences_gets_one_score(tmp_path):
    data = clustlm.read(PIPED["file"](RAW, tmp_path), tokenize="prose", lowercase=True)
    clustlm.save(model := clustlm.train(data), tmp_path / "model")
    line, apart = "The ship sails. A cow!", model.score(["the ship sails .", "a cow !"])
    assert model.score([line, ""]) == pytest.approx([sum(apart), *model.score([""])])
    assert shell("score", tmp_path / "model", given=line.encode()).split()[1] == "7"
    clustlm.save(classes := clustlm.cluster(data, 4), tmp_path / "classes")
    labels = shell("label", tmp_path / "classes", given=b"The ship.\n").split()
    assert labels == [str(classes[word]) for word in ("The", "ship", ".")]


def test_a_table_with_no_text_column_is_refused():
    for given in (Frame(a=["x"], b=["y"]), {"one": "a b", "two": "c d"}, [{"a": "b c"}]):
        with pytest.raises(clustlm.ClustlmError, match="none is called text"):
            clustlm.train(given)


def test_a_class_arpa_file_finds_its_classes_or_says_that_they_are_missing(tmp_path, caplog):
    model = clustlm.train(RAW, clustlm.cluster(RAW, 4), method="class")
    clustlm.export(model, arpa := tmp_path / "lm.arpa.gz")
    assert clustlm.load(arpa).score(RAW) == pytest.approx(model.score(RAW), abs=1e-4)
    total = float(shell("score", arpa, given=RAW[0].encode()).split()[0])
    assert total * math.log(10) == pytest.approx(model.score(RAW)[0], abs=1e-4)
    assert "WARNING" not in caplog.text
    next(tmp_path.glob("*.classes")).rename(tmp_path / "moved")
    clustlm.load(arpa)
    assert "lm.classes" in caplog.text
    clustlm.save(model, tmp_path / "saved")
    with pytest.raises(clustlm.ClustlmError, match="Leave the classes out"):
        clustlm.load(tmp_path / "saved", classes=tmp_path / "moved")


def test_a_list_of_word_classes_beside_a_word_model_is_not_its_classes(tmp_path):
    clustlm.export(model := clustlm.train(RAW), tmp_path / "lm.arpa")
    clustlm.export(clustlm.cluster(RAW, 4), tmp_path / "lm.classes", "mkcls")
    assert clustlm.load(tmp_path / "lm.arpa").score(RAW) == pytest.approx(
        model.score(RAW), abs=1e-4
    )


@pytest.mark.parametrize(
    "listed",
    [
        "A 0.9 x\nA 0.1 y\nB 0.2 y\nB 0.05 w\nB 0.75 z\n",
        "A x\nB y\nA y\nB z\nB w\n",
        '"x"\t"A"\n"y"\t"B"\n"z"\t"B"\n"w"\t"B"\n',
        '"word" "class"\n"1" "x" 1\n"2" "y" 2\n"3" "z" 2\n"4" "w" 2\n',
        ",word,class\n0,x,1\n1,y,2\n2,z,2\n3,w,2\n",
        "word\tcluster\nx\t1\ny\t2\nz\t2\nw\t2\n",
    ],
)
def test_every_door_gives_a_word_the_same_class(listed, tmp_path):
    (path := tmp_path / "classes").write_text(listed)
    labels = shell("label", path, given=b"x y z w").split()
    assert labels[0] != labels[1] == labels[2] == labels[3]
    for found in (
        clustlm.load(path),
        clustlm.cluster(["x x x x x y z w"], method="file", path=path),
    ):
        assert found["x"] != found["y"] == found["z"] == found["w"]


def test_counts_train_and_refit_as_their_text_does(tmp_path):
    train, dev = tmp_path / "train", tmp_path / "dev"
    train.write_text(text(RAW[20:]), "utf-8")
    dev.write_text(text(HELD_OUT), "utf-8")
    clustlm.export(train, counts := tmp_path / "a.counts", order=3)
    classes, data = clustlm.cluster(train, 4), clustlm.read(counts, method="counts")
    with pytest.raises(clustlm.ClustlmError, match="Give dev"):
        clustlm.train(data, classes)
    assert clustlm.train(data, classes, dev=dev).score(RAW) == clustlm.train(
        train, classes, dev=dev
    ).score(RAW)
    keys = [f"data.dev={dev}", f"data.test={dev}", "clusterer.num_classes=4", "refit=true"]
    run(tmp_path / "a", "data=counts", f"data.train={counts}", *keys)
    run(tmp_path / "b", f"data.train={train}", *keys)
    assert clustlm.load(tmp_path / "a").score(RAW) == clustlm.load(tmp_path / "b").score(RAW)


def test_a_compared_seed_is_checked(toy_file, tmp_path):
    assert "compare.x.seed=abc" in refusal(
        tmp_path, f"data.train={toy_file}", "+compare.x.seed=abc"
    )


@pytest.mark.parametrize("label", ["<s>", "[pad]", "a,b", "|", "{x}", "(a b)"])
def test_a_text_key_needs_only_the_shells_quotes(label, toy_file, tmp_path):
    run(tmp_path, f"data.train={toy_file}", "clusterer=none", "lm=word", f"label={label}")
    assert label in Path(tmp_path, ".hydra/config.yaml").read_text()


@pytest.mark.slow
def test_a_terminal_that_lacks_the_letters_gets_the_report_all_the_same(tmp_path):
    (tmp_path / "текст").write_text("кот спит\nпёс спит\nкот ест\n" * 3, "utf-8")
    keys = ["data.train=текст", "clusterer.num_classes=2", "lm=none", "hydra.run.dir=out"]
    done = process(*keys, cwd=tmp_path, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and "Report:" in done.stdout
    assert "спит" in (tmp_path / "out/report.md").read_text("utf-8")
