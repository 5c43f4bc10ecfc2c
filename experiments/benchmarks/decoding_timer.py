"""The timed half of `decoding`: CTC_FOLDER TEXT WORD_RUN CLASS_WORD_RUN. It writes tables.json."""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import kenlm
import pyctcdecode
from flashlight.lib.text.decoder.kenlm import KenLM

import clustlm
from clustlm.adapters import kenlm as ours
from clustlm.adapters.flashlight import LM
from clustlm.evaluation.recognition.significance import paired_bootstrap
from clustlm.formats.ctc import read_frames, read_labels
from clustlm.formats.trn import read_transcripts
from experiments.benchmarks.lexicon_search import lexicon_search

SENTENCES = 10_000
"""So many are scored word by word."""


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The median seconds, and the result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return sorted(times)[repeats // 2], result


def word_by_word(module: Any, model: Any, sentences: list[list[str]]) -> list[float]:
    """Every word's score through `BaseScore`."""
    scores, state, following = [], module.State(), module.State()
    for words in sentences:
        model.BeginSentenceWrite(state)
        for word in words:
            scores.append(model.BaseScore(state, word, following))
            state, following = following, state
    return scores


def look_ups(text: Path, paths: dict[str, Path]) -> list[Any]:
    """The time to open each model, to score one word, and to score a batch of strings."""
    lines = text.read_text(encoding="utf-8").splitlines()
    sentences, tokens = (
        [line.split() for line in lines[:SENTENCES]],
        sum(len(x.split()) + 1 for x in lines),
    )
    header = (
        "Model",
        "Open, s",
        "µs a word",
        f"{tokens / 1e6:.1f}M tokens, M a second",
        "Largest difference",
    )
    rows: list[Any] = [header]
    for name, path in paths.items():
        module = kenlm if name == "KenLM" else ours
        opening, model = timed(partial(module.Model, str(path)), 1)
        each, scores = timed(partial(word_by_word, module, model, sentences))
        if module is kenlm:
            reference, batch = scores, timed(lambda model=model: [*map(model.score, lines)])[0]
        else:
            batch = timed(partial(clustlm.load(path, device="cpu").score, lines))[0]
        gap = max(abs(a - b) for a, b in zip(scores, reference, strict=True))
        rates = (f"{opening:.2f}", f"{each / len(scores) * 1e6:.2f}", tokens / batch / 1e6)
        rows.append((name, *rates, None if "class" in name else f"{gap:.0e}"))
    return rows


def searches(folder: Path, paths: dict[str, Path]) -> list[Any]:
    """Both decoders at beam 100, with each model."""
    labels, said = read_labels(str(folder / "labels.json")), read_transcripts(folder / "ref.trn")
    frames = dict(read_frames(folder / "log-probs.npz", labels))
    alphabet, words = (
        pyctcdecode.Alphabet.build_alphabet([*labels.names]),
        ours.Model(paths["word"]).words,
    )

    def python_decoder(name: str) -> Callable[[Any], str]:
        module = pyctcdecode.language_model.kenlm = kenlm if name == "KenLM" else ours
        model = pyctcdecode.LanguageModel(
            module.Model(str(paths[name])), words, alpha=0.5, beta=1.0
        )
        return pyctcdecode.BeamSearchDecoderCTC(alphabet, model).decode

    def flashlight(name: str) -> Callable[[Any], str]:
        make = partial(KenLM, str(paths[name])) if name == "KenLM" else partial(LM, paths[name])
        return lexicon_search(make, words, labels)

    def change(before: Any, after: Any) -> str:
        low, high, _ = paired_bootstrap(before, after)
        return f"{after.wer - before.wer:+.2f} ({low:+.2f} to {high:+.2f})"

    greedy = {name: labels.spell(own.argmax(1)) for name, own in frames.items()}
    rows: list[Any] = [
        (
            "Decoder",
            "Model",
            "Seconds",
            "Against KenLM",
            "WER %",
            "Against greedy",
            "Against KenLM's",
            "As KenLM's",
        )
    ]
    for title, make in (("pyctcdecode", python_decoder), ("flashlight", flashlight)):
        for name in paths:
            decode = make(name)
            seconds, texts = timed(lambda decode=decode: {u: decode(x) for u, x in frames.items()})
            if name == "KenLM":
                peer, peer_texts = seconds, texts
            errors, same = clustlm.word_errors(said, texts), len(texts.items() & peer_texts.items())
            changes = (
                change(clustlm.word_errors(said, other), errors) for other in (greedy, peer_texts)
            )
            rows.append(
                (
                    title,
                    name,
                    seconds,
                    f"{seconds / peer:.2f}×",
                    f"{errors.wer:.2f}",
                    *changes,
                    same,
                )
            )
    return rows


if __name__ == "__main__":
    ctc, scored, word, class_word = map(Path, sys.argv[1:])
    models = {
        "KenLM": word / "lm.arpa",
        "ARPA": word / "lm.arpa",
        "word": word,
        "class + word": class_word,
    }
    tables = {
        "Looking words up": look_ups(scored, models),
        "First-pass decoding": searches(ctc, models),
    }
    Path("tables.json").write_text(json.dumps(tables))
