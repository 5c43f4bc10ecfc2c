import pytest

from clustlm.clustering.lexicon import UNLISTED, read_lexicon
from clustlm.core.errors import ClustlmError
from tests.oracles.labellings import classes_by_word
from tests.support.texts import corpus_of


@pytest.fixture
def read(tmp_path):
    def read(content, text="Le été porte pomme_de_terre 7", encoding="utf-8"):
        (path := tmp_path / "lexicon.txt").write_bytes(content.encode(encoding))
        membership, findings = read_lexicon(str(path), corpus_of([text]).vocabulary)
        return classes_by_word(membership, membership.weights), findings

    return read


@pytest.mark.parametrize(
    ("content", "word", "classes"),
    [
        ("porte NOUN VERB\n", "porte", {"NOUN": 0.5, "VERB": 0.5}),
        ("porte\tNOUN 3\tVERB 1\r\n\r\n", "porte", {"NOUN": 0.75, "VERB": 0.25}),
        ("porte NOUN .3\nLe DET\nporte VERB 1e-1 ADJ 0", "porte", {"NOUN": 0.75, "VERB": 0.25}),
        ("porte 12 13\n", "porte", {"12": 0.5, "13": 0.5}),
        ("porte 12 0.2 13 0.8\n", "porte", {"12": 0.2, "13": 0.8}),
        ("pomme de terre\tNOUN\n", "pomme_de_terre", {"NOUN": 1}),
        ("e\u0301te\u0301 NOUN\n<s> X\n", "été", {"NOUN": 1}),
        ("7 NUM\n", "7", {"NUM": 1}),
        ("word,class\nporte,NOUN,VERB\nLe,DET,\n", "porte", {"NOUN": 0.5, "VERB": 0.5}),
        ("Le;DET;1\nporte;NOUN;0,75\nporte;VERB;0,25\n", "porte", {"NOUN": 0.75, "VERB": 0.25}),
        ('"Le","DET"\n"pomme de terre","NOUN"\n7, NUM\n', "pomme_de_terre", {"NOUN": 1}),
        ("word\ttag\tweight\nporte\tNOUN\t2\nLe\tDET\t1\n", "porte", {"NOUN": 1}),
        ("porte\tNOUN\nword\tPOS\nLe\tDET\n", "porte", {"NOUN": 1}),
        ('word,class,count\nporte,3,"3,000"\nporte,4,1000\n', "porte", {"3": 0.75, "4": 0.25}),
        ("porte VERB INF\n", "porte", {"VERB": 0.5, "INF": 0.5}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reads_classes_and_weights(read, content, word, classes, encoding):
    assert read(content, encoding=encoding)[0][word] == pytest.approx(classes)


def test_says_how_many_words_are_missing_and_unknown(read):
    classes, findings = read("Le DET\nporte NOUN\nchat NOUN\nchat VERB\n")
    assert findings.metrics["lexicon"] == {"missing_words": 3, "unknown_words": 1}
    assert "misses 3 training word(s)" in findings.notes[0]
    assert classes["été"] == classes["7"] == {UNLISTED: 1}


def test_follows_a_text_in_lower_case(read):
    assert read("Le DET\nle PRON\n", text="le chat")[0]["le"] == {"DET": 0.5, "PRON": 0.5}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("porte", "a word without a class"),
        ("porte;NOUN", "a word without a class"),
        ("porte 0.5 NOUN", "the weight 0.5 follows no class"),
        ("porte NOUN 0,5", "0,5 is not a weight"),
        ("porte NOUN -1", "-1 is not a weight"),
        ("porte NOUN 1e999", "1e999 is not a weight"),
        ("porte NOUN n/a", "n/a is not a weight"),
        ("porte NOUN NaN", "NaN is not a weight"),
        ("porte NOUN #DIV/0!", "#DIV/0! is not a weight"),
        ("porte </s>", "</s> is the sentence boundary's class"),
    ],
)
def test_names_a_malformed_line(read, line, cause):
    with pytest.raises(ClustlmError, match=f"lexicon.txt, line 3: {cause}"):
        read(f"Le DET\n\n{line}\n")


@pytest.mark.parametrize("content", ["", "dog NOUN\n"])
def test_refuses_a_lexicon_of_another_text(read, content):
    with pytest.raises(ClustlmError, match="lists none of the training words"):
        read(content)
