"""Plain, tagged and CoNLL-U text, and running prose."""

import pytest

from clustlm import ClustlmError
from clustlm.data import sources
from clustlm.text.lines import numbered_lines
from clustlm.text.words.prose import split_prose
from tests.support.hard_words import hard_sentences, write_sentences
from tests.support.reading import documents_of, read_all

TAGGED = "The/DT 1/2/CD cats/NNS //SYM sat/VBD\n<s> They/PRP left/VBD </s>\n\nYes/UH </s>/END\n"
CONLLU = """\
# newdoc id = 1
# text = zum 10 000
1-2\tzum\t_\t_\t_\t_\t_\t_\t_\t_
1\tzu\tzu\tADP\tAPPR\t_\t3\tcase\t_\t_
2\tdem\tder\tDET\tART\tCase=Dat\t3\tdet\t_\t_
2.1\tghost\t_\t_\t_\t_\t_\t_\t_\t_
3\t10 000\t10 000\tNUM\t_\tNumType=Card\t0\troot\t_\t_

1\t#\t#\tSYM\tXY\t_\t0\troot\t_\t_

# newdoc id = 2
1\t_\t_\tSYM\tXY\t_\t0\troot\t_\t_
"""


def values(corpus, name):
    factor = corpus.factors[name]
    return " ".join(factor.names[value] for value in factor.values.tolist())


def saved(tmp_path, text):
    (tmp_path / "text").write_text(text, encoding="utf-8")
    return tmp_path / "text"


def test_hard_words_are_words(tmp_path, caplog):
    sentences = hard_sentences()
    corpus = read_all(write_sentences(tmp_path / "text", sentences))
    assert documents_of(corpus) == [[" ".join(words) for words in sentences]]
    assert not caplog.text


def test_markers_part_the_sentences_of_one_line(tmp_path):
    corpus = read_all(saved(tmp_path, "<s> a b </s> <s> c </s>\n"))
    assert documents_of(corpus) == [["a b", "c"]]


def test_each_file_is_a_document(tmp_path):
    (tmp_path / "2").write_text("b")
    (tmp_path / "1").write_text("a")
    (tmp_path / "3").write_text("")
    assert documents_of(read_all(tmp_path)) == [["a"], ["b"]]


def test_a_tag_follows_the_last_slash(tmp_path):
    corpus = read_all(saved(tmp_path, TAGGED), sources.tagged)
    assert documents_of(corpus) == [["The 1/2 cats / sat", "They left"], ["Yes"]]
    assert values(corpus, "tag") == "DT CD NNS SYM VBD </s> PRP VBD </s> UH </s>"


def test_conllu_gives_syntactic_words_and_their_factors(tmp_path):
    corpus = read_all(saved(tmp_path, CONLLU), sources.conllu)
    assert documents_of(corpus) == [["zu dem 10_000", "#"], ["_"]]
    assert values(corpus, "tag") == "APPR ART NUM|NumType=Card </s> XY </s> XY </s>"
    assert values(corpus, "coarse") == "ADP DET NUM </s> SYM </s> SYM </s>"
    assert values(corpus, "lemma") == "zu der 10_000 </s> # </s> _ </s>"


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (sources.tagged, "a/B\nc/D plain\n", "line 2: 'plain' is not word/TAG"),
        (sources.conllu, "# c\njust words\n", "line 2: not a CoNLL-U line"),
        (sources.conllu, CONLLU[:-25], "line 12: not a CoNLL-U line"),
    ],
)
def test_a_line_of_another_layout_is_named(tmp_path, reader, text, message):
    with pytest.raises(ClustlmError, match=message):
        read_all(saved(tmp_path, text), reader)


@pytest.mark.parametrize(("text", "layout"), [(TAGGED, "tagged"), (CONLLU, "conllu")])
def test_annotated_text_given_as_plain_gets_a_warning(tmp_path, caplog, text, layout):
    read_all(saved(tmp_path, text))
    assert f"looks like data={layout}" in caplog.text


def test_real_treebanks(data_dir):
    """Against a count of the lines that start with a whole number."""
    for folder in (data_dir / "ud" / "de_pud", data_dir / "ud" / "ar_pud"):
        file = min(folder.glob("*.conllu*"), key=lambda path: path.stat().st_size)
        ids = [line.partition("\t")[0] for _, line in numbered_lines(file)]
        corpus = read_all(file, sources.conllu)
        assert corpus.num_sentences == ids.count("1")
        assert len(corpus) == sum(map(str.isdigit, ids)) + ids.count("1")


@pytest.mark.parametrize(
    ("prose", "sentences"),
    [
        ("Mr. Lee paid $1,000.50. Why?", ["Mr. Lee paid $ 1,000.50 .", "Why ?"]),
        ("The U.S. isn't far-off (yet).", ["The U.S. isn't far-off ( yet ) ."]),
        ('"Go!" he said. "Now."', ['" Go ! " he said .', '" Now . "']),
        ("'Stay.' \"No.\" Why?", ["' Stay . '", '" No . "', "Why ?"]),
        ("A line that\nwraps.\nA title\nNext", ["A line that wraps .", "A title", "Next"]),
        ("كَتَبَ، هنا؟ नमस्ते।", ["كَتَبَ ، هنا ؟", "नमस्ते ।"]),
    ],
)
def test_prose(prose, sentences):
    assert [line.strip() for line in split_prose(prose).split("\n")] == sentences


def test_prose_keeps_documents(tmp_path):
    corpus = read_all(saved(tmp_path, "One. Two.\n\nThree!"), tokenize="prose")
    assert documents_of(corpus) == [["One .", "Two ."], ["Three !"]]
