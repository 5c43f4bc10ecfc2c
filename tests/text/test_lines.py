"""Text as it is really saved gives the result of the clean file."""

import bz2
import codecs
import gzip
import io
import lzma
import random
import tarfile
import unicodedata
import zipfile

import pytest

from clustlm import ClustlmError
from clustlm.core.words import numbering
from clustlm.text import lines, reading
from clustlm.text.paths import find_files
from clustlm.text.words import records
from tests.support.reading import documents_of, read_all

DOCUMENTS = [["the café is naïve", "日本 語 7"], ["Ærø a/b # ,", "the end"]]
CLEAN = "\n".join("".join(f"{sentence}\n" for sentence in document) for document in DOCUMENTS)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer, member = io.BytesIO(), tarfile.TarInfo("a.txt")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


COMPRESSORS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped(**{"text": data, "__MACOSX/._text": b"\0\5"}),
}
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "marks left by cat": b"".join(line.encode("utf-8-sig") for line in CLEAN.splitlines(True)),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 BE": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 LE unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16 BE unmarked": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "ideographic spaces": CLEAN.replace(" ", "\u3000").encode(),
    "padded lines": CLEAN.replace("\n", " \t\n  ").encode(),
    "decomposed": unicodedata.normalize("NFD", CLEAN).encode(),
    "no last newline": CLEAN.rstrip().encode(),
    "DOS end of file": CLEAN.encode() + b"\x1a",
    "blank lines": ("\n\n" + CLEAN.replace("\n\n", "\n\n \n\n") + "\n\n").encode(),
    "wrapped": "".join(f"<s> {s} </s>\n" if s else "\n" for s in CLEAN.splitlines()).encode(),
    **{name: compress(CLEAN.encode()) for name, compress in COMPRESSORS.items()},
    "gzip of UTF-16": gzip.compress(CLEAN.encode("utf-16")),
    "gzip in two members": gzip.compress(CLEAN[:9].encode()) + gzip.compress(CLEAN[9:].encode()),
    "gzip in a zip": zipped(inner=gzip.compress(CLEAN.encode())),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "text.txt"


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike(file, form):
    file.write_bytes(SAVED[form])
    assert documents_of(read_all(file)) == DOCUMENTS


@pytest.mark.parametrize("form", ["clean", "UTF-16", "CRLF", "CR", "blank lines", "wrapped"])
@pytest.mark.parametrize("size", [4, 5, 7, 19])
def test_a_block_may_end_anywhere(file, form, size, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_SIZE", size)
    monkeypatch.setattr(numbering, "_PIECE", size)
    file.write_bytes(SAVED[form])
    assert documents_of(read_all(file)) == DOCUMENTS


def test_each_file_of_a_zip_is_a_document(file):
    file.write_bytes(zipped(b="two", a="one"))
    assert documents_of(read_all(file)) == [["one"], ["two"]]


def test_a_code_page_is_read_where_it_is_certain(file):
    text = "Grüße aus dem café “so” it’s"
    file.write_bytes(text.encode("cp1252"))
    assert documents_of(read_all(file)) == [[text]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("это очень простой русский текст , который надо прочитать сегодня вечером", "cp1251"),
        ("我们 今天 在 北京 举行 了 一个 非常 重要 的 会议 。 他 说 这 是 不 对 的 。", "gb18030"),
        ("la fenêtre où il était assis donnait à côté de la rivière", "cp1252"),
    ],
    ids=["Russian", "Chinese", "French"],
)
def test_a_doubtful_code_page_is_named(file, text, encoding):
    file.write_bytes(f"plain\n{text}\n".encode(encoding))
    with pytest.raises(ClustlmError, match=f"line 2: .*data.encoding={encoding} "):
        read_all(file)
    assert documents_of(read_all(file, encoding=encoding)) == [["plain", text]]


@pytest.mark.parametrize("encoding", ["cp1250", "mac_roman", "cp850"])
def test_another_latin_page_is_not_taken_for_windows(file, encoding):
    file.write_bytes(("příliš žluťoučký" if "125" in encoding else "über größer").encode(encoding))
    with pytest.raises(ClustlmError, match=r"data\.encoding"):
        read_all(file)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no words"),
        (b" \n\n<s> </s>\n", "holds no words"),
        (random.Random(0).randbytes(5000), "binary"),
        (b"some words\n" + bytes(100), "binary"),
        (b"%PDF-1.7\nwords", "PDF"),
        (zipped(**{"[Content_Types].xml": "<a/>"}), "Office"),
        (tarred(b"words"), "tar archive"),
        ("a 語".encode()[:-1], "cut short"),
        ("a b c".encode("utf-16")[:-1], "cut short"),
        ("é\nè\n".encode() + b"caf\xe9\n", "line 3: not UTF-8"),
        *[(compress(CLEAN.encode())[:-12], "cut short") for compress in COMPRESSORS.values()],
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_refused_by_name(file, content, cause):
    file.write_bytes(content)
    with pytest.raises(ClustlmError, match=rf"text\.txt.*{cause}"):
        read_all(file)


@pytest.mark.parametrize("name", ["utf-9", "hex"])
def test_an_unknown_encoding_is_refused(file, name):
    file.write_text("words")
    with pytest.raises(ClustlmError, match=f"{name} is not an encoding"):
        read_all(file, encoding=name)


def test_the_limits_on_a_token_and_on_a_line(file, monkeypatch):
    file.write_text("a\n" + "x" * records.MAX_TOKEN_LENGTH)
    assert len(read_all(file)) == 4
    file.write_text("a\n" + "x" * (records.MAX_TOKEN_LENGTH + 1))
    with pytest.raises(ClustlmError, match=r"line 2: .* over 1,000,000 characters"):
        read_all(file)
    monkeypatch.setattr(reading, "MAX_LINE_LENGTH", 5000)
    with pytest.raises(ClustlmError, match="a line has over 5,000 characters"):
        read_all(file)


def test_folders_globs_and_lists(tmp_path, monkeypatch):
    names = ["a[1].txt", "a1.txt", "b.gz", "sub/c.txt"]
    for name in [*names, ".hidden", ".git/config"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("words")
    files = [tmp_path / name for name in names]
    monkeypatch.setenv("HOME", str(tmp_path))
    assert find_files(tmp_path) == sorted(files) == find_files("~")
    assert find_files(tmp_path / "a[1].txt") == files[:1]
    assert find_files(f"{tmp_path}/**/*.txt") == sorted({*files} - {files[2]})
    assert find_files([files[2], "~/a1.txt"]) == [files[2], files[1]]
    (tmp_path / "empty").mkdir()
    for path, cause in [("empty", "holds no files"), ("*.conllu", "no such file")]:
        with pytest.raises(ClustlmError, match=cause):
            find_files(tmp_path / path)


@pytest.mark.parametrize("end", [b"\0\n", b"\n\0", b" \0 \n"])
@pytest.mark.parametrize("words", [b"the ship sails", b"we row", "the café".encode()])
def test_a_stray_nul_is_a_space_and_no_sign_of_utf16(file, words, end, caplog):
    file.write_bytes(b"one\0two\n" + (words + end) * 9)
    assert documents_of(read_all(file)) == [["one two", *[words.decode()] * 9]]
    assert caplog.text.count("line 1: holds a NUL") == 1
    assert "".join(lines.piped_blocks(str(file))).split() == [
        "one",
        "two",
        *words.decode().split() * 9,
    ]
