"""Results are checked against the inputs, written aside, and put in place together."""

import os
from pathlib import Path

import pytest

import clustlm
from clustlm import ClustlmError
from clustlm.core import files
from clustlm.pipeline.folder import claimed
from tests.support.cli import process, refusal, run, shell
from tests.support.texts import toy_sentences

TEXT = toy_sentences(count=12)
WORD = ("clusterer=none", "lm=word")
SOUNDS = "call K AO L\nanna AE N AH\nzebra Z IY B R AH\n"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def refused_command(*arguments):
    with pytest.raises(SystemExit) as stop:
        shell(*arguments)
    return str(stop.value.code)


@pytest.fixture
def base(tmp_path, monkeypatch):
    """A run with a slot, a catalogue for it and a dictionary, in the working folder."""
    monkeypatch.chdir(tmp_path)
    Path("train").write_text("call [anna](contact) now\nring [bob lee](contact)\n" * 20)
    Path("cat.tsv").write_text("contact\tzorbia\n")
    Path("my.dict").write_text(SOUNDS)
    run(Path("base"), "data=slots", "data.train=train", "clusterer.num_classes=2")
    return Path("base")


@pytest.mark.parametrize("model", ["base", "base/model", "base/model/model.json", "link"])
@pytest.mark.parametrize("output", ["base/model", "base", "link/model"])
@pytest.mark.slow
def test_add_never_replaces_the_model_that_it_reads(base, model, output):
    Path("link").symlink_to(base)
    before = contents(base)
    assert "is also an input" in refused_command("add", model, "-o", output, "--slots", "cat.tsv")
    assert contents(base) == before


def test_a_second_file_of_an_export_never_replaces_an_input(base):
    model = clustlm.load(base)
    clustlm.export(model, "pair.arpa", classes=True)
    clustlm.export(model, "one.bin")
    (base / "lm.dict").write_text(SOUNDS)
    before = contents(".")
    for write in (
        lambda: clustlm.export(model, "my.lmctl", dictionary="my.dict"),
        lambda: clustlm.export(model, "train", "scores", test=Path("train")),
        lambda: clustlm.export(Path("train"), "train", "counts"),
        lambda: clustlm.export(clustlm.read("train"), "train", "counts"),
    ):
        with pytest.raises(ClustlmError, match="is also an input"):
            write()
    assert "pair.classes is also" in refused_command(
        "arpa", "pair.arpa", "--classes", "-o", "pair.lm"
    )
    assert "one.bin is also" in refused_command(
        "add", "one.bin", "-o", "one.bin", "--slots", "cat.tsv"
    )
    assert contents(".") == before
    keys = ["data=slots", "data.train=train", *WORD, "export=sphinx"]
    with pytest.raises(SystemExit, match=r"lm\.dict is an input of this run"):
        run(base, *keys, "sphinx.dictionary=base/lm.dict")
    assert (base / "lm.dict").read_text() == SOUNDS


def test_classes_are_not_thrown_away_on_standard_output(base, capsys):
    assert refused_command("arpa", base, "--classes") == "2"
    assert "Name that with -o" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["lm.arpa", "lm.lmctl", "lm.mkcls"])
@pytest.mark.parametrize("fails_in", ["writing", "renaming"])
def test_a_failed_export_leaves_all_the_old_files(name, fails_in, tmp_path, monkeypatch):
    def export(seed):
        classes = clustlm.cluster(TEXT, 3 + seed, seed=seed)
        model = clustlm.train(TEXT, classes, method="class")
        clustlm.export(classes if name == "lm.mkcls" else model, tmp_path / name)

    def failing_at(number, function):
        calls = iter(range(1, 99))

        def failing(*arguments, **named):
            if next(calls) == number:
                raise OSError(28, "No space left on device")
            return function(*arguments, **named)

        return failing

    export(0)
    before = contents(tmp_path)
    owner, method = (Path, "mkdir") if fails_in == "writing" else (os, "replace")
    for number in range(1, len(before) * (1 if fails_in == "writing" else 2) + 1):
        with monkeypatch.context() as patch, pytest.raises(ClustlmError, match="No space left"):
            patch.setattr(owner, method, failing_at(number, getattr(owner, method)))
            export(1)
        assert contents(tmp_path) == before
    export(1)
    after = contents(tmp_path)
    assert after.keys() == before.keys() and all(after[path] != before[path] for path in after)


def test_an_old_file_never_stands_beside_a_new_one(tmp_path, monkeypatch):
    pair, replace, seen = (tmp_path / "a", tmp_path / "b"), os.replace, []

    def watched(source, target):
        replace(source, target)
        seen.append({path.read_text() for path in pair if path.exists()})

    for text in ("old", "new"):
        with files.together():
            for path in pair:
                files.write_text(path, text)
        monkeypatch.setattr(os, "replace", watched)
    assert seen[-1] == {"new"} and {"old", "new"} not in seen


def test_a_class_file_that_is_left_beside_a_new_arpa_file_is_named(base, caplog):
    clustlm.export(clustlm.load(base), "lm.arpa", classes=True)
    assert "lm.classes" not in caplog.text
    clustlm.export(clustlm.load(base), "lm.arpa")
    assert "lm.classes is not this model's" in caplog.text


@pytest.mark.parametrize("is_sweep", [False, True])
@pytest.mark.slow
def test_a_second_run_into_a_busy_folder_touches_nothing(is_sweep, toy_file, tmp_path):
    keys = [f"data.train={toy_file}", *WORD, "plots=false"]
    where = f"hydra.sweep.dir={tmp_path}" if is_sweep else f"hydra.run.dir={tmp_path}"
    busy = tmp_path / "seed=1" if is_sweep else tmp_path
    run(busy, *keys)
    with claimed(busy):
        before = contents(busy)
        done = process(*["-m"] * is_sweep, *keys, "seed=1,2" if is_sweep else "seed=1", where)
        assert done.returncode == 1 and done.stderr.count("\n") == 1
        assert "another run is writing here" in done.stderr and contents(busy) == before
    assert run(busy, *keys)["test_perplexity"] > 1


def test_a_folder_that_cannot_be_made_gets_one_line(toy_file, tmp_path):
    (tmp_path / "file").touch()
    message = refusal(tmp_path / "file" / "run", f"data.train={toy_file}", *WORD)
    assert "file/run: cannot be written" in message


def test_a_rerun_names_the_exports_of_another_model_and_clears_drafts(toy_file, tmp_path, capsys):
    keys = [f"data.train={toy_file}", *WORD]
    run(tmp_path, *keys, "export=[arpa,bin]")
    drafts = [tmp_path / ".lm.0123abcd.part.arpa", tmp_path / "plots" / ".a.0123abcd.part.png"]
    (tmp_path / "plots").mkdir()
    (tmp_path / ".model.0123abcd.part").mkdir()
    for draft in drafts:
        draft.touch()
    run(tmp_path, *keys)
    assert "earlier run" not in capsys.readouterr().err and not [*tmp_path.rglob("*.part*")]
    run(tmp_path, *keys, "lm.order=2", "export=bin")
    for said in (capsys.readouterr().err, (tmp_path / "report.md").read_text()):
        assert "still holds lm.arpa from an earlier run" in said
