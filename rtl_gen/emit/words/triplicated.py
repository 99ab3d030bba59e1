"""`tmr`: the source's hierarchy as one module, which the top has 2t+1 times.

Each copy of a register leaves its module, and all the copies come back to a voter beside it. What
there is only one of lives in the top, behind last voters: memories, pads, black boxes, registers
that are left as they are, and the clocks and resets that the logic makes.

Under `--copy-pins` each copy has its own ports, and its own pins on each memory's module.
"""

from collections.abc import Mapping, Sequence

from ....hdl.memory import Bit
from ....hdl.word_design import Instance, Json
from ...copy_pins import copy_names
from ...memory_layout import ALARM_PIN
from .hierarchy import HierarchyWriter, InstanceText, Written, pins_of
from .logic import LogicText, source_wire
from .nets import Net, Nets
from .plan import Plan
from .registers import (
    Edge,
    Register,
    Treatment,
    Trigger,
    flipped,
    load_of,
    own_edge,
    process,
    xor_digits,
)
from .text import (
    ModuleText,
    Ref,
    Wire,
    WireBit,
    assigned,
    attribute_text,
    attributes_of,
    joined,
)


class TriplicatedWriter(HierarchyWriter):
    top_is_outer = False

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._top = ModuleText()
        self._nets = Nets(plan.top)
        self._ports = {
            name: source_wire(self._top.scope.port(name), port, keep_sign=True)
            for name, port in plan.top.module["ports"].items()
            if port["bits"]
        }
        # The top's own bit for each net that no copy drives, and a name for it inside a copy.
        self._shared: dict[Net, Ref] = dict(self._nets.constants)
        self._hints: dict[Wire, str] = {}
        self._derived: dict[str, Wire] = {}
        self._wires: dict[tuple[InstanceText, Bit], list[Ref]] = {}
        self._voted_registers: list[Wire] = []
        self._singles: dict[tuple[Instance, Bit], Wire] = {}
        # Under `--copy-pins`, the wire that each copy has in place of a shared one.
        self._own: dict[Wire, list[Wire]] = {}

    def write(self) -> tuple[ModuleText, Mapping[str, Wire]]:
        top, ports = self._top, dict(self._ports)
        extras = self.plan.claimed.netlist.extra_ports
        if self.plan.options.copy_pins:
            extras = tuple(bus for bus in extras if bus.alarm)
            for name, wire in self._ports.items():
                own = copy_names(name, self.plan.copies)
                self._own[wire] = [wire._replace(name=top.scope.port(one)) for one in own]
                ports |= zip(own, self._own[wire], strict=True)
        ports |= {bus.name: Wire(top.scope.port(bus.name), len(bus.nets)) for bus in extras}
        names = [top.scope.name(f"copy{copy}") for copy in range(self.plan.copies)]
        self._share()

        text = InstanceText(self.plan.top, self, "")
        self.fill(text)
        self._number_copies(names)
        written = self.add_module(text, "copy", kept=True)
        later, top.statements = top.statements, []
        outputs = {
            name: top.wire(f"{name}_votes", self.plan.copies * wire.width)
            for name, wire in self._ports.items()
            if self.port_direction(text, name) == "output"
        }
        for copy, name in enumerate(names):
            connections = self._connections(written, outputs, copy)
            top.instantiate(written.module, name, connections, self.parts.keep_instance)
        top.statements += later
        if self.plan.options.copy_pins:
            self._write_copy_ports(outputs)
        else:
            self._write_ports(outputs, ports)
        self._write_alarm(ports)
        return top, ports

    def from_elsewhere(self, text: LogicText, bit: Bit) -> Ref:
        assert isinstance(text, InstanceText)
        shared = self._shared.get(self._nets.of(text.instance, bit), "0")
        if isinstance(shared, str):
            return shared
        hint = self._hints.get(shared.wire, f"{shared.wire.name}_in")
        return WireBit(text.receive(shared.wire, hint), shared.place)

    def direction(self, text: InstanceText, port: Json) -> str:
        """A copy only reads a pad."""
        return "input"

    def name_register(self, text: InstanceText, register: Register) -> None:
        if register.treatment is not Treatment.SINGLE:
            self._wires[text, register.q[0]] = text.drive(register.q, register.name)

    def write_register(self, text: InstanceText, register: Register) -> None:
        if register.treatment is Treatment.SINGLE:
            self._write_single(text, register)
            return
        plan, name, width = self.plan, register.name, len(register.q)
        attributes, first = {**plan.attributes(register), **self.parts.keep_name}, "0" * width
        # An iCE40 cannot power up with ones, and synthesis would put an inverter between each such
        # flip-flop and all the voters. So those bits are stored inverted.
        inverse = plan.first_value(register.flops)
        wires = assigned(self._wires[text, register.q[0]])
        if register.treatment is Treatment.UNVOTED:
            reg = text.reg(f"{name}_reg", first, attributes)
            text.add(f"assign {wires} = {flipped(reg.name, inverse)};")
        else:
            copies = self._top.wire(f"{text.path}{name}_copies", plan.copies * width)
            reg = text.send_reg(copies, f"{name}_reg", first, attributes)
            if "1" in inverse:
                voted = text.wire(f"{name}_voted", width).name
                text.add(f"assign {wires} = {flipped(voted, inverse)};")
                wires = voted
            self.parts.vote(text, name, text.receive(copies, f"{name}_copies").name, wires, width)
            self._voted_registers.append(copies)
        self.contents.add_register(text.path + reg.name, register.flops, inverse)

        domain = plan.domain(register.flops[0])
        clock, clear = self._edge(text, register.clock, domain.clock), None
        if register.clear and domain.clear:
            clear = self._edge(text, register.clear, domain.clear)
        load = load_of(text, register)
        data = flipped(text.value(load.data), inverse)
        load = load._replace(value=xor_digits(load.value, inverse))
        clear_value = xor_digits(register.clear_value, inverse)
        text.statements.append(process(reg.name, data, clock, clear, clear_value, load))

    def name_boxes(self, text: InstanceText) -> None:
        """What a box drives comes from the top, when it is asked for."""

    def write_boxes(self, text: InstanceText) -> None:
        instance, top = text.instance, self._top
        for label, cell, box in self.live_boxes(instance):
            pins: dict[str, str] = {}
            for pin, bits in pins_of(cell, box).items():
                if self.plan.options.copy_pins:
                    own = self._each_at_top(text, bits, f"{label}_{pin}")
                    pins |= zip(copy_names(pin, len(own)), map(assigned, own), strict=True)
                else:
                    pins[pin] = assigned(self._at_top(text, bits, f"{label}_{pin}"))
            if alarm := self.alarm_of(top, box):
                pins[ALARM_PIN] = alarm.name
            self.place_box(top, "", box.name, cell, box, pins)
        for _, cell in instance.cells_of("$tribuf"):
            pins = cell["connections"]
            pad = [self._shared.get(self._nets.of(instance, bit)) for bit in pins["Y"]]
            places = [place for place, ref in enumerate(pad) if isinstance(ref, WireBit)]
            if not places:
                continue
            hint = next(iter(instance.wires_of.get(pins["Y"][0], ())), ("pad",))[0]
            enable = joined(self._at_top(text, pins["EN"], f"{hint}_enable"))
            value = joined(self._at_top(text, [pins["A"][p] for p in places], f"{hint}_value"))
            driven = assigned([ref for ref in pad if isinstance(ref, WireBit)])
            top.add(f"assign {driven} = {enable} ? {value} : {len(places)}'bz;")

    def _share(self) -> None:
        """Find every net that the top drives or takes in, and give it a wire there."""
        plan, nets, top = self.plan, self._nets, self._top
        declared = plan.top.module["ports"]
        for name, wire in sorted(self._ports.items(), key=lambda p: declared[p[0]]["direction"]):
            for bit, ref in zip(declared[name]["bits"], wire.bits, strict=True):
                net = nets.of(plan.top, bit)
                is_outside = declared[name]["direction"] != "output" or net in nets.on_boxes
                if is_outside and net not in nets.driven:
                    self._shared.setdefault(net, ref)
        for instance in plan.top.walk():
            for register in self.registers[instance]:
                if register.treatment is Treatment.SINGLE:
                    first, attributes = plan.first_value(register.flops), plan.attributes(register)
                    reg = top.reg(f"{instance.prefix}{register.name}_reg", first, attributes)
                    self._singles[instance, register.q[0]] = reg
                    self._hints[reg] = f"{register.name}_reg"
                    self._shared |= zip(
                        (nets.of(instance, q) for q in register.q), reg.bits, strict=True
                    )
            for label, cell, box in self.live_boxes(instance):
                for pin, bits in pins_of(cell, box).items():
                    own = dict.fromkeys(nets.of(instance, bit) for bit in bits)
                    fresh = [
                        net for net in own if net not in self._shared and net not in nets.driven
                    ]
                    if fresh:
                        wire = self._box_wire(f"{box.name}_{pin}", len(fresh))
                        self._hints[wire] = f"{label}_{pin}"
                        self._shared |= zip(fresh, wire.bits, strict=True)

    def _box_wire(self, hint: str, width: int) -> Wire:
        """What a box drives. If each copy has its own, the first one's stands for them all."""
        if not self.plan.options.copy_pins:
            return self._top.wire(hint, width)
        own = [self._top.wire(name, width) for name in copy_names(hint, self.plan.copies)]
        self._own[own[0]] = own
        return own[0]

    def _for_copy(self, wire: Wire, copy: int) -> Wire:
        return self._own[wire][copy] if wire in self._own else wire

    def _ref_for_copy(self, ref: Ref, copy: int) -> Ref:
        return ref if isinstance(ref, str) else ref._replace(wire=self._for_copy(ref.wire, copy))

    def _number_copies(self, names: Sequence[str]) -> None:
        """What was written once is there in every copy. The top has the single registers."""
        contents = self.contents
        registers, flops = dict(contents.registers), dict(contents.flops)
        contents.registers = {f"{c}.{name}": w for c in names for name, w in registers.items()}
        for held, (stored,) in flops.items():
            contents.flops[held] = [stored._replace(name=f"{c}.{stored.name}") for c in names]
        for instance, registers_here in self.registers.items():
            for register in registers_here:
                if register.treatment is Treatment.SINGLE:
                    name = self._singles[instance, register.q[0]].name
                    contents.add_register(name, register.flops, "0" * len(register.flops))

    def _connections(
        self, written: Written, outputs: Mapping[str, Wire], copy: int
    ) -> list[tuple[str, str]]:
        connections = []
        for name, port in written.ports.items():
            if name in outputs:
                connections.append((port.name, outputs[name].slice(copy * port.width, port.width)))
            else:
                connections.append((port.name, self._for_copy(self._ports[name], copy).name))
        for port, outer, is_output in written.links:
            part = self._for_copy(outer, copy).name
            if is_output:
                part = outer.slice(copy * port.width, port.width)
            connections.append((port.name, part))
        return connections

    def _at_top(self, text: InstanceText, bits: Sequence[Bit], hint: str) -> list[Ref]:
        """The top's bits for some of a module's. Those that the copies drive are voted on."""
        nets = [self._nets.of(text.instance, bit) for bit in bits]
        own = {net: bit for net, bit in zip(nets, bits, strict=True) if net not in self._shared}
        voted: dict[Net, Ref] = {}
        if own:
            wire = self._vote(text, text.value(list(own.values())), len(own), hint)
            voted = dict(zip(own, wire.bits, strict=True))
        return [voted.get(net) or self._shared[net] for net in nets]

    def _each_at_top(self, text: InstanceText, bits: Sequence[Bit], hint: str) -> list[list[Ref]]:
        """The same for each copy, with no vote."""
        count, nets = self.plan.copies, [self._nets.of(text.instance, bit) for bit in bits]
        own = {net: bit for net, bit in zip(nets, bits, strict=True) if net not in self._shared}
        each: list[dict[Net, Ref]] = [{} for _ in range(count)]
        if own:
            copies = self._top.wire(f"{text.path}{hint}_copies", count * len(own))
            value = text.value(list(own.values()))
            text.add(f"assign {text.send(copies, hint, len(own)).name} = {value};")
            for copy, refs in enumerate(each):
                refs |= zip(own, copies.bits[copy * len(own) :], strict=False)
        return [
            [refs.get(net) or self._ref_for_copy(self._shared[net], copy) for net in nets]
            for copy, refs in enumerate(each)
        ]

    def _vote(self, text: InstanceText, value: str, width: int, hint: str) -> Wire:
        """A wire of the top, with the majority of a value that each copy has."""
        top = self._top
        copies = top.wire(f"{text.path}{hint}_votes", self.plan.copies * width)
        text.add(f"assign {text.send(copies, hint, width).name} = {value};")
        voted = top.wire(text.path + hint, width)
        self.parts.vote(top, voted.name, copies.name, voted.name, width)
        return voted

    def _made_by_logic(self, text: InstanceText, trigger: Trigger, signal: str) -> Wire | None:
        """The top's wire for a derived clock or reset, which acts as it rises."""
        if signal not in self.plan.derived:
            return None
        if signal not in self._derived:
            hint = self.plan.derived[signal]
            self._derived[signal] = self._vote(text, own_edge(text, trigger).test, 1, hint)
            self._hints[self._derived[signal]] = f"{hint}_voted"
        return self._derived[signal]

    def _edge(self, text: InstanceText, trigger: Trigger, signal: str) -> Edge:
        if wire := self._made_by_logic(text, trigger, signal):
            return Edge(text.receive(wire, self._hints[wire]).name, False)
        return own_edge(text, trigger)

    def _edge_at_top(self, text: InstanceText, trigger: Trigger, signal: str, low: bool) -> Edge:
        if wire := self._made_by_logic(text, trigger, signal):
            return Edge(wire.name, False)
        return Edge(joined([self.input_bit(self._ports, signal) or self._box_bit(signal)]), low)

    def _box_bit(self, signal: str) -> Ref:
        """The top's bit for one of the netlist's inputs that a box drives."""
        for instance in self.plan.top.walk():
            for _, cell, box in self.live_boxes(instance):
                for pin, bits in pins_of(cell, box).items():
                    for place, bit in enumerate(bits):
                        if signal in (f"{box.name}.{pin}", f"{box.name}.{pin}[{place}]"):
                            return self._shared[self._nets.of(instance, bit)]
        raise AssertionError(f"nothing drives {signal}")

    def _write_single(self, text: InstanceText, register: Register) -> None:
        domain = self.plan.domain(register.flops[0])
        clock, clear = self._edge_at_top(text, register.clock, domain.clock, domain.falling), None
        if register.clear and domain.clear:
            clear = self._edge_at_top(text, register.clear, domain.clear, domain.clear_low)
        data = joined(self._at_top(text, register.d, f"{register.name}_next"))
        reg = self._singles[text.instance, register.q[0]]
        self._top.statements.append(process(reg.name, data, clock, clear, register.clear_value))

    def _write_ports(self, outputs: Mapping[str, Wire], ports: Mapping[str, Wire]) -> None:
        plan, top = self.plan, self._top
        module, extras = plan.top.module, plan.claimed.netlist.extra_ports
        for name, wire in self._ports.items():
            if name in outputs and plan.options.unvoted:
                continue
            is_register = any(bit in plan.top.flops for bit in module["ports"][name]["bits"])
            attributes = {} if is_register else attributes_of(module["netnames"][name])
            direction = module["ports"][name]["direction"]
            top.ports.append(f"{attribute_text(attributes)}{direction} wire {wire.type}{wire.name}")
            if name in outputs:
                self._write_output(name, outputs[name])
        for bus in extras:
            top.ports.append(f"output wire {ports[bus.name].type}{ports[bus.name].name}")
        if plan.options.unvoted:
            own = [ports[bus.name] for bus in extras if not bus.alarm]
            for number, copies in enumerate(outputs.values()):
                bits = [bit for wire in own[number :: len(outputs)] for bit in wire.bits]
                top.add(f"assign {joined(bits)} = {copies.name};")

    def _write_copy_ports(self, outputs: Mapping[str, Wire]) -> None:
        top, module = self._top, self.plan.top.module
        for name, wire in self._ports.items():
            for own in self._own[wire]:
                top.ports.append(f"{module['ports'][name]['direction']} wire {own.type}{own.name}")
            if name not in outputs:
                continue
            nets = [self._nets.of(self.plan.top, bit) for bit in module["ports"][name]["bits"]]
            for copy, own in enumerate(self._own[wire]):
                refs = outputs[name].bits[copy * wire.width : (copy + 1) * wire.width]
                for place, net in enumerate(nets):
                    if net in self._shared:
                        refs[place] = self._ref_for_copy(self._shared[net], copy)
                # A memory may drive the port itself.
                top.connect(zip(own.bits, refs, strict=True))

    def _write_alarm(self, ports: Mapping[str, Wire]) -> None:
        plan, top = self.plan, self._top
        for bus in (bus for bus in plan.claimed.netlist.extra_ports if bus.alarm):
            if plan.options.copy_pins:
                top.ports.append(f"output wire {ports[bus.name].type}{ports[bus.name].name}")
            count = plan.copies
            tests = [
                f"{wire.name} != {{{count}{{{wire.slice(0, wire.width // count)}}}}}"
                for wire in self._voted_registers
            ]
            self.drive_alarm(top, ports[bus.name], tests, [])

    def _write_output(self, name: str, copies: Wire) -> None:
        top, port = self._top, self._ports[name]
        bits = self.plan.top.module["ports"][name]["bits"]
        shared = [self._shared.get(self._nets.of(self.plan.top, bit)) for bit in bits]
        if places := [place for place, ref in enumerate(shared) if ref is None]:
            votes = [
                WireBit(copies, copy * port.width + place)
                for copy in range(self.plan.copies)
                for place in places
            ]
            result = assigned([WireBit(port, place) for place in places])
            self.parts.vote(top, name, joined(votes), result, len(places))
        top.connect((own, ref) for own, ref in zip(port.bits, shared, strict=True) if ref)
