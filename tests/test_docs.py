"""The manual's commands run, they print what it shows, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import unflip
from unflip.rtl_gen.logic.espresso import minimiser

from .conftest import EXAMPLES, ROOT, need, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def shown_outputs(page):
    """The `text` blocks that come straight after an `sh` block."""
    return re.findall(r"^```sh\n[^`]*^```\n\n```text\n([^`]*)^```", page.read_text(), re.MULTILINE)


def first_missing(shown, printed):
    """The first part of the shown outputs that was not printed in its turn; `...` is a gap."""
    rest = f" {' '.join(printed.split())} "
    for part in "...".join(shown).split("..."):
        if words := " ".join(part.split()):
            _, found, after = rest.partition(f" {words} ")
            if not found:
                return words
            rest = f" {after}"
    return None


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, language, id=f"{page.stem}-{language}")
        for page in PAGES
        for language in ("sh", "python")
        if blocks(page, language)
    ],
)
@pytest.mark.slow
def test_the_commands_run(page, language):
    script = "".join(blocks(page, language))
    if "icarus" in script or "iverilog" in script:
        need("iverilog")
    shutil.copytree(EXAMPLES, "examples")
    command = ["bash", "-ex"] if language == "sh" else [sys.executable]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [*command, write("script", script)],
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-2000:]
    # The manual shows pyeda's figures.
    if language == "sh" and minimiser() == "pyeda":
        assert first_missing(shown_outputs(page), done.stdout) is None, done.stdout


def test_a_stale_output_is_noticed():
    assert len(shown_outputs(ROOT / "README.md")) == 1
    printed = "Gates  87\nMTTF   1747 years\nMet"
    assert first_missing(["Gates 87 ...", "Met"], printed) is None
    assert first_missing(["Gates 8"], printed) == "Gates 8"
    assert first_missing(["Met ... Gates 87"], printed) == "Gates 87"


def test_the_spreadsheet_example_is_the_counter():
    table = write("counter.csv", blocks(ROOT / "docs" / "formats.md", "csv")[0])
    assert unflip.predict(table).mttf == pytest.approx(unflip.predict("example:counter.kiss2").mttf)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.is_file()
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
        assert not anchor or anchor in anchors
