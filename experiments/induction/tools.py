"""Other tools' classes for a list of sentences. Each is taken from PATH."""

import shutil
import string
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

COMMANDS = {
    "mkcls": ("mkcls -c{} -n1 -ptext -Vout opt", "out", 0, 1),
    "ClusterCat": ("clustercat -c {} --min-count 1 -j 1 --in text --out out", "out", 0, 1),
    "Brown clustering": ("wcluster --text text --c {} --output_dir new", "new/paths", 1, 0),
    "Clark's program": ("cluster_neyessenmorph -s 5 -m 5 -i 10 text text {}", "stdout", 0, 1),
}
"""Each tool's command, its file of classes, and that file's columns of the word and the class."""
AVAILABLE = [name for name, row in COMMANDS.items() if shutil.which(row[0].split()[0])]


def classes_of(tool: str, lines: list[list[str]], size: int) -> dict[str, str]:
    """The class of each word that the tool lists."""
    command, result, word, label = COMMANDS[tool]
    is_clark = tool.startswith("Clark")
    spelt = _in_ascii(lines) if is_clark else {w: w for line in lines for w in line}
    # Clark's program reads a word a line, and needs a made-up word between sentences.
    space, end = ("\n", "\n~~\n") if is_clark else (" ", "\n")
    with tempfile.TemporaryDirectory() as folder, Path(folder, "stdout").open("w") as output:
        text = "".join(space.join(map(spelt.__getitem__, line)) + end for line in lines)
        Path(folder, "text").write_text(text, encoding="utf-8")
        words = command.format(size).split()
        subprocess.run(words, cwd=folder, stdout=output, stderr=subprocess.DEVNULL, check=True)
        rows = map(str.split, Path(folder, result).read_text("utf-8", "replace").splitlines())
        found = {row[word]: row[label] for row in rows if len(row) > 1}
    return {w: found[written] for w, written in spelt.items() if written in found}


def _in_ascii(lines: list[list[str]]) -> dict[str, str]:
    """A distinct ASCII spelling of each word. The commonest letters keep to one character."""
    words = dict.fromkeys(word for line in lines for word in line)
    letters = [letter for letter, _ in Counter("".join(words)).most_common()]
    single = (string.ascii_letters + string.digits + string.punctuation).replace("~", "")
    codes = {c: single[n] if n < len(single) else f"~{n}~" for n, c in enumerate(letters)}
    return {word: "".join(map(codes.__getitem__, word)) for word in words}
