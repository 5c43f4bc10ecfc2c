"""`clustlm check --speed`: the time of each step on each device, on a made-up text."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import torch

from clustlm import api
from clustlm.clustering.exchange.selftest import made_up_text
from clustlm.core import Corpus
from clustlm.scoring.scorer import Scorer

WORDS, LINES, LINE, DOCUMENT = 20_000, 30_000, 20, 100
"""The text's vocabulary and lines, the words of a line, and the lines of a document."""
WARM_UP = 50
"""Every step first runs on a text that is this many times smaller, which compiles its kernels."""


def table(devices: list[torch.device]) -> Iterator[str]:
    """The lines of the table, each as soon as it is measured."""
    for device in devices:
        for _, work in _steps(device, WORDS // WARM_UP, LINES // WARM_UP):
            work()
    yield f"{'seconds':<34}" + "".join(f"{device!s:>9}" for device in devices)
    for steps in zip(*(_steps(device, WORDS, LINES) for device in devices), strict=True):
        seconds = (_timed(work, device) for (_, work), device in zip(steps, devices, strict=True))
        yield f"{steps[0][0]:<34}" + "".join(f"{took:9.2f}" for took in seconds)


def _timed(work: Callable[[], object], device: torch.device) -> float:
    started = time.perf_counter()
    work()
    torch.zeros(1, device=device).item()  # this waits for all that the device has queued
    return time.perf_counter() - started


def _steps(device: torch.device, words: int, size: int) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each step's name and work. The device is named, so `auto` moves no step away from it."""
    rows = made_up_text(words, size * LINE).view(size, LINE).tolist()
    lines = [" ".join(f"w{word}" for word in row) for row in rows]
    on: dict[str, Any] = {"device": str(device)}
    vocabulary, held = api.train(lines, order=1, **on).vocabulary, size // 10
    text, dev = (
        Corpus.from_documents((p[i : i + DOCUMENT] for i in range(0, len(p), DOCUMENT)), vocabulary)
        for p in (lines, [" ".join(line.split()[3:]) for line in lines[:held]])
    )
    yield "clusterer=exchange", lambda: api.cluster(text, 200, **on)
    yield "clusterer=leaving_one_out", lambda: api.cluster(text, **on)
    yield "clusterer=lbg", lambda: api.cluster(text, method="lbg", **on)
    yield (
        "clusterer=metropolis",
        lambda: api.cluster(text, 50, method="metropolis", proposals=5, **on),
    )
    classes = api.cluster(text, 200, anneal_sweeps=0, **on)
    yield "lm=class_word", lambda: api.train(text, classes, dev=dev, **on)
    yield "lm=model_m", lambda: api.train(text, classes, method="model_m", dev=dev, epochs=2, **on)
    model = api.train(text, classes, dev=dev, **on)
    yield "adaptation=cache", lambda: api.adapt(model, text, dev=dev, method="cache")
    yield "perplexity of the training text", lambda: model.perplexity(text)
    yield "score, 1,000 lines one by one", lambda: [model.score([line]) for line in lines[:1000]]
    scorer = Scorer(model)

    def decode() -> None:
        states = scorer.start(100)
        for column in text.tokens[: 100 * 50].view(100, 50).T:
            scorer.next(states, dtype=torch.float32)
            states = scorer.move(states, column)

    yield "Scorer.next, 50 times 100 states", decode
