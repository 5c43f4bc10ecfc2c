"""Transcripts by utterance: NIST's trn, STM and CTM, Kaldi's table, JSON Lines and CSV."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from clustlm.core.errors import ClustlmError
from clustlm.text.layouts.fields import TEXT_NAMES
from clustlm.text.layouts.json_records import field_of, json_records, starts_like_json
from clustlm.text.layouts.tables import headers, rows_of
from clustlm.text.lines import numbered_lines
from clustlm.text.paths import Paths, find_files

MARKERS = {"<s>", "</s>", "<S>", "</S>", "<sos>", "<eos>", "<sos/eos>", "<eps>", "-pau-"}
"""Sentence and pause markers that recognisers write. They are not speech, so are not scored."""
MAX_WORDS = 100_000
"""The most words in one utterance. Alignment time grows with the product of the two lengths."""

_TRN_ID = re.compile(r"\(((?:[^()]|\([^()]*\))+)\)$")
_TIME = r"(\d+\.?\d*|\.\d+)"
_STM = re.compile(
    rf"(\S+)\s+(\S+)\s+\S+\s+{_TIME}\s+{_TIME}(?:\s+<(?:\S*,\S*|[A-Za-z]?)>(?=\s|$))?(\s.*|)"
)
_CTM = re.compile(rf"(\S+)\s+(\S+)\s+{_TIME}\s+{_TIME}\s+(\S+)(?:\s+\S+){{0,3}}")
ID_NAMES = ("id", "utt_id", "uttid", "utt", "key")
REFERENCE_NAMES = ("ref", "reference")
"""The names of the fields that hold an utterance's id and its reference."""
_AUDIO = ("audio_filepath", "file_name", "path", "file", "audio", "wav")
_TEXTS = (*REFERENCE_NAMES, *TEXT_NAMES)
Entry = tuple[str, str, str]
"""A transcript's place in its file, its id and its text."""


def read_transcripts(paths: Paths, encoding: str | None = None) -> dict[str, str]:
    """The text of each utterance by id. Each file's format is recognised."""
    transcripts: dict[str, str] = {}
    for path in find_files(paths):
        for place, name, text in _entries(path, encoding):
            if name in transcripts:
                raise ClustlmError(
                    f"{place}: a second transcript of {name}. Give every utterance its own id, as "
                    "`words (id)` or `id words`."
                )
            check_length(text, place)
            transcripts[name] = without_markers(" ".join(text.split()))
    return transcripts


def without_markers(text: str) -> str:
    """The text without sentence markers and pauses."""
    if "<" not in text and "-pau-" not in text:
        return text
    return " ".join(word for word in text.split() if word not in MARKERS)


def check_length(text: str, place: str) -> None:
    """Raise an error if an utterance is too long to align."""
    if len(text) > MAX_WORDS and len(text.split()) > MAX_WORDS:
        raise ClustlmError(f"{place}: an utterance has over {MAX_WORDS:,} words. Split it.")


def trn_text(transcripts: Mapping[str, str]) -> str:
    """The content of a trn file."""
    return "".join(f"{text} ({name})\n" for name, text in transcripts.items())


def _entries(path: Path, encoding: str | None) -> Iterator[Entry]:
    """A file's transcripts. The format is detected: it is trn if most lines end in `(id)`."""
    written = [line.strip() for _, line in numbered_lines(path, encoding)]
    places = ((f"{path}, line {number}", line) for number, line in enumerate(written, 1))
    lines = {place: line for place, line in places if line and not line.startswith(";;")}
    if not lines:
        raise ClustlmError(f"{path}: holds no transcripts. Write `words (id)` on each line.")
    if starts_like_json("\n".join(written[:5])):
        return _of_records(json_records(written, path))
    for number, delimiter, written_names, _ in headers(written, ",\t;"):
        names, last = [name.lower() for name in written_names], len(written_names) - 1
        if {*names} & {*ID_NAMES, *_AUDIO} and {*names} & {*_TEXTS}:
            rows = rows_of([""] * (number - 1) + written[number - 1 :], delimiter, path)
            return _of_records(  # the last column takes any unquoted delimiters
                (
                    f"{path}, line {n}",
                    dict(zip(names, [*row[:last], delimiter.join(row[last:])], strict=False)),
                )
                for n, row in rows
                if n > number and any(row)
            )
    for suffix, pattern in ((".stm", _STM), (".ctm", _CTM)):
        matches = {place: pattern.fullmatch(line) for place, line in lines.items()}
        # A Kaldi table of spoken digits can match these patterns too, so require a decimal point in
        # at least one time.
        has_point = any(match and "." in match[3] + match[4] for match in matches.values())
        has_times = has_point and all(matches.values())
        if suffix in path.suffixes or (has_times and ".ctm" not in path.suffixes):
            return _of_segments(matches, path, suffix[1:].upper())
    if all(re.match(r"[^\s|]+\|", line) for line in lines.values()):  # LJSpeech's `id|text|text`
        return ((at, line.partition("|")[0], line.rpartition("|")[2]) for at, line in lines.items())
    ends = {place: _TRN_ID.search(line) for place, line in lines.items()}
    if 2 * sum(map(bool, ends.values())) > len(lines) or ".trn" in path.suffixes:
        if place := next((place for place, end in ends.items() if not end), ""):
            raise ClustlmError(f"{place}: no (id) ends this line. Add it.")
        return ((at, end[1].strip(), lines[at][: end.start()]) for at, end in ends.items() if end)
    return ((at, line.split()[0], " ".join(line.split()[1:])) for at, line in lines.items())


def _of_records(records: Iterator[tuple[str, Any]]) -> Iterator[Entry]:
    listed = list(records)
    for place, record in listed:
        name, text = field_of(record, *ID_NAMES), field_of(record, *_TEXTS)
        if name is None and isinstance(audio := field_of(record, *_AUDIO), str):
            name = Path(audio).stem
        is_only_strings = isinstance(record, dict) and {*map(type, record.values())} == {str}
        if name is None and text is None and len(listed) == 1 and is_only_strings:
            yield from ((place, key, value) for key, value in record.items())
        elif isinstance(name, str | int) and isinstance(text, str):
            yield place, str(name), text
        else:
            raise ClustlmError(f'{place}: this record lacks an "id" or a "text". Give it both.')


def _of_segments(
    matches: dict[str, re.Match[str] | None], path: Path, form: str
) -> Iterator[Entry]:
    """An utterance for each recording, with its segments or words in the order of their times.

    Its id is the file's name, or `file-channel` if the file has several channels.
    """
    files: defaultdict[str, dict[str, list[tuple[float, str]]]] = defaultdict(dict)
    for place, match in matches.items():
        if not match:
            raise ClustlmError(f"{place}: not a line of {form}, with its two times. Mend it.")
        file, channel, start, _, text = match.groups()
        text = re.sub("(?i)ignore_time_segment_in_scoring", "", text)
        files[file].setdefault(channel, []).append((float(start), text))
    for file, channels in files.items():
        for channel, segments in channels.items():
            texts = (text for _, text in sorted(segments, key=lambda segment: segment[0]))
            yield str(path), f"{file}-{channel}" if len(channels) > 1 else file, " ".join(texts)
