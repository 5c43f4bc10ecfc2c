"""Remake the tables of README.md: `python -m experiments.names [PART ...]`."""

import json
import re
from collections.abc import Callable, Sequence
from copy import copy
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import torch

import clustlm
from clustlm.adapters import kenlm
from clustlm.core.files import write_text
from clustlm.evaluation.recognition.significance import paired_bootstrap, wer_interval
from clustlm.text.words.forms import sound_of
from experiments.names.commands import RATE, Command, split_commands, spoken, typed_list
from experiments.new_words.__main__ import MARK
from experiments.recognisers.__main__ import BATCH, SEARCH, WHISPER, as_spoken
from experiments.tables import Study, main

WAV2VEC2, BEAMS = "facebook/wav2vec2-base-960h", 8
TITLES = {"DR": "DOCTOR", "MR": "MISTER", "PROF": "PROFESSOR", "ST": "SAINT", "MT": "MOUNT"}
NAME_LIKE = re.compile("name|artist|city|state|country|album|track|playlist$|service|poi")
"""The slots whose phrases Whisper writes with capitals."""
Recognise = Callable[[Any, Any, list[Command]], list[str]]
"""Given a model and weights, the transcripts of some commands."""


def _commands(study: Study) -> tuple[list[str], dict[str, list[Command]]]:
    return split_commands(study.data / "commands" / "train.txt")


def _models(study: Study, lines: list[str], order: int, **keys: Any) -> dict[str, Any]:
    write_text(text := study.folder / f"train-{order}.txt", "\n".join(lines))
    base = clustlm.train(clustlm.read(text, method="slots", **keys), order=order)
    return {
        "no list": clustlm.fill(base, {}),
        "the list as typed": clustlm.fill(base, typed_list()),
    }


def _said(text: str) -> str:
    """One form for references and transcripts: no case, accents, punctuation, digits or titles."""
    words = as_spoken(sound_of(text)).split()
    return " ".join(TITLES.get(word, word) for word in words)


def _errors(commands: list[Command], texts: dict[str, str]) -> Any:
    said = {command.id: _said(command.text) for command in commands}
    return clustlm.word_errors(said, {name: _said(texts[name]) for name in said})


def _compare(
    study: Study, title: str, models: dict[str, Any], grid: Sequence[Any], recognise: Recognise
) -> None:
    """Tune each model's weights on the dev commands, and print its row for the test commands."""
    parts = _commands(study)[1]

    def heard(name: str, weights: Any, part: str) -> dict[str, str]:
        if not (path := study.place(f"{title} {name} {weights} {part}.json")).exists():
            texts = recognise(model := models[name], weights, parts[part])
            texts = [clustlm.as_written(model, text) if model else text for text in texts]
            write_text(path, json.dumps(dict(zip((c.id for c in parts[part]), texts, strict=True))))
        return json.loads(path.read_text())

    named, plain = ([c for c in parts["test"] if bool(c.name) == has] for has in (True, False))
    rows, first = [], list[Any]()
    for name, model in models.items():
        weights = model and min(
            grid, key=lambda w: _errors(parts["dev"], heard(name, w, "dev")).wer
        )
        texts = heard(name, weights, "test")
        errors = [_errors(commands, texts) for commands in (named, plain)]
        first, cells = first or errors, []
        for before, after in zip(first, errors, strict=True):
            change = "{:+.1f} ({:+.1f} to {:+.1f})".format(
                after.wer - before.wer, *paired_bootstrap(before, after)
            )
            cells += [
                "{:.1f} ({:.1f} to {:.1f})".format(after.wer, *wer_interval(after)),
                change if rows else None,
            ]
        right = sum(f" {_said(c.name or '')} " in f" {_said(texts[c.id])} " for c in named)
        rows.append([name, weights and str(weights), *cells[:2], right, *cells[2:]])
    header = ["Model", "Weights", "With a name: WER %", "Change", f"Names right of {len(named)}"]
    study.table(title, [*header, "Without: WER %", "Change"], rows)


def sounds(study: Study) -> None:
    """Synthesise every command ahead of time."""
    for commands in _commands(study)[1].values():
        for command in commands:
            spoken(command, study.folder)


def ctc(study: Study) -> None:
    """wav2vec2's labels are capitals, and the model's words are in lower case."""
    import transformers

    front = transformers.Wav2Vec2Processor.from_pretrained(WAV2VEC2)
    network = transformers.Wav2Vec2ForCTC.from_pretrained(WAV2VEC2).eval()
    labels = front.tokenizer.convert_ids_to_tokens(range(network.config.vocab_size))

    @cache
    @torch.inference_mode()
    def frames(command: Command) -> Any:
        values = front(spoken(command, study.folder), sampling_rate=RATE, return_tensors="pt")
        return network(values.input_values).logits[0].log_softmax(1).numpy()

    def recognise(model: Any, weights: Any, commands: list[Command]) -> list[str]:
        decoder = kenlm.build_ctcdecoder(labels, model, alpha=weights[0], beta=weights[1])
        return [decoder.decode(frames(command)) for command in commands]

    models = _models(study, _commands(study)[0], 3, lowercase=True)
    grid = [*product((0.3, 0.5, 0.75, 1.0, 1.5), (0.0, 2.0, 4.0))]
    _compare(study, "wav2vec2 and pyctcdecode", models, grid, recognise)


def sphinx(study: Study) -> None:
    """The weight is `lw`. The later passes' weights keep their ratios to it."""
    import pocketsphinx

    usual = pocketsphinx.Config()

    def recognise(model: Any, weight: float, commands: list[Command]) -> list[str]:
        clustlm.export(model, control := study.folder / "lm.lmctl", dictionary=usual["dict"])
        weights = {
            key: usual[key] * weight / usual["lw"] for key in ("lw", "fwdflatlw", "bestpathlw")
        }
        files = {"lmctl": str(control), "dict": str(control.with_suffix(".dict"))}
        decoder = pocketsphinx.Decoder(
            lm=None, lmname="clustlm", loglevel="FATAL", **files, **weights
        )
        texts = []
        for command in commands:
            samples = (spoken(command, study.folder).clip(-1, 1) * 32767).astype(np.int16)
            decoder.start_utt()
            decoder.process_raw(samples.tobytes(), full_utt=True)
            decoder.end_utt()
            texts.append(decoder.hyp().hypstr if decoder.hyp() else "")
        return texts

    models = _models(study, _commands(study)[0], 3, lowercase=True)
    _compare(study, "PocketSphinx", models, (4.5, 6.5, 9.0), recognise)


def whisper(study: Study) -> None:
    """A 5-gram over Whisper's pieces, in shallow fusion."""
    import transformers

    from clustlm.adapters.transformers import LogitsProcessor

    front = transformers.WhisperProcessor.from_pretrained(WHISPER)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(WHISPER).eval()
    search = SEARCH | {"num_beams": BEAMS}
    # The beams of an utterance all attend to the same sound, so that cache needs no reordering.
    transformers.EncoderDecoderCache.reorder_cache = lambda cache, order: (
        cache.self_attention_cache.reorder_cache(order)
    )

    @cache
    def encoded(*commands: Command) -> Any:
        samples = [spoken(command, study.folder) for command in commands]
        features = front(samples, sampling_rate=RATE, return_tensors="pt").input_features
        return network.get_encoder()(features)

    @torch.inference_mode()
    def recognise(model: Any, weight: float, commands: list[Command]) -> list[str]:
        fusion, texts = [LogitsProcessor(model, front.tokenizer, weight)] if model else [], []
        for start in range(0, len(commands), BATCH):
            heard = copy(encoded(*commands[start : start + BATCH]))
            ids = network.generate(encoder_outputs=heard, logits_processor=fusion, **search)
            texts += front.batch_decode(ids, skip_special_tokens=True)
        return texts

    def as_written(mark: re.Match[str]) -> str:
        return f"[{mark[1].title() if NAME_LIKE.search(mark[2]) else mark[1]}]({mark[2]})"

    lines = [MARK.sub(as_written, line.capitalize()) + "." for line in _commands(study)[0]]
    models = {"Whisper alone": None} | _models(study, lines, 5, tokenizer=front.tokenizer)
    base = models["no list"].inner
    models["the same, with `replace`"] = clustlm.fill(base, typed_list(), replace=True)
    _compare(study, "whisper-tiny", models, (0.2, 0.3), recognise)


main("names", sounds, ctc, sphinx, whisper)
