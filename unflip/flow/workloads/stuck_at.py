"""Stuck-at faults and single transients under a workload, and the cycles in which they show."""

from collections.abc import Sequence

import numpy as np

from ...cocotb_tests.native.workers import Workers
from ...cocotb_tests.workload import campaigns
from ...cocotb_tests.workload.campaigns import Fates, Listed
from ...cocotb_tests.workload.program import Integers
from ...hdl.faults import StuckAt
from ...hdl.host.errors import BadInput
from .replay import state_bit
from .workload import Workload

# These faults never merge, so a chunk need only fill the lanes a few times.
_FAULTS_IN_A_CHUNK = 2040


def every_fault(workload: Workload) -> list[StuckAt]:
    netlist, spared = workload.netlist, _spared(workload)
    nets = [
        net
        for net in range(len(netlist.names))
        if net not in spared and (net not in netlist.gate_nets or netlist.gate(net).is_site)
    ]
    return [StuckAt(netlist.names[net], value) for net in nets for value in (0, 1)]


def first_shown(workload: Workload, faults: Sequence[StuckAt], workers: Workers) -> Integers:
    """For each fault alone, from cycle 1 on: the cycle in which it first shows, or else 0."""
    held = _held(workload, faults)
    program = workload.program_with(held)
    bits = np.array([[program.stuck[fault]] for fault in held])
    listed = Listed(np.zeros(len(held), np.int64), bits)
    return campaigns.classify(program, listed, workers, _FAULTS_IN_A_CHUNK).failed_in


def together(
    workload: Workload,
    faults: Sequence[StuckAt],
    flips: Sequence[str],
    cycles: Integers,
    workers: Workers,
) -> Fates:
    """All these faults and flips at once, after each of some cycles in turn."""
    held = list(dict.fromkeys(_held(workload, faults)))
    program = workload.program_with(held) if held else workload.program
    bits = [program.stuck[fault] for fault in held]
    bits += [state_bit(workload, site, program) for site in dict.fromkeys(flips)]
    return campaigns.classify(program, Listed(cycles, np.tile(bits, (len(cycles), 1))), workers)


def _spared(workload: Workload) -> set[int]:
    """The clocks, with their buffers and inverters, and the reset."""
    netlist = workload.netlist
    spared = set(netlist.reset_port.nets if netlist.reset_port else ())
    if netlist.surroundings.plain:
        return spared
    clocks = set(map(netlist.find, workload.recording.stimulus.clocks))
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if len(gate.fanin) == 1 and gate.fanin[0] in clocks:
            clocks.add(net)
    return spared | clocks


def _held(workload: Workload, faults: Sequence[StuckAt]) -> list[tuple[int, int]]:
    netlist = workload.netlist
    held, spared = [(netlist.find(fault.net), fault.value) for fault in faults], _spared(workload)
    for fault, (net, _) in zip(faults, held, strict=True):
        if net in spared:
            raise BadInput(
                f"{fault.net} is a clock or the reset, which never fail; name another net"
            )
    return held
