"""Builds this folder into a site: `make docs`. The pages are plain Markdown, and read well without it."""

import re
import subprocess
import sys
from pathlib import Path

import daoe

sys.path.insert(0, str(Path(__file__).parent))
import execution

project = "daoe"
release = daoe.__version__
html_title = "daoe"
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"


def _help(match):
    command = [sys.executable, "-m", "daoe", match[1], "--help"]
    return f"```text\n{subprocess.run(command, capture_output=True, encoding='utf-8', check=True).stdout}```"


def _contents(text):
    """The navigation follows the lists of the first page."""
    trees = []
    for caption, section in re.findall(r"^## (.*)\n([^#]*)", text, re.MULTILINE):
        pages = re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE)
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]))
    return "\n\n".join([text, *trees])


def _expand(app, name, source):
    """Fill in the comments `<!-- help: COMMAND -->` and `<!-- autoKIND: NAME -->`, and run the tutorial."""
    text = re.sub(r"<!-- help: (\w+) -->", _help, source[0])
    text = re.sub(
        r"<!-- autoclass: (\S+) -->",
        r"```{eval-rst}\n.. autoclass:: \1\n   :members:\n   :inherited-members: BaseModel\n```",
        text,
    )
    text = re.sub(r"<!-- (auto\w+): (\S+) -->", r"```{eval-rst}\n.. \1:: \2\n```", text)
    if name == "tutorial":
        pictures = "../build/tutorial"
        text = execution.executed(text, Path(app.srcdir, pictures)).replace(execution.PICTURES, pictures)
    source[0] = _contents(text) if name == "index" else text


def setup(app):
    app.connect("source-read", _expand)
