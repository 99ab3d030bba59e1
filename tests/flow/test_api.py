"""What an editor sees of the API, and that help, settings and packaging stay in step."""

import ast
import dataclasses
import inspect
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest

import unflip
from unflip.config import options, settings
from unflip.rtl_gen.options import Hardening
from unflip.rtl_gen.schemes import SCHEMES
from unflip.rtl_gen.targets.boards import BOARDS

from ..conftest import ROOT, cli, write

DESIGN = "example:counter.kiss2"

RIGHT = [
    "mean: float = unflip.inject('d.v').measured",
    "share: int = unflip.inject('d.v', all_faults=True).faults",
    "latency: float = unflip.latency('d.v', fault='x/0').mean",
    "result: unflip.Prediction = unflip.predict(unflip.harden('d.v', scheme='local'))",
]
WRONG = [
    "unflip.predcit('d.v')",
    "unflip.predict(42)",
    "unflip.predict('d.v', scheme='tmrr')",
    "unflip.build('d.v', board='arty')",
    "unflip.predict('d.v', upsetrate=1e-9)",
    "unflip.predict('d.v').mtff",
]


@pytest.mark.slow
def test_a_type_checker_passes_right_calls_and_flags_wrong_ones():
    pytest.importorskip("mypy")
    script = Path(write("use.py", "\n".join(["import unflip", *RIGHT, *WRONG]))).absolute()
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(script)]
    report = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    flagged = {int(line.split(":")[1]) for line in report.splitlines() if ": error:" in line}
    first_wrong = 2 + len(RIGHT)
    assert flagged == set(range(first_wrong, first_wrong + len(WRONG))), report


def test_editors_see_the_names_that_load():
    tree = ast.parse(inspect.getsource(unflip))
    imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level)
    shown = {(node.module, alias.name) for node in imports for alias in node.names}
    assert shown == {(module, name) for module, names in unflip._MODULES.items() for name in names}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "unflip" / "results").glob("*.py")), ids=lambda path: path.stem
)
def test_every_field_of_a_result_is_documented(path):
    classes = [node for node in ast.parse(path.read_text()).body if isinstance(node, ast.ClassDef)]
    for kind in (node for node in classes if node.decorator_list):
        assert ast.get_docstring(kind), kind.name
        for field, after in zip(kind.body, [*kind.body[1:], None], strict=True):
            if isinstance(field, ast.AnnAssign) and not field.target.id.startswith("_"):
                assert isinstance(after, ast.Expr), f"{kind.name}.{field.target.id}"


def test_help_explains_every_option():
    for command, group in options.COMMANDS.items():
        text = " ".join(inspect.getdoc(getattr(unflip, command)).split())
        for option in options.options_of(group).values():
            assert f"{option.name}: {option.help.split()[0]}" in text


def test_the_names_for_editors_are_the_rows_of_the_tables():
    assert set(get_args(options.SchemeName)) == set(SCHEMES)
    assert set(get_args(options.BoardName)) == set(BOARDS)


def test_every_option_has_a_field_in_the_settings():
    groups = [Hardening, *filter(dataclasses.is_dataclass, vars(settings).values())]
    fields = {field.name for group in groups for field in dataclasses.fields(group)}
    elsewhere = {"register", *options.options_of(options.ReadingOptions)}
    for group in options.COMMANDS.values():
        assert set(options.options_of(group)) - elsewhere <= fields


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("inject", "The number of trials. Default: 5000."),
        ("steady", "The number of trials. Default: 100."),
        ("run", "The simulator. Default: verilator, or if"),
        ("explore", "The simulator. Default: native."),
    ],
)
def test_help_shows_the_commands_own_default(command, shown):
    assert shown in " ".join(cli(command, "--help").stdout.split())


@pytest.mark.parametrize(
    "given",
    [
        {"scrub": 100},
        {"pins": "nofile.pcf"},
        {"last_diodes": 3},
        {"max_present": 2},
        {"precision": 0.1},
    ],
)
def test_an_option_with_no_effect_is_warned_of(given):
    (name,) = given
    (warning,) = unflip.predict(DESIGN, **given).warnings
    assert warning.startswith(f"{options.flag_of(name)} has no effect")


def test_an_option_with_an_effect_is_not():
    result = unflip.predict(DESIGN, intermittent="x/1:0.01:0.5", max_present=2)
    assert result.warnings == []


def test_the_list_of_packages_has_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    present = set()
    for top in ("unflip", "hdl", "rtl_gen", "analysis", "cocotb_tests", "examples"):
        for module in (ROOT / top).rglob("*.py"):
            parts = module.parent.relative_to(ROOT).parts
            present.add(".".join(parts if top == "unflip" else ("unflip", *parts)))
    assert set(listed) == present


def test_a_hardened_design_stays_as_it_was_hardened_whatever_its_project_says():
    """One bit in three copies fails at 3 λ². The project's five copies would last far longer."""
    write("c.kiss2", (ROOT / "examples" / "counter.kiss2").read_text())
    project = write("p.toml", 'design = "c.kiss2"\nscheme = "tmr"\nt = 2\nupset_rate = 1e-12\n')
    found = unflip.predict(unflip.harden(project, t=1))
    assert found.t == 1
    assert found.mttf == pytest.approx(1 / 3e-24)


@pytest.mark.parametrize(
    ("command", "given", "unused"),
    [
        ("harden", {"scheme": "none", "t": 3}, "-t"),
        ("harden", {"scheme": "tmr", "code": "linear"}, "--code"),
        ("predict", {"first_order": True, "method": "floor"}, "--method"),
        ("latency", {"terms": 5}, "--terms"),
    ],
)
def test_an_option_that_another_makes_idle_is_warned_of(command, given, unused):
    (warning,) = getattr(unflip, command)("example:counter.bench", **given).warnings
    assert warning.startswith(f"{unused} has no effect")
