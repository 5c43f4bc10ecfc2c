"""Remake the tables of README.md: `python -m experiments.recognisers [PART ...]`."""

import re
import subprocess
import wave
from copy import copy
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import torch

import clustlm
from clustlm.core.files import write_text
from clustlm.data.sentences import lines_of
from clustlm.evaluation.recognition.significance import paired_bootstrap
from clustlm.formats.trn import read_transcripts
from experiments.new_words.__main__ import MARK
from experiments.tables import Study, main

FEW_WORDS = 800_000
WHISPER, WEIGHTS, BATCH = "openai/whisper-tiny", (0.15, 0.3), 10
SEARCH = {"language": "en", "max_new_tokens": 40, "num_beams": 3}


def first_pass(study: Study) -> None:
    """wav2vec2's output on LibriSpeech, with default weights and a little or all of the text."""
    text, data = study.data / "nbest" / "lm-text.txt.bz2", study.data / "ctc"
    lines = [*map(str, lines_of(text))]
    totals = takewhile(FEW_WORDS.__ge__, accumulate(len(line.split()) for line in lines))
    write_text(few := study.folder / "few.txt", "\n".join(lines[: len([*totals])]))
    keys = [f"evaluation.test={data}/log-probs.npz", f"evaluation.labels={data}/labels.json"]
    keys += [f"evaluation.test_references={data}/ref.trn", "evaluation=ctc", "lm=file"]
    rows = []
    for size, path in (("0.8M", few), ("10M", text)):
        for lm, more in (("word", ["clusterer=none"]), ("class_word", [])):
            study.run(
                name := f"{lm} {size}", f"data.train={path}", f"lm={lm}", "plots=false", *more
            )
            row: list[Any] = [size, f"`{lm}`"]
            for decoder in ("flashlight", "pyctcdecode"):
                own = (f"lm.path={study.place(name)}", f"evaluation.decoder={decoder}")
                found = study.run(label := f"{name} {decoder}", *keys, *own)
                row += [f"{found['wer']['decoded']:.2f}", round(study.cost(label)["seconds"])]
            rows.append([*row, found["outside_lexicon"]])
    header = ["Words", "Model", "flashlight", "Seconds", "pyctcdecode", "Seconds", "Unknown words"]
    study.table(f"WER in %; greedy decoding has {found['wer']['greedy']:.2f}", header, rows)


def whisper(study: Study) -> None:
    """Shallow fusion on synthetic commands. The weight is chosen on the dev commands."""
    import transformers

    from clustlm.adapters.transformers import LogitsProcessor

    front = transformers.WhisperProcessor.from_pretrained(WHISPER)
    network = transformers.WhisperForConditionalGeneration.from_pretrained(WHISPER).eval()
    data = study.data / "commands"
    lines = (_as_written(str(line)) for line in lines_of(data / "train.txt"))
    write_text(text := study.folder / "commands.txt", "\n".join(lines))
    model = clustlm.train(clustlm.read(text, tokenizer=front.tokenizer), order=5)

    def errors(part: str, weights: tuple[float, ...]) -> list[Any]:
        said, texts = read_transcripts(data / f"{part}.trn"), {own: list[str]() for own in weights}
        for start in range(0, len(said), BATCH):
            sounds = [_spoken(own, study) for own in [*said.values()][start : start + BATCH]]
            features = front(sounds, sampling_rate=16_000, return_tensors="pt").input_features
            heard = network.get_encoder()(features)
            for weight in weights:
                fusion = [LogitsProcessor(model, front.tokenizer, weight)] if weight else []
                ids = network.generate(
                    encoder_outputs=copy(heard), logits_processor=fusion, **SEARCH
                )
                texts[weight] += map(as_spoken, front.batch_decode(ids, skip_special_tokens=True))
        return [clustlm.word_errors(said, dict(zip(said, texts[w], strict=True))) for w in weights]

    with torch.inference_mode():
        dev = dict(zip((0.0, *WEIGHTS), errors("dev", (0.0, *WEIGHTS)), strict=True))
        best = min(WEIGHTS, key=lambda weight: dev[weight].wer)
        alone, fused = errors("test", (0.0, best))
    low, high, _ = paired_bootstrap(alone, fused)
    change = f"{fused.wer - alone.wer:+.2f} ({low:+.2f} to {high:+.2f})"
    rows = [
        ["alone", f"{dev[0].wer:.2f}", f"{alone.wer:.2f}", None],
        [f"fused, weight {best}", f"{dev[best].wer:.2f}", f"{fused.wer:.2f}", change],
    ]
    study.table("WER in %", [WHISPER, "Dev", "Test", "Change on test (95% interval)"], rows)


def _as_written(line: str) -> str:
    """A marked command, roughly as Whisper would write it."""
    return MARK.sub(lambda mark: mark[1].title(), line.capitalize()) + "."


def as_spoken(text: str) -> str:
    """A transcript in the form of the references, which have no digits."""
    from num2words import num2words

    def number(found: re.Match[str]) -> str:
        is_year = len(found[1]) == 4 and 1900 <= int(found[1]) < 2100
        form = "ordinal" if found[2] else "year" if is_year else "cardinal"
        return f" {num2words(int(found[1]), to=form)} "

    spelled = re.sub(r"(\d{1,9})(st|nd|rd|th)?", number, text).replace(".", "")
    return " ".join(re.sub(r"[^A-Z']", " ", spelled.upper()).split())


def _spoken(text: str, study: Study) -> Any:
    """The samples, at 16 kHz, of one of flite's voices."""
    path = str(study.folder / "said.wav")
    subprocess.run(["flite", "-voice", "slt", "-t", text.lower(), "-o", path], check=True)
    with wave.open(path) as sound:
        return np.frombuffer(sound.readframes(sound.getnframes()), np.int16) / 2**15


if __name__ == "__main__":
    main("recognisers", first_pass, whisper)
