"""Remake the tables of README.md: `python -m experiments.compact [PART ...]`."""

import re
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import clustlm
from clustlm.compiled.lookup import lookup_of
from clustlm.core.files import write_text
from clustlm.core.findings import Plot
from clustlm.opening import open_file
from clustlm.report.plots import draw
from clustlm.text.lines import lines_in, text_blocks
from experiments.rescoring.runs import change, librispeech, rates
from experiments.tables import Study, main

SIZES, WER_SIZES = (2, 5, 20), (2, 5)
MODELS = {"word": ("clusterer=none", "lm=word"), "class + word": ("clusterer.num_classes=150",)}
QUANTISED = ("-q", "8", "-b", "8", "-a", "255")


def _gutenberg(study: Study) -> list[str]:
    """Part 1 to train on. Dev is every 20th sentence of part 2, and test every 10th of part 3."""
    for name, part, step in (("dev", 2, 20), ("test", 3, 10)):
        if not (path := study.folder / f"gutenberg-{name}.txt").exists():
            lines = lines_in(text_blocks(study.data / f"gutenberg/part-{part}.txt.bz2"))
            write_text(path, "".join(f"{line}\n" for line in [*filter(str.strip, lines)][::step]))
    texts = (f"data.{name}={study.folder}/gutenberg-{name}.txt" for name in ("dev", "test"))
    return [f"data.train={study.data}/gutenberg/part-1.txt.bz2", *texts]


def _packs(study: Study, text: str, keys: list[str], order: int, sizes: Any) -> dict[Any, Any]:
    """Each model's figures and `path` at each size in MB, where None is no limit."""
    for name, model in MODELS.items():
        study.run(f"{text} {name}", *keys, *model, f"lm.order={order}", "plots=false")

    def pack(name: str, size: int | None) -> dict[str, Any]:
        source = ("lm=file", f"lm.path={study.place(f'{text} {name}')}", "evaluation=none")
        held_out = (key for key in keys if key.startswith(("data.dev", "data.test")))
        limit, label = [f"pack.size={size}MB"] * bool(size), f"{text} {name} {size or 'whole'}"
        found = study.run(label, *source, *held_out, "export=[pack]", *limit, "plots=false")
        return found["pack"] | {"path": study.place(label) / "lm.pack"}

    wanted = [*product(MODELS, sizes)]
    with ThreadPoolExecutor(2) as pool:
        return dict(zip(wanted, pool.map(lambda pair: pack(*pair), wanted), strict=True))


def _trie(model: Path, name: str, *flags: str) -> Path:
    """KenLM's trie of a model, beside it."""
    if not (trie := model.with_name(f"{name}.trie")).exists():
        clustlm.export(clustlm.load(model), arpa := model.with_name("lm.arpa"))
        subprocess.run(
            ["build_binary", *flags, "trie", arpa, trie], check=True, capture_output=True
        )
        arpa.unlink()
    return trie


def sizes(study: Study) -> None:
    """Perplexity against bytes. KenLM's files hold the n-grams of our word models."""
    found = _packs(study, "gutenberg", _gutenberg(study), 5, (*SIZES, None))
    test, rows = study.folder / "gutenberg-test.txt", []
    lines = test.read_text(encoding="utf-8").splitlines()
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in MODELS}
    for size in (*SIZES, None):
        word, both = (found[name, size] for name in MODELS)
        for name, one in zip(MODELS, (word, both), strict=True):
            curves[name].append((one["bytes"] / 1e6, one["perplexity"]))
        models = {name: clustlm.load(found[name, size]["path"]) for name in MODELS}
        low, high = clustlm.compare(models, lines)["class + word"].change_interval
        gain = f"{both['perplexity'] / word['perplexity'] - 1:+.1%} ({low:+.1%} to {high:+.1%})"
        part = both["parts"][0]
        share = f"{part['bytes'] / both['bytes']:.0%}, {part['weight']:.2f}"
        rows.append([size and f"{size}MB", *curves["word"][-1], *curves["class + word"][-1]])
        rows[-1] += [gain, share]
        if shutil.which("build_binary"):
            trie = _trie(word["path"], "quantised", *QUANTISED)
            point = trie.stat().st_size / 1e6, clustlm.load(trie).perplexity(test)
            curves.setdefault("KenLM's quantised trie", []).append(point)
            rows[-1] += point
    header = ["`--size`", "Word: MB", "Perplexity", "Class + word: MB", "Perplexity"]
    header += ["Change (95% interval)", "Class part: bytes, weight", "KenLM: MB", "Perplexity"]
    study.table("Test perplexity of 5-grams in a size", header[: len(rows[0])], rows)
    points: Any = {name: tuple(zip(*curve, strict=True)) for name, curve in curves.items()}
    ticks, title = (2, 5, 10, 20, 50, 100), "5-grams of 10M tokens"
    plot = Plot(title, "file size, MB", "test perplexity", points, log_x=True, x_ticks=ticks)
    draw(plot, study.folder / "sizes.png")


def lookup(study: Study) -> None:
    """Speed inside compiled code, and what rounding does. It needs KenLM's programs."""
    keys, test = _gutenberg(study), study.folder / "gutenberg-test.txt"
    whole = _packs(study, "gutenberg", keys, 5, [None])["word", None]["path"]
    files = {"compact": whole, "KenLM's trie": _trie(whole, "exact")}
    files["KenLM's trie, 8 bits"] = _trie(whole, "quantised", *QUANTISED)
    if not (rounded := whole.with_name("rounded.pack")).exists():
        clustlm.export(clustlm.load(files["KenLM's trie"]), rounded)
    files["compact, 8 bits"] = rounded
    lines = test.read_text(encoding="utf-8").splitlines()
    rounds = [[_nanoseconds(path, test) for path in files.values()] for _ in range(7)]
    exact, rows = _log10_probs(study.place("gutenberg word"), lines), []
    for (name, path), times in zip(files.items(), zip(*rounds, strict=True), strict=True):
        errors = _log10_probs(path, lines) - exact
        shown = f"{abs(errors).max():.1g}", f"{errors.mean():+.1g}"
        rows.append([name, path.stat().st_size / 1e6, round(median(times)), *shown])
    header = ["File", "MB", "ns a token", "Largest error", "Mean error"]
    study.table("The unpruned word 5-gram", header, rows)


def _log10_probs(path: Path, lines: list[str]) -> Any:
    return np.concatenate(clustlm.load(path, device="cpu").score_words(lines)) / np.log(10)


def _nanoseconds(path: Path, text: Path) -> float:
    """One pass over the text's word ids, on one thread, with the file in the system's cache."""
    if path.suffix == ".trie":
        command = ["kenlm_benchmark", "-m", str(path)]
        ids = subprocess.check_output([*command, "-v"], input=text.read_bytes())
        done = subprocess.run(
            [*command, "-q", "-t", "1"], input=ids, capture_output=True, check=True
        )
        return 1e9 * float(re.findall(rb"per query.*Wall: (\S+)", done.stdout)[0])
    from clustlm.core.words.known import known_words

    model = open_file(path).quick_model()
    tokens, _ = known_words(model.vocabulary).lines(text.read_text(encoding="utf-8"))
    scorer: Any = lookup_of(model)
    scorer.log_probs(tokens[:100])
    started = time.perf_counter()
    scorer.log_probs(tokens)
    return 1e9 * (time.perf_counter() - started) / len(tokens)


def errors(study: Study) -> None:
    """Word error rates of trigrams in two sizes, on LibriSpeech's N-best lists."""
    keys = librispeech(study)
    data, lists = ([key for key in keys if key.startswith(s)] for s in ("data", "evaluation"))
    found, rows = _packs(study, "librispeech", data, 3, (*WER_SIZES, None)), []
    for size in (*WER_SIZES, None):
        word, both = (found[name, size] for name in MODELS)
        models = ["lm=file", f"lm.path={both['path']}", "+lm@evaluation.baseline=file"]
        models.append(f"evaluation.baseline.path={word['path']}")
        study.run(label := f"lists {size}", "evaluation=nbest", *models, *lists, "plots=false")
        run = study.place(label)
        cells = [
            [one["perplexity"], rates(run, n)[1]]
            for one, n in ((word, "word"), (both, "class+word"))
        ]
        rows.append([size and f"{size}MB", *cells[0], change(run, "word", "first pass")])
        rows[-1] += [*cells[1], change(run, "class+word", "word")]
    header = ["`--size`", "Word: perplexity", "WER %", "Against the first pass"]
    header += ["Class + word: perplexity", "WER %", "Against word"]
    study.table("Rescoring LibriSpeech test-other", header, rows)


main("compact", sizes, lookup, errors)
