"""The schemes that copy no logic: each register is protected where it is, or in a code word.

Code words take flip-flops from all over the design, so the top has them: one module of gates for
each clock domain, which takes the flip-flops' next values and gives back the corrected ones.
"""

from collections.abc import Mapping
from dataclasses import replace

from ....hdl.builder import Builder
from ....hdl.memory import Bit
from ....hdl.netlist import Interface, Netlist, wire_bit_names
from ....hdl.surroundings import Domain, Surroundings
from ....hdl.word_design import Json
from ...claim import Claim, ClaimedNetlist
from ...memory_layout import ALARM_PIN
from ...schemes.coded_registers import code_domain
from ...schemes.selection import uncodable
from ..verilog import write_verilog
from .hierarchy import HierarchyWriter, InstanceText, Stored, pins_of
from .logic import LogicText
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
    Unwritable,
    Wire,
    WireBit,
    assigned,
    joined,
)


class _CodedDomain:
    """The flip-flops of one domain that are in code words: the top's bit for each one's next and
    present value, and its wires for their clock and their asynchronous reset."""

    def __init__(self) -> None:
        self.next: dict[str, Ref] = {}
        self.value: dict[str, Ref] = {}
        self.clock: Edge | None = None
        self.clear: Edge | None = None


class InPlaceWriter(HierarchyWriter):
    top_is_outer = True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._top = InstanceText(plan.top, self, "")
        self._wires: dict[tuple[InstanceText, Bit], list[Ref]] = {}
        self._copies: dict[tuple[InstanceText, Bit], list[Ref]] = {}
        self._domains: dict[Domain | None, _CodedDomain] = {}
        self._corrected: list[str] = []
        self._uncorrected: list[str] = []
        source = plan.source
        self._watched = {source.names[q] for q in uncodable(source)}
        coded = (name for name, how in plan.treatments.items() if how is Treatment.CODED)
        self._coded_domains = set(map(self._code_domain, coded))
        for instance, registers in self.registers.items():
            self.registers[instance] = [part for own in registers for part in self._parts(own)]

    def write(self) -> tuple[ModuleText, Mapping[str, Wire]]:
        top, netlist = self._top, self.plan.claimed.netlist
        ports = dict(top.port_wires)
        for bus in netlist.extra_ports:
            ports[bus.name] = Wire(top.scope.port(bus.name), len(bus.nets))
        self.fill(top)
        for domain in self._domains.values():
            self._write_codes(domain)
        for bus in netlist.extra_ports:
            alarm = ports[bus.name]
            top.ports.append(f"output wire {alarm.type}{alarm.name}")
            self.drive_alarm(top, alarm, self._corrected, self._uncorrected)
        top.finish()
        return top, ports

    def from_elsewhere(self, text: LogicText, bit: Bit) -> Ref:
        return "0"

    def direction(self, text: InstanceText, port: Json) -> str:
        return "inout"

    def name_register(self, text: InstanceText, register: Register) -> None:
        plan, first = self.plan, self.plan.first_value(register.flops)
        self._wires[text, register.q[0]] = text.drive(register.q, register.name)
        if register.treatment is Treatment.CODED:
            return
        count, attributes = 1, plan.attributes(register)
        if register.treatment is not Treatment.SINGLE:
            count, attributes = plan.copies, {**attributes, **self.parts.keep_register}
        inverse = self._inverted(register)
        reg = text.reg(f"{register.name}_reg", xor_digits(first, inverse) * count, attributes)
        self.contents.add_register(text.path + reg.name, register.flops * count, inverse * count)
        for place, bit in enumerate(register.q):
            self._copies[text, bit] = reg.bits[place :: len(register.q)]

    def write_register(self, text: InstanceText, register: Register) -> None:
        if register.treatment is Treatment.CODED:
            self._send_to_code(text, register)
            return
        own = self._copies[text, register.q[0]][0]
        assert isinstance(own, WireBit)
        reg, width = own.wire, len(register.q)
        wires = assigned(self._wires[text, register.q[0]])
        clock = own_edge(text, register.clock)
        clear = register.clear and own_edge(text, register.clear)
        load = load_of(text, register)
        if register.treatment is Treatment.SINGLE:
            data = text.value(load.data)
            text.statements.append(
                process(reg.name, data, clock, clear, register.clear_value, load)
            )
            text.add(f"assign {wires} = {reg.name};")
            return

        count, inverse = self.plan.copies, self._inverted(register)
        data = self._loaded_by_copies(text, register, load.data, inverse)
        data = self.parts.separate(text, f"{register.name}_next", data, reg.width)
        clear_value = xor_digits(register.clear_value, inverse) * count
        load = load._replace(value=xor_digits(load.value, inverse) * count)
        text.statements.append(process(reg.name, data, clock, clear, clear_value, load))
        if register.treatment is Treatment.UNVOTED:
            # Only the next stage reads it, copy by copy. This keeps its name in waveforms.
            text.add(f"assign {wires} = {reg.slice(0, width)};")
            return
        if "1" in inverse:
            voted = text.wire(f"{register.name}_voted", width).name
            text.add(f"assign {wires} = {flipped(voted, inverse)};")
            wires = voted
        self.parts.vote(text, register.name, reg.name, wires, width)
        if self.plan.options.alarm:
            differs = self._top.wire(f"{text.path}{register.name}_differs", 1)
            port = text.send(differs, f"{register.name}_differs", 1)
            text.add(f"assign {port.name} = {reg.name} != {{{count}{{{reg.slice(0, width)}}}}};")
            self._corrected.append(differs.name)

    def name_boxes(self, text: InstanceText) -> None:
        instance = text.instance
        buses = [cell["connections"]["Y"] for _, cell in instance.cells_of("$tribuf")]
        for _, cell, box in self.live_boxes(instance):
            buses += pins_of(cell, box).values()
        for child in instance.children.values():
            ports = child.module["ports"]
            pins = child.cell["connections"].items()
            buses += [bits for pin, bits in pins if ports[pin]["direction"] == "inout"]
        for bits in buses:
            if undriven := [bit for bit in dict.fromkeys(bits) if not text.is_driven(bit)]:
                text.drive(undriven, "net")

    def write_boxes(self, text: InstanceText) -> None:
        for label, cell, box in self.live_boxes(text.instance):
            pins = {pin: assigned(text.refs(bits)) for pin, bits in pins_of(cell, box).items()}
            if alarm := self.alarm_of(self._top, box):
                pins[ALARM_PIN] = text.send(alarm, f"{label}_alarm", alarm.width).name
            self.place_box(text, text.path, label, cell, box, pins)
        for _, cell in text.instance.cells_of("$tribuf"):
            pins = cell["connections"]
            enable, value = joined(text.refs(pins["EN"])), joined(text.refs(pins["A"]))
            pad = assigned(text.refs(pins["Y"]))
            text.add(f"assign {pad} = {enable} ? {value} : {len(pins['Y'])}'bz;")

    def _inverted(self, register: Register) -> str:
        """The bits that are stored inverted. An iCE40 cannot power up with ones, and synthesis
        would spend inverters on each copy; these merge into the logic."""
        if register.treatment is Treatment.SINGLE or self.plan.has_stage(register):
            return "0" * len(register.q)
        return self.plan.first_value(register.flops)

    def _loaded_by_copies(
        self, text: InstanceText, register: Register, data: list[Bit], inverse: str
    ) -> str:
        """Each copy of a synchroniser's stage loads its own copy of the stage before."""
        plan, flops = self.plan, text.instance.flops
        earlier = [plan.treatments.get(flops.get(bit, "")) is Treatment.UNVOTED for bit in data]
        for name, is_direct in zip(register.flops, earlier, strict=True):
            if name in plan.later_stages and not is_direct:
                raise Unwritable(f"there is logic or a port before the synchroniser's stage {name}")
        if not any(earlier):
            return f"{{{plan.copies}{{{flipped(text.value(data), inverse)}}}}}"
        refs = [
            self._copies[text, bit][copy] if is_direct else text.refs([bit])[0]
            for copy in range(plan.copies)
            for bit, is_direct in zip(data, earlier, strict=True)
        ]
        return joined(refs)

    def _code_domain(self, flop: str) -> Domain | None:
        return code_domain(self.plan.source, self.plan.source.find(flop))

    def _parts(self, register: Register) -> list[Register]:
        """An alarm that only detects puts unprotected flip-flops in their reset state too, so they
        join the code words of their domain."""
        if register.treatment is not Treatment.SINGLE or not self.plan.claimed.claim.detects:
            return [register]
        if self._code_domain(register.flops[0]) not in self._coded_domains:
            return [register]
        parts = []
        for treatment in (Treatment.SINGLE, Treatment.CODED):
            stays = treatment is Treatment.SINGLE
            places = [
                p for p, name in enumerate(register.flops) if (name in self._watched) == stays
            ]
            if places:
                parts.append(register.part(places)._replace(treatment=treatment))
        return parts

    def _send_to_code(self, text: InstanceText, register: Register) -> None:
        top, width, name = self._top, len(register.q), register.name
        domain = self._domains.setdefault(self._code_domain(register.flops[0]), _CodedDomain())
        following = top.wire(f"{text.path}{name}_next", width)
        port = text.send(following, f"{name}_next", width)
        text.add(f"assign {port.name} = {text.value(register.d)};")
        domain.next |= zip(register.flops, following.bits, strict=True)

        present = self._wires[text, register.q[0]]
        if not text.is_outer:
            wire = top.wire(f"{text.path}{name}_value", width)
            text.add(f"assign {assigned(present)} = {text.receive(wire, f'{name}_value').name};")
            present = wire.bits
        domain.value |= zip(register.flops, present, strict=True)
        own = self.plan.domain(register.flops[0])
        if domain.clock is None:
            domain.clock = self._at_top(text, register.clock, own.clock, own.falling)
        if register.clear and own.clear and domain.clear is None:
            domain.clear = self._at_top(text, register.clear, own.clear, own.clear_low)

    def _at_top(self, text: InstanceText, trigger: Trigger, signal: str, low: bool) -> Edge:
        """A clock or a reset in the top: its port there, or else what this module makes of it."""
        if port := self.input_bit(self._top.port_wires, signal):
            return Edge(joined([port]), low)
        outer = self._top.wire(self.plan.derived.get(signal, signal), 1)
        own = text.send(outer, outer.name, 1)
        text.add(f"assign {own.name} = {joined(text.refs([trigger.bit]))};")
        return Edge(outer.name, trigger.low)

    def _write_codes(self, domain: _CodedDomain) -> None:
        plan, top = self.plan, self._top
        assert domain.clock is not None
        reset = domain.clear
        interface = plan.source.interface
        if reset is None and interface.reset and not interface.reset_async:
            port = self.input_bit(top.port_wires, interface.reset)
            reset = Edge(joined([port]), interface.reset_low) if port else None
        flops, netlist = self._registers_alone(domain, reset)
        options = replace(plan.options, only=(), exclude=())
        coded, claim = plan.scheme(ClaimedNetlist(netlist, Claim.of_netlist(netlist)), options)
        note = f"The code words on {domain.clock.event}, with their encoders and decoders."
        verilog = write_verilog(coded, [note], protect=plan.protect)
        self.parts.texts[verilog.top] = verilog.text.strip() + "\n`default_nettype none"

        name = top.scope.name("code_words")
        connections = [(verilog.clock, domain.clock.signal)]
        if verilog.reset and reset:
            connections.append((verilog.reset, reset.signal))
        following, present = coded.input_ports[0], coded.output_ports[0]
        connections += [
            (verilog.inputs[following.name], joined([domain.next[q] for q in reversed(flops)])),
            (verilog.outputs[present.name], assigned([domain.value[q] for q in reversed(flops)])),
        ]
        for bus in coded.extra_ports:
            alarm = top.wire(f"{name}_alarm", len(bus.nets))
            connections.append((verilog.outputs[bus.name], alarm.name))
            self._uncorrected.append(alarm.slice(alarm.width - 1, 1))
            self._corrected.append(alarm.slice(0, 1))
        top.instantiate(verilog.top, name, connections)
        for bus in coded.registers:
            register = f"{name}.{verilog.registers[bus.name]}"
            self.contents.registers[register] = len(bus.nets)
            labels = wire_bit_names(register, len(bus.nets))
            for q, label in zip(bus.nets, labels, strict=True):
                held = tuple(flops[i] for i in claim.holds[q - coded.flop_nets.start].sources)
                self.contents.flops.setdefault(held, []).append(Stored(label))

    def _registers_alone(
        self, domain: _CodedDomain, reset: Edge | None
    ) -> tuple[list[str], Netlist]:
        """A domain's flip-flops in the source's order, and a netlist that has nothing else."""
        source = self.plan.source
        assert domain.clock is not None
        interface = Interface(
            reset="rst" if reset else None,
            falling_edge=domain.clock.low,
            reset_low=bool(reset and reset.low),
            reset_async=domain.clear is not None,
        )
        number = len(self.parts.texts)
        builder = Builder(f"{self.top_name}_code_words{number}", interface=interface)
        following = builder.input("next_value", len(domain.next))
        names: list[str] = []
        nets: list[int] = []
        for bus in source.registers:
            own = [q for q in bus.nets if source.names[q] in domain.next]
            if own:
                is_cleared = self.plan.domain(source.names[own[0]]).clear is not None
                resets = is_cleared or source.flop(own[0]).resets
                first = [source.flop(q).init for q in own]
                nets += builder.register(bus.name, first, resets=resets)
                names += [source.names[q] for q in own]
        builder.load(nets, following)
        builder.output("value", nets, wired=True)
        netlist = builder.finish()
        single = (
            q
            for q, n in zip(nets, names, strict=True)
            if self.plan.treatments[n] is Treatment.SINGLE
        )
        surroundings = Surroundings(left=frozenset(netlist.names[q] for q in single))
        return names, replace(netlist, interface=replace(interface, surroundings=surroundings))
