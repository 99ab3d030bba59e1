"""A table's Verilog can be reviewed, and is still the design."""

import re

import pytest

import unflip

from ..conftest import write
from ..hdl.test_verilog import lint
from ..samples import random_kiss2


@pytest.mark.parametrize(
    "options",
    [
        {"alarm": True},
        {"chung": True, "unvoted": True},
        {"scheme": "tmr", "exclude": ["state[1]"]},
        {"scheme": "local"},
    ],
    ids=str,
)
def test_codes_are_named_and_modules_explained(options):
    hardened = unflip.harden(random_kiss2(1), **options)
    text = hardened.verilog.read_text()
    named = re.findall(r"localparam \[\d+:0\] (\w+) += \d+'b([01_]+);", text)
    assert {name.lower(): code.replace("_", "") for name, code in named} == hardened.state_codes
    assert re.search(r"if \(rst\) \w+ <= S0\b", text)
    submodules = text.count("\nmodule ") - 1
    assert len(re.findall(r"\n// .*\.\n\(\* keep_hierarchy.*\nmodule ", text)) == submodules > 0
    assert "Logic that is kept apart" not in text
    # No cone takes a port or a register bit by bit.
    assert not re.search(r"\.\w+\((x|state|state_\d)\[\d\]\)", text)
    lint(hardened.verilog)
    assert unflip.prove(hardened, netlist=hardened.verilog).proved


def test_an_output_called_alarm_keeps_its_own_port():
    table = write("bell.kiss2", ".i 1\n.o 1\n.ob alarm\n0 a a 0\n1 a b 0\n- b a 1\n")
    written = unflip.load(unflip.harden(table, alarm=True).verilog).source
    assert written.output_names == ("alarm", "alarm_[1]", "alarm_[0]")
