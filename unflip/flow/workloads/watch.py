"""From the user's names to the outputs that are compared, and the signals that detect a fault."""

from collections.abc import Iterator
from typing import NamedTuple

from ...cocotb_tests.workload.model import Level, Output, Watch
from ...config.settings import WorkloadSettings
from ...hdl.host.errors import BadInput, suggest
from ...hdl.netlist import Netlist
from ...rtl_gen.schemes.selection import fits


class Watched(NamedTuple):
    """With the names of the ports that are compared, and of the alarms."""

    watch: Watch
    outputs: list[str]
    alarms: list[str]


def watch_of(netlist: Netlist, settings: WorkloadSettings) -> Watched:
    alarms = [Level(net) for net in netlist.alarm_nets]
    names = [port.name for port in netlist.extra_ports if port.alarm]
    for text in settings.detected_by:
        alarms += _levels(netlist, text, "--detected-by")
        names.append(text)

    ports = dict(_outputs(netlist))
    chosen = {bit for pattern in settings.compare for bit in _matching(netlist, ports, pattern)}
    if not settings.compare:
        # An alarm that rises is no wrong output.
        detecting = {text.removeprefix("!") for text in settings.detected_by}
        chosen = {bit for bit, port in ports.items() if detecting.isdisjoint((bit.name, port))}
    if not chosen:
        raise BadInput(f"{netlist.name} has no output to compare; name one with --compare")

    valid: dict[Output, list[Level]] = {bit: [] for bit in ports if bit in chosen}
    for text in settings.valid:
        pattern, _, signal = text.rpartition("=")
        levels = _levels(netlist, signal, "--valid")
        if len(levels) != 1:
            raise BadInput(f"--valid takes one bit, and {signal} has {len(levels)}; name a bit")
        for bit in chosen.intersection(_matching(netlist, ports, pattern or "*")):
            valid[bit] += levels
    outputs = tuple(bit._replace(valid=(*bit.valid, *more)) for bit, more in valid.items())
    left_out = {port for bit, port in ports.items() if bit not in chosen}
    compared = (bit.name if ports[bit] in left_out else ports[bit] for bit in valid)
    return Watched(Watch(outputs, tuple(alarms)), list(dict.fromkeys(compared)), names)


def _outputs(netlist: Netlist) -> Iterator[tuple[Output, str]]:
    """Each bit that leaves the design or goes to a black box, with its port's name."""
    surroundings, nets = netlist.surroundings, {bus.name: bus.nets for bus in netlist.output_ports}
    buffers = {box.name: box for box in surroundings.boxes if box.kind == "tri-state buffer"}
    boxes = [box for box in surroundings.boxes if box.kind == "black box"]
    inner = surroundings.cut_ports - {port.name for box in boxes for port in box.ports}
    for bus in netlist.output_ports:
        for name, net in zip(bus.bit_names(), bus.nets, strict=True):
            if bus.name not in inner and name not in buffers:
                yield Output(name, net), bus.name
    for name, box in buffers.items():
        (data,), (enable,) = nets[box.port("A").name], nets[box.port("E").name]
        yield Output(name, data, (Level(enable),)), name.partition("[")[0]


def _matching(netlist: Netlist, ports: dict[Output, str], pattern: str) -> list[Output]:
    bits = [bit for bit, port in ports.items() if fits(pattern, port) or fits(pattern, bit.name)]
    if not bits:
        raise BadInput(
            f"{netlist.name} has no output {pattern}; {suggest(pattern, ports.values())}"
        )
    return bits


def _levels(netlist: Netlist, text: str, flag: str) -> list[Level]:
    """A port, a register that is not hardened, or a net; after `!` if it is active low."""
    name, active = text.removeprefix("!"), int(not text.startswith("!"))
    plain_registers = [bus for bus in netlist.registers if not bus.redundant]
    buses = (*netlist.all_output_ports, *netlist.input_ports, *plain_registers)
    for bus in buses:
        if bus.name == name:
            return [Level(net, active) for net in bus.nets]
    if not netlist.has_net(name):
        known = [bus.name for bus in buses if bus.name not in netlist.surroundings.cut_ports]
        raise BadInput(f"{netlist.name} has no signal {name} for {flag}; {suggest(name, known)}")
    return [Level(netlist.find(name), active)]
