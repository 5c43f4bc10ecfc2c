"""Sphinx's settings. `make docs` builds the README, docs/ and experiments/ as one site."""

import re
from pathlib import Path
from typing import Any

from sphinx.util.typing import stringify_annotation

import clustlm
from clustlm.data.sentences import Sentences
from clustlm.text.paths import Paths

project, version = "clustlm", clustlm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
include_patterns = ["README.md", "docs/**.md", "docs/*.rst", "experiments/**.md"]
exclude_patterns = [".*", "outputs"]
root_doc = "README"

myst_heading_anchors = 3  # so that a link to a heading works here as it does on a code host
default_role = "code"
autodoc_member_order = "bysource"
autodoc_mock_imports = ["flashlight", "transformers"]
python_use_unqualified_type_names = True
maximum_signature_line_length = 80

html_theme, html_title = "furo", f"clustlm {version}"
html_show_copyright = html_copy_source = False


def add_contents(app: Any, name: str, source: list[str]) -> None:
    """Make the sidebar from the tables of docs/README.md and experiments/README.md."""
    if name == root_doc:
        index = Path(app.srcdir, "docs", "README.md").read_text(encoding="utf-8")
        source[0] += _contents(None, ["docs/README.md"])
        for section in index.split("\n## ")[1:]:
            source[0] += _contents(section.partition("\n")[0], _listed(section, "docs/"))
    elif name == "experiments/README":
        source[0] += _contents(None, [page for page in _listed(source[0]) if ".." not in page])


def _listed(text: str, folder: str = "") -> list[str]:
    return [folder + page for page in re.findall(r"^\| \[.*?\]\((.*?)\)", text, re.MULTILINE)]


def _contents(caption: str | None, pages: list[str]) -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, *pages, "```", ""])


def shorten(*arguments: Any) -> tuple[str | None, str | None]:
    """Write a signature as the source does, with names for its long unions and its callback."""
    signature, returned = arguments[-2:]
    for name, union in {"Sentences": Sentences, "Paths": Paths}.items():
        signature = signature and signature.replace(stringify_annotation(union, "smart"), name)
    signature = signature and signature.replace(" | EllipsisType", "").replace("Ellipsis", "...")
    return signature and re.sub(r"<function (\w+)>", r"\1", signature), returned


def add_front_page(app: Any, _: Any) -> None:
    """A web server looks for index.html."""
    Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", shorten)
    app.connect("build-finished", add_front_page)
