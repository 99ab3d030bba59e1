"""The manual's commands run, its links lead somewhere, and its reference is whole."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import unflip

from .conftest import EXAMPLES, ROOT, cli, need, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, language, id=f"{page.stem}-{language}")
        for page in PAGES
        for language in ("sh", "python")
        if blocks(page, language)
    ],
)
def test_the_commands_run(page, language):
    script = "".join(blocks(page, language))
    if "icarus" in script:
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


def test_the_readme_shows_what_the_demo_prints():
    printed = cli("run", EXAMPLES / "traffic.kiss2").stdout.split()
    shown = blocks(PAGES[0], "text")[0].partition("Check at a raised rate")[0].split()
    assert len(shown) > 30
    assert " ".join(shown) in " ".join(printed)


def test_the_spreadsheet_example_is_the_counter():
    table = write("counter.csv", blocks(ROOT / "docs" / "formats.md", "csv")[0])
    assert unflip.predict(table).mttf == pytest.approx(unflip.predict("example:counter.kiss2").mttf)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (name or page.name)
        assert target.is_file()
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        assert not anchor or anchor in [title.lower().replace(" ", "-") for title in titles]
