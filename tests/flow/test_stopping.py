"""A command that stops says why in its JSON, however it came to stop."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

import unflip
from unflip.config.options import COMMANDS

from ..conftest import EXAMPLES, cli, write

DESIGN = "example:counter.kiss2"


def stopped(*words, status=2):
    found = cli(*words, "--json", status=status)
    assert set(found) == {"error", "error_kind", "warnings"}
    return found["error_kind"], found["error"]


@pytest.mark.parametrize("command", sorted(set(COMMANDS) - {"doctor"}))
def test_every_command_gives_its_error_as_json(command):
    more = ["--to", "blif"] if command == "convert" else []
    assert stopped(command) == ("usage", "Missing argument 'DESIGN'.")
    kind, message = stopped(command, "missing.v", *more)
    assert (kind, message.partition(" (")[0]) == ("bad_input", "missing.v: cannot read it")
    kind, message = stopped(command, write("p.toml", "design = \n"), *more)
    assert (kind, message.partition(" (")[0]) == ("bad_input", "p.toml:1: not valid TOML")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("predict", DESIGN, "--upset"), "No such option"),
        (("doctor", "--upset"), "No such option"),
        (("predict", DESIGN, "-t", "two"), "'two' is not a whole number"),
        (("predict", DESIGN, "--fail-on", "never"), "'never' is not one of"),
        (("predikt", DESIGN), "No such command"),
        (("--quiet", "info", DESIGN), "No such option"),
        ((), "No such option"),
    ],
)
def test_usage_errors(words, message):
    kind, error = stopped(*words)
    assert (kind, message in error) == ("usage", True)
    if words:
        plain = cli(*words, status=2)
        assert (plain.stdout, message in plain.stderr) == ("", True)


def test_a_missing_tool(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    kind, error = stopped("inject", DESIGN, "--sim", "icarus", status=3)
    assert (kind, "apt install iverilog" in error) == ("tool", True)


def test_a_design_past_a_limit():
    rows = "".join(f"- s{n} s{n + 1} 0\n" for n in range(5000))
    assert stopped("info", write("long.kiss2", f".i 1\n.o 1\n{rows}"))[0] == "too_large"


@pytest.mark.parametrize(
    ("raised", "kind", "status"),
    [
        (ZeroDivisionError("by zero"), "internal", 3),
        (OSError(28, "No space left on device"), "tool", 3),
        (MemoryError(), "too_large", 2),
        (KeyboardInterrupt(), "interrupted", 130),
    ],
)
def test_a_crash_is_not_taken_for_a_failed_check(raised, kind, status, monkeypatch):
    def crash(*_, **__):
        raise raised

    monkeypatch.setattr(unflip, "prove", crash)
    assert stopped("prove", DESIGN, "--junit", "j.xml", status=status)[0] == kind
    assert len(ElementTree.parse("j.xml").findall(".//failure")) == 1
    assert ("Traceback" in cli("prove", DESIGN, status=status).stderr) == (kind == "internal")


def test_the_junit_file_never_replaces_the_design():
    text = (EXAMPLES / "counter.kiss2").read_text()
    assert stopped("info", write("c.kiss2", text), "--junit", "./c.kiss2")[0] == "usage"
    assert Path("c.kiss2").read_text() == text
