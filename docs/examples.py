"""Refresh the manual's outputs and images: `python docs/examples.py [PAGE ...]`.

A page's fenced blocks run in order, in one empty folder.

- A `csv` block is saved under the file name that ends the sentence above it.
- A `python` block is executed, and shares its names with the later ones.
- An `sh` block with one `hetmix` command is run if its output is shown.

A `text` block directly below the code shows all that the code prints. An image directly below it
shows the last figure that the code draws. The tests hold each such `text` block to a fresh run.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

FOLDER = Path(__file__).resolve().parent
LINES = r"(?:(?!```).*\n)*"
BLOCK = re.compile(
    r"(?:`(?P<file>[\w-]+\.csv)`:\n\n)?"
    rf"^```(?P<language>csv|python|sh)\n(?P<code>{LINES})```\n"
    rf"(?:\n```text\n(?P<output>{LINES})```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<image>[^)]+\.png)\))?",
    re.MULTILINE,
)


def run(text: str) -> Iterator[tuple[re.Match[str], str]]:
    """Run a page's blocks in the working folder, and give each with what it printed."""
    names: dict[str, object] = {"__name__": "example"}
    for block in BLOCK.finditer(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block["file"]:
                Path(block["file"]).write_text(block["code"], "utf-8")
            elif block["language"] == "python":
                exec(block["code"], names)
            elif block["output"] is not None:
                print(run_command(block["code"]), end="")
        yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def run_command(line: str) -> str:
    program, *arguments = shlex.split(line)
    if program != "hetmix":
        raise ValueError(f"Only the output of one hetmix command can be shown, not of {line!r}.")
    command = [sys.executable, "-X", "utf8", "-m", "hetmix", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, encoding="utf-8").stdout


def save_figure(path: Path) -> None:
    """Save the current figure with a palette, which keeps the file small."""
    buffer = io.BytesIO()
    pyplot.gcf().savefig(buffer, dpi=150 if path.name == "signature.png" else 100)
    image = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True)


def refresh(page: Path) -> None:
    text = page.read_text("utf-8")
    if not any(block["output"] is not None or block["image"] for block in BLOCK.finditer(text)):
        return
    fresh, copied = "", 0
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for block, printed in run(text):
            if block["output"] is not None:
                fresh += text[copied : block.start("output")] + printed
                copied = block.end("output")
            if block["image"]:
                save_figure(page.parent / block["image"])
            pyplot.close("all")
    page.write_text(fresh + text[copied:], "utf-8", newline="\n")


if __name__ == "__main__":
    matplotlib.use("agg")
    for name in sys.argv[1:] or sorted(FOLDER.rglob("*.md")):
        refresh(Path(name).resolve())
