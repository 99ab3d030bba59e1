"""A `--netlist` is proved only as the module that will be used, with nothing left undefined."""

import pytest

import unflip

from ..conftest import ROOT, write

SOURCE = """module c (input clk, input rst, input d, output y);
  reg [1:0] s;
  always @(posedge clk) if (rst) s <= 0; else s <= {s[0], d};
  assign y = s[1];
endmodule
"""


def proof_of(netlist):
    return unflip.prove(write("c.v", SOURCE), scheme="none", netlist=write("built.v", netlist))


WRONG = SOURCE.replace("y = s[1]", "y = ~s[1]")
UNUSED = SOURCE.replace("module c", "module c_old")


@pytest.mark.parametrize("order", [(WRONG, UNUSED), (UNUSED, WRONG)])
def test_the_module_with_the_designs_name_is_the_one_that_is_checked(order):
    assert not proof_of("".join(order)).proved


def test_a_top_of_another_name_must_be_the_only_one():
    assert proof_of(UNUSED).proved
    with pytest.raises(unflip.BadInput, match="could be its top"):
        proof_of(UNUSED + WRONG.replace("module c", "module c_new"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("else s <= {s[0], d}", "else if (d) s <= {s[0], 1'b1}; else s <= {s[0], 1'bx}"),
        ("y = s[1]", "y = s[1] | 1'bx"),
    ],
)
def test_an_x_that_can_be_seen_is_not_taken_for_0(old, new):
    with pytest.raises(unflip.CheckFailed, match="undefined value"):
        proof_of(SOURCE.replace(old, new))


def test_an_x_that_is_never_selected_does_no_harm():
    assert proof_of(SOURCE.replace("y = s[1]", "y = d & ~d ? 1'bx : s[1]")).proved


def test_a_netlist_with_no_reset_cannot_stand_for_one_that_the_reset_loads():
    design = ROOT / "tests" / "cases" / "figures" / "strap_enable.v"
    netlist = unflip.convert(design, scheme="tmr", to="bench").path
    with pytest.raises(unflip.CheckFailed, match="never loads"):
        unflip.predict(design, scheme="tmr", netlist=netlist, method="floor")
