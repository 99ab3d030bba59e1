"""Finding each flip-flop's domain, and cutting out the clocks and resets that the logic makes."""

from dataclasses import dataclass, field

from ..host.errors import CheckFailed
from ..netlist import Gate, Kind, bit_names
from ..surroundings import DerivedReset, Domain, Surroundings
from .cell_table import CONSTANTS, CellTable, Clear, Port


def drop_idle_clears(cells: CellTable) -> None:
    """An asynchronous reset that is tied off is none."""

    def acts(clear: Clear) -> bool:
        net, inverted = cells.behind_buffers(clear.net)
        return net != CONSTANTS[(1 - clear.level) ^ inverted]

    for name, flop in cells.flops.items():
        if flop.clear:
            live = [clear for clear in (flop.clear, flop.spare) if clear and acts(clear)]
            if len(live) > 1:
                raise CheckFailed(f"in the netlist, {name} is both set and cleared asynchronously")
            cells.flops[name] = flop._replace(clear=live[0] if live else None, spare=None)


def is_plainly_clocked(cells: CellTable) -> bool:
    """One edge of one port clocks all flip-flops, and one level of one port clears any of them."""
    clocks, clears = set(), set()
    for flop in cells.flops.values():
        if flop.clock is not None:
            net, inverted = cells.behind_buffers(flop.clock)
            clocks.add((net, inverted != flop.falling))
        if flop.clear:
            net, inverted = cells.behind_buffers(flop.clear.net)
            clears.add((net, inverted != bool(flop.clear.level)))
    ports = {port.nets[0] for port in cells.inputs if len(port.nets) == 1}
    if len(clocks) > 1 or len(clears) > 1 or any(net not in ports for net, _ in clocks | clears):
        return False
    return not any(_is_read(cells, net) for net, _ in clocks)


def _is_read(cells: CellTable, wanted: str) -> bool:
    """Whether an output or a flip-flop's data depend on a net."""
    stack = [flop.d for flop in cells.flops.values()]
    stack += [net for port in cells.outputs.values() for net in port.nets]
    seen = set()
    while stack:
        net = cells.behind_aliases(stack.pop())
        if net not in seen:
            seen.add(net)
            if net in cells.gates:
                stack += cells.gates[net][1]
    return wanted in seen


def cut_clocks(cells: CellTable) -> Surroundings:
    """The domains, by the flip-flops' names in the table."""
    cutter = _Cutter(cells)
    for port in cells.inputs:
        names = bit_names(port.name, port.width)
        cutter.input_bits |= zip(port.nets, names, strict=True)
    domains = {}
    for name, flop in cells.flops.items():
        if flop.clock is None:
            raise cells.error(cells.lines[name], f"{name} has no clock, unlike others; give it one")
        domain = cutter.clock(flop.clock, flop.falling)
        if flop.clear:
            clear, low = cutter.clear(flop.clear)
            domain = domain._replace(clear=clear, clear_low=low)
        domains[name] = domain
    return Surroundings(
        domains, derived_clocks=tuple(cutter.clocks), derived_resets=tuple(cutter.resets.values())
    )


@dataclass
class _Cutter:
    """Synthesis may move an inverter across a cut, so each is made active high."""

    cells: CellTable
    input_bits: dict[str, str] = field(default_factory=dict)
    clocks: list[str] = field(default_factory=list)
    resets: dict[str, DerivedReset] = field(default_factory=dict)

    def clock(self, wire: str, falling: bool) -> Domain:
        net, inverted = self.cells.behind_buffers(wire)
        falling ^= inverted
        if net in self.input_bits:
            return Domain(self.input_bits[net], falling)
        name = f"{net.strip()}${'falls' if falling else 'rises'}"
        if name not in self.clocks:
            self.clocks.append(name)
            self._send(name, net, falling)
        return Domain(name)

    def clear(self, clear: Clear) -> tuple[str, bool]:
        cells = self.cells
        net, inverted = cells.behind_buffers(clear.net)
        low = inverted == bool(clear.level)
        if net in self.input_bits:
            return self.input_bits[net], low
        name = f"{net.strip()}${'low' if low else 'high'}"
        seen, idle = f"{name}$seen", f"{name}$idle"
        if name not in self.resets:
            self.resets[name] = DerivedReset(name, seen)
            self._send(name, net, low)
            cells.input(Port(seen, (seen,), True))
            cells.gate(None, idle, Gate(Kind.NOT, (), ideal=True), [seen])
        cells.aliases[clear.net] = seen if clear.level else idle
        return seen, False

    def _send(self, name: str, net: str, inverted: bool) -> None:
        line = self.cells.lines.get(net)
        if inverted:
            net = self.cells.gate(line, name, Gate(Kind.NOT, (), ideal=True), [net])
        self.cells.output(Port(name, (net,), True, line))
