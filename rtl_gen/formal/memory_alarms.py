"""The memories' share of a design's alarm. The proof of the logic takes them to be silent."""

from ...hdl.host.errors import CheckFailed
from ...hdl.netlist import Netlist
from ..memory_layout import ALARM_PIN
from .logic import FALSE
from .vectors import VectorCnf


def memory_alarms(hardware: Netlist) -> list[tuple[int, ...]]:
    """The inputs on which each memory reports: an error beyond correction, and a corrected one."""
    ports = (port for box in hardware.surroundings.memories for port in box.ports)
    names = {port.name for port in ports if port.pin == ALARM_PIN}
    return [bus.nets for bus in hardware.input_ports if bus.name in names]


def check_memory_alarms(hardware: Netlist, alarm: tuple[int, ...]) -> None:
    """That they add to the alarm as the logic's own errors do, and change nothing else."""
    reports = memory_alarms(hardware)
    if not reports:
        return
    silent = {net: FALSE for nets in reports for net in nets}
    reached, stack = set(silent), list(silent)
    while stack:
        fresh = set(hardware.readers[stack.pop()]) - reached
        reached |= fresh
        stack += fresh
    if not reached.isdisjoint({*hardware.flop_nets, *hardware.outputs} - set(alarm)):
        raise CheckFailed("in the netlist, a memory's alarm reaches more than the design's")

    cnf = VectorCnf()
    loud = {net: cnf.fresh() for net in range(hardware.gate_nets.start)}
    quiet = loud | silent
    for values in (loud, quiet):
        cnf.evaluate_cones(hardware, values, alarm)
    lost = cnf.any([quiet[alarm[0]], *(loud[nets[0]] for nets in reports)])
    wanted = [lost]
    if len(alarm) == 2:
        wrong = cnf.any([quiet[alarm[1]], *(loud[nets[1]] for nets in reports)])
        wanted.append(cnf.all([wrong, -lost]))
    if cnf.can(-cnf.equal([loud[net] for net in alarm], wanted)):
        raise CheckFailed("in the netlist, a memory's errors do not reach the alarm as they should")
