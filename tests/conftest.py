import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from unflip.cli import main
from unflip.hdl.host import tools

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
CORPUS = ROOT.parent / "shared" / "corpus"


def _approx(expected, rel=None, abs=None, lenient=pytest.approx):
    """pytest also allows an error of 1e-12, within which any two real rates are equal. Here it
    does so only where a 0 is expected."""
    values = list(expected.values()) if isinstance(expected, Mapping) else expected
    if abs is None and not np.any(np.asarray(values, dtype=object) == 0):
        return lenient(expected, rel=1e-6 if rel is None else rel, abs=0)
    return lenient(expected, rel=rel, abs=abs)


pytest.approx = _approx


def need(program):
    """Skip without a program from the system, unless CI has said that nothing may skip."""
    if not (tools.find(program) if program in tools.TOOLS else shutil.which(program)):
        if os.environ.get("UNFLIP_REQUIRE_TOOLS"):
            pytest.fail(f"{program} is missing")
        pytest.skip(f"{program} is not installed (apt install {program})")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def corpus():
    """Other people's benchmarks are no part of the project, so even CI may skip without them."""
    if not CORPUS.is_dir():
        pytest.skip(f"the benchmark corpus is not at {CORPUS}; it is optional, and not shipped")
    return CORPUS


@pytest.fixture
def icarus():
    need("iverilog")
    return "icarus"


@pytest.fixture(params=["icarus", "verilator"])
def simulator(request):
    if request.param == "icarus":
        need("iverilog")
    return request.param


@pytest.fixture(params=["icarus", "verilator", "native"])
def engine(request):
    if request.param == "icarus":
        need("iverilog")
    return request.param


def cli(*words, status=0):
    """Run the command line. Returns its JSON if that was asked for, and else the result."""
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in words and result.stdout else result


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name
