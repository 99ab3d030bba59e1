"""The proof fails when it should, says why, and its counter-examples replay."""

from dataclasses import replace

import pytest

import unflip
from unflip.cocotb_tests.rtl_sim.replay import replay
from unflip.commands.shared.request import open_request
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.implement import Implementation
from unflip.flow.implementation.prove import prove_implementation
from unflip.hdl.netlist import Kind
from unflip.hdl.passes import with_gates
from unflip.rtl_gen.formal.refinement import refines

from ..conftest import cli, write
from ..samples import circuit_of, random_bench, random_kiss2, source_of

DESIGN = "example:mod4.kiss2"


def prove_changed(change, design=DESIGN, **options):
    with open_request("prove", design, options, "always") as request:
        hardened = harden_design(request.design, request.hardening)
        changed = Implementation(hardened, change(hardened.claimed))
        return prove_implementation(changed, request.workspace, options.get("sim")), changed.netlist


def share_a_cone(built):
    """Let two flip-flops with one function load from one cone."""
    netlist, claim = built
    first, second = next(
        (i, j)
        for i, a in enumerate(claim.holds)
        for j, b in enumerate(claim.holds)
        if i < j and a == b
    )
    flops = list(netlist.flops)
    flops[second] = flops[second]._replace(d=flops[first].d)
    return built._replace(netlist=replace(netlist, flops=tuple(flops)))


@pytest.mark.slow
def test_a_shared_gate_is_named_and_the_dump_replays(simulator):
    result, netlist = prove_changed(share_a_cone, sim=simulator)
    assert result.proved is False
    assert result.equivalent is True
    assert result.tolerant is False
    assert result.replayed is True
    assert {name.partition(".")[0] for name in result.culprits} == {"correct4", "next4"}
    assert set(result.culprits) <= set(result.unprotected)
    assert replay(netlist, result.counterexample, simulator).wrong_cycle > 1


def test_one_shared_inverter_is_found():
    def share(built):
        netlist = built.netlist
        inverters = [
            net
            for net in netlist.gate_nets
            if netlist.gate(net).kind is Kind.NOT and netlist.gate(net).fanin == (0,)
        ]
        gates = {
            net: netlist.gate(net)._replace(kind=Kind.BUF, fanin=(inverters[0],))
            for net in inverters[1:]
        }
        share.name = netlist.names[inverters[0]]
        return built._replace(netlist=with_gates(netlist, gates))

    result, _ = prove_changed(share, "example:counter.kiss2")
    assert result.equivalent is True
    assert result.tolerant is False
    assert result.culprits == [share.name]


def test_a_code_of_too_low_a_distance_fails():
    def overclaim(built):
        return built._replace(claim=replace(built.claim, detects=False))

    result, _ = prove_changed(overclaim, scheme="detect")
    assert result.equivalent is True
    assert result.tolerant is False
    assert result.replayed is True


@pytest.mark.parametrize("scheme", ["hamming", "tmr"])
def test_a_dropped_voter_fails(scheme):
    def drop(built):
        netlist = built.netlist
        voter = netlist.gate(netlist.outputs[0])
        wire = voter._replace(kind=Kind.BUF, fanin=netlist.gate(voter.fanin[0]).fanin[:1])
        return built._replace(netlist=with_gates(netlist, {netlist.outputs[0]: wire}))

    result, _ = prove_changed(drop, scheme=scheme)
    assert result.equivalent is True
    assert result.tolerant is False
    assert result.replayed is True
    assert "a wrong output" in result.detail


@pytest.mark.parametrize(
    ("scheme", "t"), [("hamming", 1), ("hamming", 2), ("tmr", 1), ("correct", 1), ("detect", 1)]
)
def test_one_fault_too_many_fails_with_status_1(scheme, t):
    result = cli(
        "prove", DESIGN, "--scheme", scheme, "-t", t, "--budget", t + 1, "--json", status=1
    )
    assert result["proved"] is False
    assert result["tolerant"] is False
    assert result["replayed"] is True


@pytest.mark.parametrize("seed", range(6))
def test_a_changed_gate_breaks_equivalence(seed):
    def invert(built):
        netlist = built.netlist
        net = netlist.outputs[0] if seed % 2 else netlist.next_nets[0]
        gate = netlist.gate(net)
        opposite = next(
            k
            for k in (Kind.AND, Kind.NAND, Kind.OR, Kind.NOR, Kind.XOR, Kind.XNOR)
            if k.symbol == gate.kind.symbol and k.inverted != gate.kind.inverted
        )
        return built._replace(netlist=with_gates(netlist, {net: gate._replace(kind=opposite)}))

    design = random_kiss2(seed) if seed < 4 else "example:counter.bench"
    result, _ = prove_changed(invert, design, scheme="none")
    assert result.proved is False
    assert result.equivalent is False
    assert result.replayed is True


def test_a_register_that_can_stay_illegal_fails():
    stuck = source_of(
        write(
            "stuck.bench",
            "INPUT(x[0])\nOUTPUT(y[0])\na = DFF(n)\nb = DFF(b)\nn = XOR(a, x[0])\ny[0] = AND(a, "
            "x[0])\n",
        )
    )

    def swap(built):
        holds = (*built.claim.holds, built.claim.holds[0]._replace(sources=()))
        return built._replace(netlist=stuck, claim=replace(built.claim, holds=holds))

    result, _ = prove_changed(swap, "example:counter.kiss2", scheme="none")
    assert result.proved is False
    assert result.equivalent is True
    assert result.recovers is False
    assert result.replayed is True


def test_a_table_that_differs_is_not_a_refinement():
    table, other = source_of(random_kiss2(1)), source_of(random_kiss2(2))
    assert refines(table, table, free=False)
    assert not refines(other, table, free=False)
    assert not refines(other, table, free=True)


def test_single_points_of_failure_are_listed_by_name():
    voter = ["vote_y[0].and0", "vote_y[0].and1", "vote_y[0].and2", "y[0]"]
    assert unflip.prove("example:counter.kiss2").unprotected == [*voter, "clk", "rst", "x[0]"]
    plain = unflip.prove("example:counter.bench", scheme="none")
    assert plain.proved is True
    assert plain.budget == 0
    assert set(plain.unprotected) == {"s", "y", "c", "b", "n", "clk", "rst", "x"}


def test_element_reports_all_its_gates_as_exposed():
    path = random_bench(1)
    result = unflip.prove(path, scheme="element")
    assert result.proved is True
    assert result.tolerant is None
    assert set(circuit_of(path, scheme="element").outputs) < set(result.unprotected)


def test_an_output_that_repeats_an_input_is_a_wire_and_cannot_fail():
    table = write("wire.kiss2", ".i 1\n.o 1\n0 a b 0\n1 a a 1\n0 b a 0\n1 b b 1\n")
    assert unflip.prove(table).proved
    assert unflip.predict(table, gate_error=0.01).mttf == float("inf")
