"""Putting netlists in the place of another's boxes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .builder import Builder
from .elaborate.ordering import in_order
from .netlist import Bus, Gate, Kind, Netlist, wire_bit_names
from .surroundings import Box, Domain


class Part(NamedTuple):
    """A netlist whose ports are named after a box's pins. It may have boxes of its own.

    Attributes:
        registers: The names to give its flip-flops, with each one's nets from the top bit down.
        alarm: A further output that adds to the alarm: an error beyond correction on its top bit,
            and a corrected one on the other.
    """

    netlist: Netlist
    registers: Mapping[str, Sequence[int]]
    alarm: str | None = None


def splice(outer: Netlist, domains: Mapping[int, Domain], parts: Mapping[str, Part]) -> Netlist:
    """`parts` go by their boxes' names, which are put before their own names.

    `domains` has each of the outer flip-flops'. In the result they go by the flip-flops' names.
    """
    return _Splicer(outer, parts).build(domains)


class _Splicer:
    """Until the result is built, a net is known by its part's name and its number there."""

    def __init__(self, outer: Netlist, parts: Mapping[str, Part]) -> None:
        self._outer, self._parts = outer, parts
        self._netlists = {"": outer} | {name: part.netlist for name, part in parts.items()}
        self._builder = Builder(outer.name, interface=outer.interface)
        self._built: dict[str, int] = {}
        # Each gate's name and the nets that it reads. One with no gate is only another name.
        self._gates: dict[str, tuple[Gate | None, str, list[str]]] = {}
        self._gone: set[str] = set()
        # For each part, the outer net on each of its inputs.
        self._feeds: dict[str, dict[int, int]] = {name: {} for name in parts}
        self._clocks: list[Bus] = []
        for owner, netlist in self._netlists.items():
            for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
                reads = [_key(owner, read) for read in gate.fanin]
                self._gates[_key(owner, net)] = (gate, _inside(owner, netlist.names[net]), reads)
        if any(part.alarm for part in parts.values()):
            # The port's names go to the gates that join the parts' alarms to this one.
            for net in outer.alarm_nets:
                driver, name, reads = self._gates[_key("", net)]
                self._gates[_key("", net)] = (driver, f"{name}$logic", reads)
        for box in outer.surroundings.boxes:
            if box.name in parts:
                self._connect(box)

    def _connect(self, box: Box) -> None:
        outer, inner = self._outer, self._parts[box.name].netlist
        for port in box.ports:
            self._gone.add(port.name)
            if port.drives:
                outside, inside = outer.input_ports, inner.output_ports
            else:
                outside, inside = outer.output_ports, inner.input_ports
            pin = _nets(inside, port.pin)
            pin = pin if port.bit is None else [pin[-1 - port.bit]]
            for there, here in zip(_nets(outside, port.name), pin, strict=True):
                if port.drives:
                    wire = Gate(Kind.BUF, (), ideal=True)
                    self._gates[_key("", there)] = (
                        wire,
                        outer.names[there],
                        [_key(box.name, here)],
                    )
                else:
                    self._gates[_key(box.name, here)] = (None, "", [_key("", there)])
                    self._feeds[box.name][here] = there

    def build(self, domains: Mapping[int, Domain]) -> Netlist:
        outer, builder, built = self._outer, self._builder, self._built
        for owner, bus in self._ports(is_input=True):
            nets = builder.input(_inside(owner, bus.name), bus.width)
            built |= zip((_key(owner, net) for net in bus.nets), nets, strict=True)
        named = {outer.names[q]: domain for q, domain in domains.items()}
        named |= self._add_registers()
        for key in in_order({key: reads for key, (_, _, reads) in self._gates.items()}):
            if key in self._gates:
                gate, name, reads = self._gates[key]
                fanin = tuple(built[read] for read in reads)
                built[key] = builder.add(gate.reading(fanin), name) if gate else fanin[0]
        for owner, netlist in self._netlists.items():
            builder.load(self._of(owner, netlist.flop_nets), self._of(owner, netlist.next_nets))
        self._add_outputs()

        boxes = [box for box in outer.surroundings.boxes if box.name not in self._parts]
        for owner, part in self._parts.items():
            for box in part.netlist.surroundings.boxes:
                ports = tuple(own._replace(name=_inside(owner, own.name)) for own in box.ports)
                boxes.append(box._replace(name=_inside(owner, box.name), ports=ports))
        surroundings = replace(
            outer.surroundings,
            domains=named,
            boxes=tuple(boxes),
            derived_clocks=(
                *outer.surroundings.derived_clocks,
                *(own.name for own in self._clocks),
            ),
        )
        interface = replace(outer.interface, surroundings=surroundings)
        result = builder.finish()
        flops = tuple(
            flop._replace(ideal=old.ideal, unset=old.unset)
            for flop, old in zip(result.flops, outer.flops, strict=False)
        )
        flops += result.flops[len(flops) :]
        return replace(result, flops=flops, interface=interface, purposes=outer.purposes)

    def _of(self, owner: str, nets: Sequence[int]) -> list[int]:
        return [self._built[_key(owner, net)] for net in nets]

    def _ports(self, *, is_input: bool) -> list[tuple[str, Bus]]:
        """Those of the result: the outer netlist's that are left, and the parts' own boxes'."""
        found = []
        for owner, netlist in self._netlists.items():
            for bus in netlist.input_ports if is_input else netlist.output_ports:
                is_left = not owner and bus.name not in self._gone
                if is_left or (owner and bus.name in netlist.surroundings.cut_ports):
                    found.append((owner, bus))
        return found

    def _add_registers(self) -> dict[str, Domain]:
        """Returns the domains of the parts' flip-flops."""
        outer, builder, domains = self._outer, self._builder, {}
        for bus in outer.registers:
            nets = builder.register(
                bus.name,
                [outer.flop(q).init for q in bus.nets],
                scalar=bus.scalar,
                radius=bus.radius if bus.redundant else None,
                resets=outer.flop(bus.nets[0]).resets,
            )
            self._built |= zip((_key("", q) for q in bus.nets), nets, strict=True)
        for owner, (inner, registers, _) in self._parts.items():
            for name, own in registers.items():
                first, full = [inner.flop(q).init for q in own], _inside(owner, name)
                nets = builder.register(full, first, scalar=len(own) == 1, resets=False)
                self._built |= zip((_key(owner, q) for q in own), nets, strict=True)
                labels = wire_bit_names(full, len(own))
                for label, q in zip(labels, own, strict=True):
                    domains[label] = self._outside(
                        owner, inner.surroundings.domains[inner.names[q]]
                    )
        return domains

    def _outside(self, owner: str, domain: Domain) -> Domain:
        """A part's domain, by the outer netlist's names."""
        clock, falling = self._source_of(owner, domain.clock, domain.falling)
        if domain.clear is None:
            return Domain(clock, falling)
        return Domain(clock, falling, *self._source_of(owner, domain.clear, domain.clear_low))

    def _source_of(self, owner: str, pin: str, inverted: bool) -> tuple[str, bool]:
        """The input that a part's clock or reset is, and whether it is inverted. One that logic
        makes stays an output of the result, and acts as it rises."""
        outer = self._outer
        net = fed = self._feeds[owner][self._parts[owner].netlist.find(pin)]
        flipped = inverted
        while net in outer.gate_nets and outer.gate(net).kind in (Kind.BUF, Kind.NOT):
            flipped ^= outer.gate(net).kind is Kind.NOT
            (net,) = outer.gate(net).fanin
        if net in outer.inputs and _key("", net) not in self._gates:
            return outer.names[net], flipped
        name = f"{owner}.{pin}${'falls' if inverted else 'rises'}"
        if all(name != bus.name for bus in self._clocks):
            self._clocks.append(Bus(name, (fed,), scalar=True))
            gate = Gate(Kind.NOT if inverted else Kind.BUF, (), ideal=True)
            self._gates[name] = (gate, name, [_key("", fed)])
        return name, False

    def _add_outputs(self) -> None:
        builder = self._builder
        for owner, bus in self._ports(is_input=False):
            nets = self._of(owner, bus.nets)
            builder.output(_inside(owner, bus.name), nets, scalar=bus.scalar, wired=True)
        for bus in self._clocks:
            builder.output(bus.name, [self._built[bus.name]], scalar=True, wired=True)
        for bus in self._outer.extra_ports:
            nets = self._of("", bus.nets)
            if bus.alarm:
                builder.alarm(self._joined_alarm(nets), bus.name, wired=True)
            else:
                builder.output(bus.name, nets, scalar=bus.scalar, compared=False, wired=True)

    def _joined_alarm(self, own: list[int]) -> list[int]:
        builder = self._builder
        reports = [
            self._of(owner, _nets(part.netlist.output_ports, part.alarm))
            for owner, part in self._parts.items()
            if part.alarm
        ]
        if not reports:
            return own
        lost, *wrong = (
            builder.gate(Kind.OR, [net, *(nets[place] for nets in reports)])
            for place, net in enumerate(own)
        )
        is_sound = (builder.gate(Kind.NOT, [lost]) for _ in wrong)
        return [lost, *(builder.gate(Kind.AND, pair) for pair in zip(wrong, is_sound, strict=True))]


def _key(owner: str, net: int) -> str:
    return f"{owner} {net}"


def _inside(owner: str, name: str) -> str:
    return f"{owner}.{name}" if owner else name


def _nets(ports: Sequence[Bus], name: str) -> Sequence[int]:
    return next(bus.nets for bus in ports if bus.name == name)
