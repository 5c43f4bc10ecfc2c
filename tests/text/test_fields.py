"""Text with more than words in it reads as its clean form, or says what would make it."""

import csv
import io
import json

import pytest

import clustlm
from clustlm import ClustlmError
from clustlm.data import sources
from tests.support.cli import run, shell
from tests.support.reading import documents_of, read_all

CLEAN = ["the red boat stops", 'he said , "go on" twice', "a café ; it turns", "the kite drifts"]
NUMBERED = list(enumerate(CLEAN))


def table(rows, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(rows)
    return text.getvalue()


def lines(items):
    return "".join(f"{item}\n" for item in items)


FOUND = {
    "json lines": lines(json.dumps({"id": i, "text": s}) for i, s in NUMBERED),
    "json list": json.dumps([{"sentence": s} for s in CLEAN], indent=1),
    "csv": table([("id", "text"), *NUMBERED]),
    "pandas": table([("", "Text", "label"), *((i, s, "x y") for i, s in NUMBERED)]),
    "semicolons": table([("id", "transcript"), *NUMBERED], delimiter=";"),
    "tsv": lines(["path\tsentence\tage", *(f"{i}.mp3\t{s}\t" for i, s in NUMBERED)]),
    "r": table([("Duration (s)", "text"), *NUMBERED], delimiter="\t", quoting=csv.QUOTE_ALL),
    "quoted tsv": table([("id", "text"), *NUMBERED], delimiter="\t"),
}
CHOSEN = {
    "kaldi": (lines(f"spk1-{i:04} {s}" for i, s in NUMBERED), "2-", "data.field=2-"),
    "fasttext": (lines(f"__label__a {s}" for s in CLEAN), "2-", "data.field=2-"),
    "labels": (lines(f"pos\t{s}" for s in CLEAN), "2", "data.field"),
    "no header": (table(NUMBERED), "2", "data.field"),
    "other name": (table([("id", "review"), *NUMBERED]), "review", "data.field"),
}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "input").write_bytes(text.encode())
        return tmp_path / "input"

    return write


@pytest.mark.parametrize("name", FOUND)
def test_a_field_called_text_is_found(name, file):
    assert documents_of(read_all(file(FOUND[name]))) == [CLEAN]


@pytest.mark.parametrize("name", CHOSEN)
def test_a_doubtful_file_is_kept_with_a_warning_and_the_key_settles_it(name, file, caplog):
    text, field, advice = CHOSEN[name]
    assert documents_of(read_all(file(text), field=field)) == [CLEAN] and not caplog.text
    whole = documents_of(read_all(file(text), field="all"))
    assert whole != [CLEAN] and not caplog.text
    assert documents_of(read_all(file(text))) == whole and advice in caplog.text


@pytest.mark.parametrize(
    ("name", "text"), [("a.csv", table([["text"], *zip(CLEAN)])), ("a.json", json.dumps(CLEAN))]
)
def test_a_table_or_a_list_of_nothing_but_text(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert documents_of(read_all(tmp_path / name)) == [CLEAN]


def test_json_without_a_text_field_is_refused_with_its_fields(file):
    path = file(lines(json.dumps({"id": "a", "pair": {"en": s, "de": "x"}}) for s in CLEAN))
    with pytest.raises(ClustlmError, match=r"line 1.*data.field to one of id, pair"):
        read_all(path)
    assert documents_of(read_all(path, field="pair.en")) == [CLEAN]


@pytest.mark.parametrize(
    "text",
    [
        lines(CLEAN),
        "Yes, text, you said\nNo, sir, never\nOh, well, then\n",
        "the\ttext\nis\tin\ttabs\nand\tnot\tin\tcolumns\n",
        "1 2 3\n4 5 6\n1 2 9\n",
        "a\tb\tc\nd\te\tf\ng\th\ti\n",
        "Content, at last\nThe way is long, the day is old\nI go, I sing\n\nChorus\nCome, now\n",
        "Text,and more\nIt rained, we stayed\nIt cleared, we left\n",
        "# Errors\n\n| Code | Text |\n|---|---|\n| 1 | no file |\n| 2 | no room |\n",
        "Content\tPage\nThe start\t1\nThe end\t9\nIt began at dawn\n",
        "天气很好,我们去公园。\n他说,明天下雨。\n饭好了,快来。\n",
        "1999 was wet .\n2000 was dry .\n2001 was both .\n",
        "1st came Ann .\n3.5 is a number .\nB52 is a plane .\n",
        "I AM\nYOU ARE\n\nHE IS\nWE ARE\n",
    ],
)
def test_plain_text_is_left_alone(text, file, caplog):
    assert documents_of(read_all(file(text))) == documents_of(read_all(file(text), field="all"))
    assert not caplog.text


WORDS = [[("The", "DT"), ("#", "#"), ("boat", "NN")], [("it", "PRP"), ("stops", "VBZ")]] * 2
COLUMNS = {
    2000: ("", "{w} {t} B-NP"),
    2003: ("-DOCSTART- -X- -X- O\n\n", "{w} {t} I-NP O"),
    2006: ("", "{n}\t{w}\t_\tX\t{t}\t_\t0\tROOT\t_\t_"),
    2009: ("", "{n}\t{w}\tx\tx\t{t}\tY\t_\t_\t0\t0\tA\tA\t_\t_"),
    "numbered": ("# a comment\n", "{n} {w} {t} B-NP"),
    2012: ("#begin document (a/b); part 000\n", "a/b   0   {n}   {w}   {t}   *   -   -"),
}


def words_and_tags(corpus):
    tags = corpus.factors["tag"]
    pairs = zip(corpus.tokens.tolist(), tags.values.tolist(), strict=True)
    return [(corpus.vocabulary.words[word], tags.names[tag]) for word, tag in pairs]


EXPECTED = [pair for sentence in WORDS for pair in (*sentence, ("</s>", "</s>"))]


@pytest.mark.parametrize("year", COLUMNS)
def test_the_columns_of_each_conll_task(year, file, caplog):
    head, row = COLUMNS[year]
    rows = (lines(row.format(n=n, w=w, t=t) for n, (w, t) in enumerate(s, 1)) for s in WORDS)
    path = file(head + lines(rows))
    assert words_and_tags(read_all(path, sources.conll)) == EXPECTED
    read_all(path)
    assert "looks like data=conll" in caplog.text


@pytest.mark.parametrize(
    ("token", "keys"),
    [
        ("{}|{}", {}),
        ("{}_{}", {}),
        ("{}|x|{}", {}),
        ("{}|{}|x", {"tag_column": 2}),
        ("{}+{}", {"separator": "+"}),
    ],
)
def test_other_separators_of_tags(token, keys, file):
    path = file(lines(" ".join(token.format(*pair) for pair in s) for s in WORDS))
    assert words_and_tags(read_all(path, sources.tagged, **keys)) == EXPECTED


LISTED = ["the", "red", "boat"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("words.txt", "<eps> 0\n<UNK> 1\nthe 2\nred 3\nboat 4\n#0 5\n<s> 6\n</s> 7\n"),
        ("counts", "     12 the\n      3 red\n      1 boat\n"),
        ("words.csv", "word,count\nthe,12\nred,3\nboat,1\n"),
        ("excel.csv", "sep=;\nthe;12\nred;3\nboat;1\n"),
        ("pandas.csv", ",word\n0,the\n1,red\n2,boat\n"),
        ("r.txt", '"the" 1\n"red" 2\n"boat" 3\n'),
        ("several.txt", "the red\nboat\n"),
        ("lexicon.txt", "the a a a a\nred a a a\nboat a a\n"),
        ("sheet.csv", "the,\nred,\nboat,\n"),
        ("vocab.json", '{"the": 0, "red": 1, "boat": 2}'),
    ],
)
def test_a_vocabulary_in_any_layout(name, text, file, tmp_path):
    (tmp_path / name).write_text(text)
    words = clustlm.read(file(lines(CLEAN)), vocabulary=tmp_path / name).vocabulary.words
    assert sorted(words) == sorted(["</s>", "<unk>", *LISTED])


@pytest.mark.parametrize(
    ("train", "test", "advice"),
    [
        ("the dog saw the cat", "The Dog saw the cat", "data.lowercase=true"),
        ("THE DOG SAW IT", "the dog saw it", "in capitals"),
        ("the dog saw it .", "the dog saw it.", "data.tokenize=prose"),
        ("the dog saw it .", "The dog saw It.", "prose data.lowercase=true"),
        ("it isn't fine", "it isn’t ﬁne", "NFKC"),
        ("▁the ▁dog s ▁saw ▁it", "the dogs saw it", "subword pieces"),
        ("the dog saw it", "der Hund sah es gestern Abend", "100% of the words are unknown"),
        ("The dog saw the Cat", "the Dog saw a bird", None),
    ],
)
def test_a_mismatch_of_spelling_is_named_at_every_door(train, test, advice, file, tmp_path, caplog):
    clustlm.save(clustlm.train([train] * 3), saved := tmp_path / "model")
    path = file(test + "\n")
    doors = [
        lambda: clustlm.load(saved).score([test]),
        lambda: shell("score", saved, path),
        lambda: run(tmp_path / "run", "lm=file", f"lm.path={saved}", f"data.test={path}"),
    ]
    for door in doors[:2]:
        caplog.clear()
        door()
        assert advice in caplog.text if advice else "known to the model" not in caplog.text
    doors[2]()
    report = (tmp_path / "run" / "report.md").read_text().replace("\\", "")
    assert advice in report if advice else "known to the model" not in report


def test_deep_json_and_endless_lines_are_refused_at_their_limits(file):
    with pytest.raises(ClustlmError, match="over 100 levels"):
        read_all(file('{"text": ' + "[" * 100_000))
    with pytest.raises(ClustlmError, match="over 10,000,000 characters"):
        clustlm.load(file("a " * 5_000_001))


def test_a_row_of_empty_cells_under_a_title_is_not_the_header(tmp_path):
    (path := tmp_path / "a.csv").write_text("A report,\n,\nid,text\n1,a b\n2,c d\n")
    assert set(clustlm.read(path).vocabulary.words) == {*"abcd", "</s>", "<unk>"}
