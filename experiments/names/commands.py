"""Voice commands with awkward names, and synthetic speech for them."""

import random
import re
from functools import cache
from math import gcd
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from clustlm.data.sentences import lines_of
from experiments.new_words.__main__ import MARK

# A language model wrote these lists. The people are made up, by pairing the parts at random.
FIRST = """Zoë Chloé Renée José André François Søren Björn Noël Anaïs Inés Raúl Sinéad Seán Jürgen
Jean-Luc Mary-Kate Anne-Marie Jean-Pierre Marie-Claire Ji-Ho Billie-Jean D'Angelo DeShawn LaToya
Dr. Mr. Mrs. Prof. J.R. A.J. Priya Kwame Dmitri Siobhan Giuseppe Yusuf Mateo Ingrid Hiroshi"""
LAST = """Müller García Núñez Peña Lefèvre Sørensen Gómez Schröder Hernández Fernández Ibáñez Dvořák
O'Brien O’Connor O'Neill D'Souza McAllister MacLeod DiCaprio LeBlanc Smith-Jones Lloyd-Webber
Day-Lewis Al-Hassan Lee Nguyen Kowalski Okafor Patel Yamamoto Petrov Rossi Haddad Lindqvist"""
PLACES = """São Paulo, Zürich, Malmö, Düsseldorf, Montréal, Québec, Bogotá, Reykjavík, Kraków,
Cancún, Medellín, Córdoba, Málaga, Asunción, San José, Orléans, Besançon, Tromsø, Winston-Salem,
Wilkes-Barre, Stoke-on-Trent, Stratford-upon-Avon, Aix-en-Provence, Port-au-Prince, Baden-Baden,
Clermont-Ferrand, St. Louis, St. Petersburg, St. John's, Mt. Vernon, Coeur d'Alene, O'Fallon,
McAllen, DeKalb, LaGrange, Tel Aviv-Yafo, Española, Cañon City, La Cañada, Brasília"""
PEOPLE = 300
SIZES = {"dev": (50, 20), "test": (180, 80)}
"""The commands with a name, and those without."""
VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)
RATE = 16_000


class Command(NamedTuple):
    """What is said, and the typed name in it, if it has one."""

    id: str
    text: str
    name: str | None


def typed_list() -> dict[str, list[str]]:
    """A user's artists and cities. A sixth are typed in lower case, and a twelfth in capitals."""
    dice = random.Random(0)
    people = dice.sample([f"{a} {b}" for a in FIRST.split() for b in LAST.split()], PEOPLE)
    cases = [str.lower] * 2 + [str.upper] + [str] * 9
    lists = {"artist": people, "city": re.split(r",\s+", PLACES)}
    return {slot: [dice.choice(cases)(name) for name in names] for slot, names in lists.items()}


def split_commands(path: Path) -> tuple[list[str], dict[str, list[Command]]]:
    """The marked lines to train on, and the dev and test commands, which are taken out of them.

    Each command's artist or city is replaced by one from the list. Dev and test share no name.
    """
    dice, lines, names = random.Random(0), [*dict.fromkeys(map(str, lines_of(path)))], typed_list()
    dice.shuffle(lines)
    slots = {line: [m[2] for m in MARK.finditer(line) if m[2] in names] for line in lines}
    named, plain = (iter([line for line in lines if len(slots[line]) == n]) for n in (1, 0))
    parts: dict[str, list[Command]] = {}
    for part, (with_name, without) in SIZES.items():
        parts[part] = []
        for line in [
            *(next(named) for _ in range(with_name)),
            *(next(plain) for _ in range(without)),
        ]:
            name = None
            for slot in slots.pop(line):
                name = dice.choice(
                    [n for i, n in enumerate(names[slot]) if (i % 4 == 0) == (part == "dev")]
                )
            text = MARK.sub(lambda m, name=name: name if m[2] in names else m[1], line.lower())
            parts[part].append(Command(f"{part}-{len(parts[part])}", text, name))
    return [*slots], parts


def spoken(command: Command, folder: Path) -> NDArray:
    """The samples of a command. The voices take turns, and each sound is made only once."""
    if not (path := folder / "sounds" / f"{command.id}.npy").exists():
        from scipy.signal import resample_poly

        voice = _voice(VOICES[int(command.id.partition("-")[2]) % len(VOICES)])
        # The synthesiser would spell out a name in capitals, and pause after an initial.
        text = re.sub(r"\b(dr|mr|mrs|prof|st|mt)\.", lambda m: m[0].title(), command.text.lower())
        chunks = [*voice.synthesize(re.sub(r"\b(\w)\.(\w)\.", r"\1 \2", text) + ".")]
        samples, rate = np.concatenate([c.audio_float_array for c in chunks]), chunks[0].sample_rate
        samples = resample_poly(samples, RATE // gcd(RATE, rate), rate // gcd(RATE, rate))
        path.parent.mkdir(exist_ok=True)
        np.save(path, np.pad(samples, RATE // 5).astype(np.float32))
    return np.load(path)


@cache
def _voice(name: str) -> Any:
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    files = (hf_hub_download("rhasspy/piper-voices", name + end) for end in (".onnx", ".onnx.json"))
    return PiperVoice.load(*files)
