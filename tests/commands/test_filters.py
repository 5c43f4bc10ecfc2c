import bz2
import errno
import gzip
import math
import subprocess
import sys
from types import SimpleNamespace

import pytest

import clustlm
from clustlm.commands import COMMANDS
from clustlm.commands.shell import write
from tests.support.cli import process, shell
from tests.support.outside import kenlm
from tests.support.saved_models import kept
from tests.support.texts import toy_sentences, write_speeches

MODEL = kept("class_word")
LINES = ["the ship sails", "", "   ", "the unheard-of ship", "a\rb \u2028 c", "the cow"]
TEXT = "\n".join(LINES).encode()
COMMAND = [sys.executable, "-m", "clustlm.run"]


@pytest.fixture
def classes(tmp_path):
    (tmp_path / "classes").write_text("the\t7\nship\t2\nsails\t3\ncow\t2\n")
    return tmp_path / "classes"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example(name):
    done = process(name, "--help")
    assert done.returncode == 0 and f"  clustlm {name}" in done.stdout.partition("Example")[2]


@pytest.mark.parametrize("kind", ["class_word", "hmm", "combined"])
def test_score_writes_a_line_for_each_line(kind):
    model = clustlm.load(kept(kind))
    rows = [
        row.split("\t") for row in shell("score", kept(kind), "--words", given=TEXT).splitlines()
    ]
    for line, (total, words, unknown, perplexity, each) in zip(LINES, rows, strict=True):
        expected = [score / math.log(10) for score in model.score_words([line.split()])[0]]
        assert [*map(float, each.split())] == pytest.approx(expected, abs=1e-5)
        assert float(total) == pytest.approx(sum(expected), abs=1e-5)
        assert int(words) == len(line.split())
        assert int(unknown) == sum(word not in model.vocabulary.index for word in line.split())
        assert float(perplexity) == pytest.approx(10 ** (-sum(expected) / len(expected)), 1e-3)


def test_score_agrees_with_kenlm_on_a_text_that_threads_share(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    clustlm.export(clustlm.train(toy_sentences()), path := tmp_path / "lm.arpa")
    lines, theirs = [" ".join(s) for s in toy_sentences(count=30, seed=3)], kenlm.Model(str(path))
    rows = shell("score", path, given="\n".join(lines * 100).encode()).splitlines()
    expected = [*map(theirs.score, lines)] * 100
    assert [float(row.split()[0]) for row in rows] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress,
        bz2.compress,
        lambda b: b.replace(b"\n", b"\r\n"),
        lambda b: b.decode().encode("utf-16"),
    ],
)
def test_the_way_a_text_is_saved_does_not_matter(tmp_path, classes, saved):
    (tmp_path / "text").write_bytes(saved(TEXT))
    for command in (("score", MODEL), ("label", classes)):
        clean = shell(*command, given=TEXT)
        assert shell(*command, tmp_path / "text") == shell(*command, given=saved(TEXT)) == clean


def test_label_keeps_the_files_own_labels(classes):
    given = b"the ship  sails\n\n<s> a cow </s>"
    assert shell("label", classes, given=given) == "7 2 3\n\n<s> <unk> 2 </s>\n"
    assert shell("label", classes, "--factors", given=b"a cow\n") == "a|<unk> cow|2\n"


def test_the_filters_answer_each_line_at_once_and_never_import_torch(classes):
    guard = "import sys; sys.modules['torch'] = None; from clustlm.run import main; main()"
    for arguments in (("score", MODEL), ("label", classes), ("label", MODEL)):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen([sys.executable, "-c", guard, *arguments], **pipes) as child:
            for line in (b"the ship\n", b"\n"):
                child.stdin.write(line)
                assert child.stdout.readline().decode() == shell(*arguments, given=line)
        assert child.returncode == 0


def test_a_closed_pipe_ends_quietly_and_a_full_disk_in_one_line(tmp_path, classes):
    (tmp_path / "text").write_bytes(TEXT * 100_000)
    command = [*COMMAND, "label", classes, tmp_path / "text"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 0)
    with open("/dev/full", "wb") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "space" in done.stderr


def test_a_pipe_that_windows_has_closed_ends_quietly_too(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    with (tmp_path / "out").open("w") as file, pytest.raises(SystemExit, match=r"^0$"):
        closed = SimpleNamespace(buffer=SimpleNamespace(write=refuse), fileno=file.fileno)
        monkeypatch.setattr("sys.stdout", closed)
        write(b"a line")


@pytest.mark.parametrize("fault", [OSError(28, "No space left"), KeyboardInterrupt()], ids=repr)
def test_a_failed_arpa_file_leaves_the_old_one(tmp_path, monkeypatch, fault):
    def lines(*_):
        raise fault

    monkeypatch.setattr("clustlm.arpa.kernel.format_lines", lines)
    (tmp_path / "lm.arpa").write_text("old")
    with pytest.raises(SystemExit):
        shell("arpa", MODEL, "-o", tmp_path / "lm.arpa")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_sample_follows_its_seed():
    first, again, other = (shell("sample", MODEL, "-n", 20, "--seed", seed) for seed in (1, 1, 2))
    assert first == again != other and first.count("\n") == 20
    assert set(first.split()) <= set(clustlm.load(MODEL).vocabulary.words[1:])


def test_arpa_warns_of_a_model_that_was_trained_on_the_dev_text(tmp_path, caplog):
    train, dev = (write_speeches(tmp_path / f"{n}.txt", n, 30, 10 * n) for n in (4, 1))
    for name, text in (("fair", [train]), ("refitted", [train, dev])):
        clustlm.save(clustlm.train(text), tmp_path / name)
    shell("arpa", tmp_path / "fair", tmp_path / "refitted", "--dev", dev)
    assert [m[:7] for m in caplog.messages if "trained on the dev text" in m] == ["Model 2"]
