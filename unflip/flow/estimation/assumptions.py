"""What a reading of a design, and a figure for it, take for granted."""

from collections import Counter

from ...hdl.clock_tree import domain_of
from ...hdl.crossings import find_crossings
from ...hdl.netlist import Netlist
from ...hdl.passes import constants
from ...hdl.surroundings import Domain, Surroundings
from ...hdl.table import FlowTable
from ...results.formatting import as_ranges, listing
from ...results.prediction import Prediction
from ...rtl_gen.options import Hardening
from .scenario import Scenario


def design_assumptions(source: FlowTable | Netlist, options: Hardening) -> list[str]:
    if isinstance(source, FlowTable):
        return _of_table(source, free=options.unspecified == "free")
    return _of_netlist(source)


def run_assumptions(scenario: Scenario, prediction: Prediction) -> list[str]:
    hardened = scenario.implementation.hardened
    claim = hardened.claimed.claim
    rule = "an output that differs from the fault-free design's"
    if scenario.fail_on == "state":
        rule = "a wrong output or a wrong state"
    assumed = [
        f"Faults: {prediction.faults}. They strike independently, and nothing else goes wrong.",
        f"Inputs: {prediction.inputs}. They are synchronous and never wrong.",
        f"A failure is the first cycle with {rule}. Runs start from reset.",
        "The clock, the reset and the power supply never fail.",
        "The figures are for the emitted gates. Synthesis changes the gates; "
        "`unflip build` proves that the protection survives it.",
    ]
    if scenario.workload:
        assumed.append(
            "Every run of the workload is like the first. The lower bound counts a fault that is "
            "latent at the end of a run as a failure, and no such fault makes a later run safer. "
            "The inputs are replayed as recorded, and do not react to a fault."
        )
    elif scenario.memories:
        assumed.append(
            "Trials in the memories upset their arrays alone, and end at the first wrong data that "
            "a memory gives the logic. Memories are idle while the reset is held."
        )
    if claim.budget and not scenario.faults.bursts:
        assumed.append(
            "No single particle flips two bits of one register. If one can, give --burst."
        )
    if claim.detects:
        assumed.append("A wrong output counts as a failure even when the alarm flags it.")
    if scenario.closed:
        assumed.append(
            "Clocks are ideal and logic has no delay. A cycle is one of the fastest clock, and "
            "upsets strike in every cycle."
            + ("" if scenario.workload else " Every reset stays idle.")
        )
        assumed += [f"{text[0].upper()}{text[1:]}." for text in scenario.warnings]
    if prediction.window:
        assumed.append(
            "The design's long-run behaviour is not known, so the estimate describes one window of "
            "cycles. The bounds, and any requirement, rest on the proof alone."
        )
    return assumed + design_assumptions(hardened.design.source, hardened.options)


def device_assumptions(scenario: Scenario, prediction: Prediction) -> list[str]:
    hardened = scenario.implementation.hardened
    assert prediction.device is not None
    database = "Project Trellis" if prediction.device.bits.upper_bound else "IceStorm"
    return [
        f"Faults: {prediction.faults}. They strike independently, and nothing else goes wrong.",
        "A failure is the first cycle with an output that differs from the fault-free design's.",
        "An upset in a harmful or unknown configuration bit is a failure at once, whatever the "
        "inputs.",
        f"The FPGA is as {database} describes it. An undriven wire may read anything, and a wire "
        "with two drivers may follow either. An undocumented bit acts only on its own tile.",
        "The figures are for this placement. Other pins, tools or seeds give another.",
        "Timing is met, with or without a flip. The board's clock, reset and power never fail.",
        "No device or beam has confirmed the verdicts on configuration bits.",
        *design_assumptions(hardened.design.source, hardened.options),
    ]


def left_out_of(scenario: Scenario) -> list[str]:
    """The parts of this design whose faults are not in its figures."""
    source = scenario.implementation.hardened.design.source
    if not isinstance(source, Netlist):
        return []
    parts = _left_out_of_memories(scenario, source.surroundings)
    if scenario.closed:
        parts += scenario.closed.left_out
    if find_crossings(source) or (scenario.closed and scenario.closed.timing):
        parts.append("metastability and skew at clock crossings")
    return parts


def _left_out_of_memories(scenario: Scenario, surroundings: Surroundings) -> list[str]:
    stored, parts = scenario.memory_faults, []
    counts_gates = scenario.around_boxes and bool(scenario.faults.gate_error)
    if memories := [box.name for box in surroundings.memories]:
        what = "all faults in memories"
        if stored.rate and stored.bursts:
            what = "address decoder faults in memories"
        elif stored.rate:
            what = "bursts and address decoder faults in memories"
        elif stored.bursts:
            what = "single upsets and address decoder faults in memories"
        elif counts_gates:
            what = "upsets and address decoder faults in memories"
        parts.append(f"{what} ({listing(memories, 4)})")
    protections = [memory.protection for memory in scenario.memories]
    protected = [own.name for own in protections if own.scheme != "none"]
    if protected and not counts_gates:
        parts.append(f"errors in the gates that protect memories ({listing(protected, 4)})")
    if stored and (small := list(surroundings.mapped_memories)):
        flop_rate = scenario.faults.usual_upset_rate
        if flop_rate < stored.rate:
            what = "upsets beyond the flip-flops' rate" if flop_rate else "upsets"
            parts.append(f"{what} in memories that are made of flip-flops ({listing(small, 4)})")
    if stored and (roms := list(surroundings.mapped_roms)):
        parts.append(f"upsets in ROMs that are made of logic ({listing(roms, 4)})")
    return parts


def _of_table(table: FlowTable, free: bool) -> list[str]:
    transitions, output_bits = table.open_counts()
    assumed = []
    if transitions:
        filling = "are filled by the minimiser" if free else "hold the state"
        assumed.append(f"{transitions} open transitions {filling}.")
    if output_bits:
        filling = "filled by the minimiser" if free else "0"
        assumed.append(f"{output_bits} open output bits are {filling}.")
    start = f"Runs start in {table.states[0]}, at power-up and after the synchronous reset rst."
    return [*assumed, start]


def _of_netlist(netlist: Netlist) -> list[str]:
    interface = netlist.interface
    if not interface.has_own_clock and not netlist.flops:
        return ["The logic has no flip-flops, so it has no clock or reset of its own."]
    if not interface.has_own_clock:
        return [
            "The module gets a clock, clk, and a synchronous reset, rst.",
            "Flip-flops with no initial value start at 0.",
        ]
    edges = Counter(domain_of(netlist, q).edge for q in netlist.flop_nets)
    assumed = [f"The clock is {Domain(interface.clock, interface.falling_edge).edge}."]
    if len(edges) > 1:
        assumed = [f"{count} flip-flops are clocked by {edge}." for edge, count in edges.items()]
    if interface.reset:
        timing = "asynchronous" if interface.reset_async else "synchronous"
        level = "low" if interface.reset_low else "high"
        assumed.append(
            f"The reset is {interface.reset} ({timing}, active {level}). "
            "It is inactive in analysis."
        )
    clears = {q: domain_of(netlist, q).clear for q in netlist.flop_nets}
    made = {reset.input: reset.output for reset in netlist.surroundings.derived_resets}
    if others := sorted({made.get(c, c) for c in clears.values() if c and c != interface.reset}):
        assumed.append(f"These are asynchronous resets too: {listing(others)}.")
    unreset = [q for q, clear in clears.items() if not clear and not netlist.flop(q).resets]
    on_reset = []
    if netlist.reset_port:
        forced = constants(netlist, {netlist.reset_port.nets[0]: int(not interface.reset_low)})
        on_reset = [q for q in unreset if netlist.flop(q).d in forced]
    if on_reset:
        values = [f"{netlist.names[q]} to {forced[netlist.flop(q).d]}" for q in on_reset]
        assumed.append(f"The reset also loads these, on the clock: {listing(values)}.")
    if free := [netlist.names[q] for q in unreset if q not in on_reset]:
        names = listing(as_ranges(free))
        assumed.append(f"These do not reset, and start at their initial value or 0: {names}.")
    return assumed
