"""Every XML and HTML file is well-formed, whatever the design's names and its path."""

import os
import re
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ..conftest import ROOT, cli, write

AWKWARD = "a\x1b<b>&]]>\x7f\uffff$^"
MACHINE = ".i 1\n.o 1\n.ilb i@\n.ob o@\n0 @ @ 0\n1 @ b 0\n- b @ 1\n".replace("@", AWKWARD)


def check_all(least):
    """At least the files with these suffixes were written."""
    seen = set()
    for path in Path().rglob("*.*"):
        seen.add(path.suffix)
        if path.suffix in (".xml", ".svg"):
            ElementTree.parse(path)
        elif path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                for name in book.namelist():
                    ElementTree.fromstring(book.read(name))
        elif path.suffix == ".html":
            page = path.read_text("utf-8")
            assert not re.search("[\x00-\x08\x0b-\x1f\x7f\uffff]", page)
            assert "<b>&]]>" not in page
    assert seen >= set(least.split())


def test_a_control_character_in_an_error():
    cli("info", ROOT / "tests/cases/edges/control.kiss2", "--junit", "j.xml", status=2)
    assert r"in state a\x1bb" in ElementTree.parse("j.xml").find(".//failure").get("message")


@pytest.fixture
def design():
    # Only Linux takes a file name that is not UTF-8. Python holds its bytes as surrogates.
    stem = os.fsdecode(b"m\xff\x01") if sys.platform == "linux" else "m"
    return write(f"{stem}.kiss2", MACHINE)


def test_a_workbook_and_a_junit_file(design):
    cli("convert", design, "--to", "xlsx", "--junit", "convert.xml")
    cli("prove", design, "--junit", "prove.xml")
    check_all(".xlsx .xml")


@pytest.mark.slow
def test_the_report_with_its_plots_and_its_fmeda_table(design):
    workload = write(design.replace(".kiss2", ".csv"), f"i{AWKWARD}\n" + "0\n1\n1\n" * 10)
    words = ("--scheme", "none", "--sim", "native", "--jobs", 1, "--trials", 300)
    cli("run", design, *words, "--workload", workload, "--junit", "run.xml", "--json")
    check_all(".html .svg .xlsx .xml")
