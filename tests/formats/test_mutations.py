"""Given a damaged file, every reader gives a sound result or raises our own error."""

import gzip
import lzma
import random
import zipfile
from contextlib import suppress

import pytest
import torch

import clustlm
from clustlm import ClustlmError
from clustlm.arpa.writer import write_arpa
from clustlm.clustering.judge import judge
from clustlm.core.classes import Tree
from clustlm.counts.bigrams import count_bigrams
from clustlm.data import sources
from clustlm.data.count_files import read_counts
from clustlm.data.tags import lexicon
from clustlm.formats import classes
from clustlm.formats.counts import write_counts
from clustlm.lm.models.ngram import class_model, word_model
from clustlm.opening import read_classes, read_model
from tests.support.reading import read_all
from tests.support.texts import toy_dataset, toy_text

MUTANTS = 80
TRAIN = toy_dataset(count=1, sentences=5).train
TAGS = lexicon(TRAIN)
PIECES = [
    *(b"", b"\n", b"\t", b" ", b"\r", b"\0", b"\xff", b"\xc3", b"\xc2\xa0", b"/", b",", b":"),
    *(b"-", b"0", b"9" * 30, b"1e999", b"nan", b"-inf", b"-99", "²".encode(), b"<s>", b"</s>"),
    *(b"<unk>", b"\\end\\\n", b"\\2-grams:\n", b"the"),
]


def mutate(data, rng):
    """Cut the file, or change a byte, a field or a line."""
    separator = rng.choice([b"", b"\n", b"\n", b" ", b"\t"])
    parts = data.split(separator) if separator else [bytes([byte]) for byte in data] or [b""]
    at, other = rng.randrange(len(parts)), rng.choice(parts)
    changes = [
        [],
        [rng.choice(PIECES)],
        [other],
        [parts[at], other],
        [parts[at], rng.choice(PIECES)],
    ]
    parts[at : len(parts) if rng.random() < 0.1 else at + 1] = rng.choice(changes)
    return separator.join(parts)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder, partition = tmp_path_factory.mktemp("originals"), TAGS.commonest()
    text = toy_text(count=2, sentences=3)
    (folder / "text").write_text(text)
    (folder / "prose").write_text(text.replace("\n", '." '))
    (folder / "utf-16").write_text(text, encoding="utf-16")
    (folder / "gzip").write_bytes(gzip.compress(text.encode(), mtime=0))
    (folder / "xz").write_bytes(lzma.compress(text.encode()))
    with zipfile.ZipFile(folder / "zip", "w") as archive:
        archive.writestr(zipfile.ZipInfo("text"), text, zipfile.ZIP_DEFLATED)
    (folder / "tagged").write_text(toy_text(True, count=2, sentences=3))
    (folder / "conllu").write_text("# newdoc\n1\ta\ta\tX\tX\t_\t0\troot\t_\t_\n\n" * 2)
    write_counts(folder / "counts", count_bigrams(TRAIN))
    write_arpa(folder / "arpa", word_model(TRAIN))
    write_arpa(folder / "class", class_model(TRAIN, partition))
    classes.write_mkcls(folder / "mkcls", partition)
    classes.write_clustercat(folder / "clustercat", partition)
    classes.write_paths(folder / "paths", Tree.from_levels([partition]))
    classes.write_srilm(folder / "srilm", TAGS)
    clustlm.save(word_model(TRAIN), folder / "saved")
    return folder


def check_bigrams(bigrams):
    assert bigrams.counts.min() > 0 and bigrams.counts.sum() == bigrams.vocabulary.counts.sum()


def check_text(reader=sources.text, **options):
    return lambda path: check_bigrams(count_bigrams(read_all(path, reader, **options)))


def check_classes(path):
    found = read_classes(str(path), TRAIN.vocabulary)
    assert judge(count_bigrams(TRAIN), found.partition)["train_perplexity"] >= 1
    assert not found.membership or found.membership.weights.isfinite().all()
    assert not found.tree or found.tree.level(1).num_classes


def check_model(*paths):
    model = read_model(*map(str, paths), vocabulary=TRAIN.vocabulary)
    assert torch.isfinite(model.log_probs(TRAIN)).all()


CHECKS = {
    **dict.fromkeys(["text", "utf-16", "gzip", "xz", "zip"], check_text()),
    "prose": check_text(tokenize="prose"),
    "tagged": check_text(sources.tagged),
    "conllu": check_text(sources.conllu),
    "counts": lambda path: check_bigrams(read_counts(sources.counts(path))),
    **dict.fromkeys(["mkcls", "mkcls.cats", "clustercat", "paths", "srilm"], check_classes),
    "arpa": check_model,
    "class": lambda path: check_model(path, path.with_suffix(".classes")),
    "class.classes": lambda path: check_model(path.with_suffix(""), path),
    **dict.fromkeys(["saved/model.json", "saved/model.safetensors"], check_model),
}


@pytest.mark.parametrize("name", CHECKS)
def test_a_mutated_file_is_read_or_refused(originals, name):
    path, check = originals / name, CHECKS[name]
    original = path.read_bytes()
    check(path)
    try:
        for seed in range(MUTANTS):
            rng, data = random.Random(seed), original
            for _ in range(rng.randint(1, 3)):
                data = mutate(data, rng)
            path.write_bytes(data)
            with suppress(ClustlmError):
                check(path)
    finally:
        path.write_bytes(original)
