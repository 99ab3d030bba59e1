"""The `local` scheme: its options, its mean time to failure, and what is left of it on a board."""

from itertools import product

import pytest
from pytest import approx

import unflip

from ..conftest import write
from ..samples import circuit_of

# Bits that start at 1, one with no reset, one that nothing but an output reads, and a pure wire.
MIXED = """
module mixed(input clk, input rst, input d, output reg [2:0] ring, output reg late, output same);
  always @(posedge clk) begin
    if (rst) ring <= 3'b101; else ring <= {ring[1:0], ring[2] ^ d};
    late <= d;
  end
  assign same = d;
endmodule
"""


def test_only_the_flip_flops_are_copied():
    plain, local = (
        unflip.harden("example:uart_rx.v", scheme=scheme, t=2)._claimed.netlist
        for scheme in ("none", "local")
    )
    assert [(len(bus.nets), bus.radius) for bus in local.registers] == [(5, 2)] * len(plain.flops)
    for bus in local.registers:
        assert len({local.flop(q).d for q in bus.nets}) == 1
    # A voter of five is ten ANDs and an OR. A bit that starts at 1 has two inverters.
    inverters = 2 * sum(flop.init for flop in plain.flops)
    assert local.gate_count == plain.gate_count + 11 * len(plain.flops) + inverters


@pytest.mark.parametrize(("t", "ways"), [(1, 3), (2, 10)])
def test_it_fails_when_most_copies_of_one_bit_are_upset(t, ways):
    found = unflip.predict(write("mixed.v", MIXED), scheme="local", t=t, upset_rate=1e-12)
    assert found.mttf == approx(1 / (4 * ways * 1e-12 ** (t + 1)), rel=1e-9)


def test_the_alarm_says_whether_any_copies_differ():
    circuit = circuit_of("example:mod4.kiss2", scheme="local", alarm=True)
    for word in product((0, 1), repeat=6):
        differ = len(set(word[:3])) > 1 or len(set(word[3:])) > 1
        assert circuit.step(word, (0,))[1][-2:] == (0, differ)
    assert unflip.prove("example:mod4.kiss2", scheme="local", alarm=True).proved


@pytest.mark.parametrize(
    ("options", "flops"), [({"register": ["ring"]}, 10), ({"exclude": ["ring[1]", "late"]}, 8)]
)
def test_some_registers_can_be_chosen(options, flops):
    hardened = unflip.harden(write("mixed.v", MIXED), scheme="local", **options)
    assert len(circuit_of(hardened).latches) == flops
    assert unflip.prove(hardened).proved


def test_the_front_alone_can_be_hardened():
    # A bit that toggles, which has feedback, and the last input, which has none.
    rows = [f"{x} s{a}{b} s{1 - a}{x} {a}{b}" for a, b, x in product((0, 1), repeat=3)]
    design = write("front.kiss2", "\n".join([".i 1", ".o 2", *rows]))
    hardened = unflip.harden(design, scheme="local", front_only=True)
    registers = hardened._claimed.netlist.registers
    assert {(bus.name.startswith("front"), bus.radius) for bus in registers} == {
        (True, 1),
        (False, 0),
    }
    assert unflip.prove(hardened).proved


@pytest.mark.parametrize("board", ["icebreaker", "ulx3s"])
@pytest.mark.slow
def test_the_copies_survive_a_build_at_one_lut_a_bit(board):
    found = unflip.build(write("mixed.v", MIXED), scheme="local", board=board)
    assert found.proved is True
    assert found.flip_flops == 12
    assert found.lost == []
    # Four voters and the XOR; and for the two inverted bits, an inverter on each side.
    assert found.luts <= 4 + 1 + 2 * 2


@pytest.mark.slow
def test_a_table_survives_a_build_with_five_copies_and_an_alarm():
    found = unflip.build("example:mod4.kiss2", scheme="local", t=2, alarm=True)
    assert found.proved is True
    assert found.flip_flops == 10
    assert found.lost == []
