"""Class files of every tool."""

from collections import defaultdict

import pytest
import torch
from hypothesis import given, strategies as st

import clustlm
from clustlm import ClustlmError, Partition, Vocabulary
from clustlm.core.classes import Clustering, Membership, Tree
from clustlm.data.tags import lexicon
from clustlm.formats import classes
from clustlm.formats.saved import save_values
from clustlm.lm.chains.features import Emission
from clustlm.opening import read_classes
from tests.support.hard_words import HARD_WORDS
from tests.support.peer_files import peer_file
from tests.support.texts import corpus_of

WRITERS = {
    "tsv": classes.write_tsv,
    "mkcls": classes.write_mkcls,
    "mkcls.cats": lambda path, partition: classes.write_mkcls(path.with_suffix(""), partition),
    "clustercat": classes.write_clustercat,
    "paths": lambda path, partition: classes.write_paths(path, Tree.from_levels([partition])),
    "srilm": lambda path, partition: classes.write_srilm(path, Emission.estimate(partition)),
}


def groups(partition):
    return {frozenset(words) for words in partition.members().values()}


def grouped(pairs):
    members = defaultdict(set)
    for word, label in pairs:
        members[label].add(word)
    return set(map(frozenset, members.values()))


def partition_of(labels):
    vocabulary = Vocabulary.from_counts({"</s>": 1, **{w: 1 + len(w) % 3 for w in labels}})
    first = next(iter(labels.values()))
    labels = [labels.get(word, first) for word in vocabulary.words]
    return Partition.from_labels(vocabulary, torch.tensor(labels))


def read(tmp_path, content, words="a b c d", **options):
    (tmp_path / "classes").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_classes(str(tmp_path / "classes"), corpus_of([words]).vocabulary, **options)


NUMBERS = [str(number) for number in range(12)] + ["00", "01", "11"]
LABELLINGS = st.one_of(
    st.dictionaries(st.sampled_from(words), st.integers(0, 5), min_size=1, max_size=len(words))
    for words in (HARD_WORDS, NUMBERS, [*"ab,", "a,b", "<unk>", "b,"])
)


@pytest.mark.parametrize("layout", WRITERS)
@given(LABELLINGS)
def test_every_writer_round_trips(tmp_path, layout, labels):
    partition, path = partition_of(labels), tmp_path / f"classes.{layout}"
    WRITERS[layout](path, partition)
    assert groups(read_classes(str(path), partition.vocabulary).partition) == grouped(
        labels.items()
    )


@pytest.mark.parametrize("layout", WRITERS)
def test_all_hard_words_survive(tmp_path, layout):
    partition = partition_of({word: i % 4 for i, word in enumerate(HARD_WORDS)})
    WRITERS[layout](path := tmp_path / f"classes.{layout}", partition)
    assert groups(read_classes(str(path), partition.vocabulary).partition) == groups(partition)


def test_the_files_have_each_tools_layout(tmp_path):
    partition = Partition.from_labels(
        corpus_of(["b b b a a c"]).vocabulary, torch.tensor([0, 1, 2, 1, 1])
    )
    expected = {
        "tsv": "b\t1\na\t2\nc\t1\n",
        "mkcls": "a\t3\nb\t2\nc\t2\n",
        "mkcls.cats": ";KategProblem:cats: 2   words: 3\n0:$,\n1:\n2:b,c,\n3:a,\n",
        "clustercat": "<unk>\t0\nb\t0\na\t1\nc\t0\n<s>\t2\n</s>\t2\n",
        "paths": "0\tb\t3\n0\tc\t1\n1\ta\t2\n",
    }
    for layout, text in expected.items():
        WRITERS[layout](tmp_path / f"classes.{layout}", partition)
        assert (tmp_path / f"classes.{layout}").read_text() == text


def test_a_tree_keeps_its_leading_zeros(tmp_path):
    text = "0\ta\t1\n100\tb\t1\n101\tc\t1\n11\td\t1\n"
    tree = read(tmp_path, text).tree
    assert groups(tree.level(1)) == grouped(zip("abcd", "0111", strict=True))
    assert groups(tree.level(2)) == grouped(zip("abcd", "0112", strict=True))
    classes.write_paths(tmp_path / "again", tree)
    assert (tmp_path / "again").read_text() == text
    assert read(tmp_path, "01\ta\t1\n1\tb\t1\n001\tc\t1\n001\td\t1\n").partition.num_classes == 3


def test_several_classes_a_word_round_trip(tmp_path, toy):
    tags = lexicon(toy.train)
    classes.write_srilm(tmp_path / "soft", tags)
    found = read_classes(str(tmp_path / "soft"), tags.vocabulary)
    assert isinstance(found.membership, Membership) and found.membership.offsets.equal(tags.offsets)
    torch.testing.assert_close(found.membership.weights, tags.weights, rtol=0, atol=1e-4)
    assert groups(found.partition) == groups(tags.commonest())


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("mkcls/en.vcb.classes", (0, 1)),
        ("mkcls/en.vcb.classes.cats", (0, 1)),
        ("brown_paths/ptb-128.paths", (1, 0)),
    ],
)
def test_other_tools_files(name, columns):
    lines = peer_file(name.removesuffix(".cats")).read_text("utf-8").splitlines()
    pairs = [tuple(line.split("\t")[column] for column in columns) for line in lines]
    vocabulary = corpus_of([[word for word, _ in pairs]]).vocabulary
    assert groups(read_classes(str(peer_file(name)), vocabulary).partition) == grouped(pairs)


@pytest.mark.parametrize(
    "content",
    [
        "a\t0\nb\t0\nc\t1\né\t1\n<s>\t2\n</s>\t2\n<unk>\t0",
        "word\tclass\r\na  NOUN \r\n\r\nb NOUN\r\nc VERB\r\ne\u0301 VERB\r\n".encode("utf-16"),
        "a 1\nb 1\nc 2\né 2\nother 3\n".encode("latin-1"),
        "a\t0\t9\nb\t0\t7\nc\t1\t7\né\t1\t3\n",
        "N a\nN b\nV c\nV é\n",
        "N 0.5 a\nN 5e-1 b\nV c\nV 1 é\n",
        "0 a\n0 b\n1 c\n1 é\n",
        "2:a,b,\n3:c,é,\n",
        'word,class\na,1\nb,1\n"c",2\né,2\n",",3\n',
        "a;1\nb;1\nc;2\né;2\n",
        '"a"\t"1"\n"b"\t"1"\n"c"\t"2"\n"é"\t"2"\n',
    ],
)
def test_files_as_people_keep_them(tmp_path, content):
    assert groups(read(tmp_path, content, "a b c é").partition) == {
        frozenset("ab"),
        frozenset("cé"),
    }


def test_unlisted_words_share_a_class(tmp_path, caplog):
    found = read(tmp_path, "a 1\nb 2\n")
    assert groups(found.partition) == {frozenset("a"), frozenset("b"), frozenset("cd")}
    assert "leaves out 2 training word(s)" in caplog.text
    found = read(tmp_path, "a 1\nb 2\n<unk> 2\n")
    assert groups(found.partition) == {frozenset("a"), frozenset("bcd")}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n", "holds no classes"),
        ("a 1\nb 1\nc\n", "line 3: not `word class`"),
        ("a 1\nb 1\nc 2 d\n", "line 3: not `word class`"),
        ("x 1\ny 2\n", "none of the training words"),
        ("just a line of text\n", "line 1"),
        (bytes(range(256)), "binary"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, content, message):
    with pytest.raises(ClustlmError, match=f"classes.*{message}"):
        read(tmp_path, content)


def test_saved_classes_carry_over_to_another_vocabulary(tmp_path, toy):
    tree = read(tmp_path, "00 a\n01 b\n1 c\n1 d\n").tree
    save_values(tmp_path / "saved", {"clustering": Clustering(tree.leaves, tree)})
    found = read_classes(str(tmp_path / "saved"), corpus_of(["d d d b a new"]).vocabulary)
    assert groups(found.partition) == {frozenset("a"), frozenset("b"), frozenset(["d", "new"])}
    assert groups(found.tree.level(1)) == {frozenset("ab"), frozenset(["d", "new"])}
    clustlm.save(clustlm.train(["a b"]), tmp_path / "model")
    with pytest.raises(ClustlmError, match="holds no classes"):
        read_classes(str(tmp_path / "model"), toy.train.vocabulary)


def test_the_file_beside_a_cats_file_is_read_in_the_same_encoding(tmp_path):
    (tmp_path / "old").write_text("я,ты\t2\nон\t3\n", "koi8-r")
    (tmp_path / "old.cats").write_text(";KategProblem\n0:$,\n1:\n2:я,ты,\n3:он,\n", "koi8-r")
    assert set(clustlm.load(tmp_path / "old.cats", encoding="koi8-r")) == {"я,ты", "он"}
