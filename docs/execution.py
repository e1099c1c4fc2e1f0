"""Runs the commands of the tutorial, and puts their output and their pictures into its text.

The site does this whenever it is built. `python docs/execution.py` does it for the page in the repository.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PAGE, PICTURES = Path(__file__).with_name("tutorial.md"), "figures/tutorial"
BLOCK = re.compile(r"```(toml|sh|text)\n(.*?)```", re.DOTALL)


def executed(text, pictures):
    """The page with what each command prints in the text block after it. Its pictures go into a folder."""
    with tempfile.TemporaryDirectory() as folder:
        printed = []

        def block(match):
            language, content = match.groups()
            if language == "toml":
                Path(folder, content.splitlines()[0].removeprefix("# ")).write_text(content)
            elif language == "sh":
                printed.append(_output(shlex.split(content), folder))
            return f"```text\n{printed.pop()}```" if language == "text" else match[0]

        text = BLOCK.sub(block, text)
        pictures.mkdir(parents=True, exist_ok=True)
        for name in re.findall(rf"\({PICTURES}/(.*?)\)", text):
            shutil.copy(Path(folder, name), pictures)
    return text


def _output(words, folder):
    """A command that fails, or whose verdict is bad, fails the build."""
    environment = os.environ | {"DAOE_STORE": str(Path(folder, "store"))}
    done = subprocess.run(
        [sys.executable, "-m", *words], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        raise RuntimeError(
            f"the tutorial's command {shlex.join(words)!r} failed:\n{done.stdout}{done.stderr}"
        )
    return "".join(f"{line.rstrip()}\n" for line in done.stdout.splitlines())


if __name__ == "__main__":
    PAGE.write_text(executed(PAGE.read_text(encoding="utf-8"), PAGE.parent / PICTURES), encoding="utf-8")
