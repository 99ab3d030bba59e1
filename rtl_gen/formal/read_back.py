"""A synthesised or routed netlist, lined up with the design that it should be."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ...hdl.builder import Builder
from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import BadInput, CheckFailed
from ...hdl.netlist import Bus, Gate, Kind, Netlist, bit_names
from ...hdl.passes import drop_ideal_voters, tie_off_reset
from ...hdl.surroundings import Domain
from ..claim import Claim, ClaimedNetlist, parity_holds
from ..emit.identifiers import unescaped
from ..emit.verilog import Verilog, write_verilog
from .clock_check import check_clocking, check_power_up
from .domain_check import check_domains, domains_of, with_design_cuts
from .memory_alarms import check_memory_alarms, memory_alarms
from .register_match import FlopMap, Matching, Wiring, match_by_name, match_flops
from .roles import with_roles

# A warning names no more flip-flops than this.
_MAX_NAMED = 8


class ReadBack(NamedTuple):
    """The hardware with the design's claim, the redundant flip-flops that it no longer has, and
    warnings of what had to be assumed.

    `stand_ins` are unprotected flip-flops that have taken the place of lost ones. The claim spares
    them, so no proof of it shows the loss.
    """

    built: ClaimedNetlist
    lost: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    stand_ins: tuple[str, ...] = ()


def match_to_design(
    design: ClaimedNetlist,
    elaborated: Elaborated,
    same: Mapping[str, str] = {},
    verilog: Verilog | None = None,
) -> ReadBack:
    """Match ports and flip-flops. Only the proof shows that they agree.

    The hardware's reset stays an input, so the proof covers cycles of reset like any others.
    `same` gives equal keys to names of one net, where routing has kept only one of them.
    `verilog` is what the hardware was made of, if that was not the design as flat gates.
    """
    plain = design.netlist.surroundings.plain
    verilog, named = _best_names(design.netlist, verilog, elaborated, same)
    if not plain:
        elaborated = with_design_cuts(design, elaborated, named)
        cuts = design.netlist.surroundings.cut_ports
        inputs = {bus.name: bus.name for bus in design.netlist.input_ports if bus.name in cuts}
        outputs = {bus.name: bus.name for bus in design.netlist.output_ports if bus.name in cuts}
        if verilog.copies:
            # Each copy drives a memory's pins for itself, and those are among its outputs already.
            outputs = {}
        verilog = replace(
            verilog, inputs={**verilog.inputs, **inputs}, outputs={**verilog.outputs, **outputs}
        )
    hardware = elaborated.netlist
    reset = _input_called(hardware, verilog.reset)
    warnings = []
    reads_reset = design.netlist.reset_port is not None
    if hardware.flops and not hardware.interface.has_own_clock:
        unchecked = "clock is"
        if reset is None or design.netlist.interface.reset_async:
            unchecked = "clock and reset are"
        warnings.append(f"the netlist names no clock, so its {unchecked} not checked")
    elif reset is None and (reads_reset or any(flop.resets for flop in design.netlist.flops)):
        if hardware.flops:
            raise CheckFailed(f"the netlist lacks the reset {verilog.reset} of {verilog.top}")
        warnings.append("the netlist has no reset, so what it does during reset is not checked")
    if reset is None:
        design = _running(design)
        if elaborated.starts_at_zero:
            elaborated = elaborated._replace(unset=frozenset())

    design_outputs = {unescaped(name) for name in verilog.outputs.values()}
    for bus in hardware.output_ports:
        name = bus.name.removeprefix("\\")
        if design_outputs.isdisjoint((name, name.rpartition("[")[0])):
            warnings.append(f"the design has no output {name}, so the netlist's is not checked")

    netlist = design.netlist
    wiring = _wiring(netlist, hardware, verilog, reset)
    for bus in (bus for bus in netlist.extra_ports if bus.alarm):
        check_memory_alarms(hardware, _port(hardware.output_ports, verilog.outputs[bus.name], bus))
    matching = match_flops(netlist, verilog, elaborated, wiring, named, same)
    flop_map = matching.flop_map
    if not plain:
        check_domains(design, hardware, flop_map)
    if verilog.copies:
        _check_own_pins(netlist, elaborated, flop_map)
    check_clocking(netlist, elaborated, flop_map, unescaped(verilog.clock), reset)
    if excused := check_power_up(design, elaborated, flop_map, reset):
        names = ", ".join(excused[:_MAX_NAMED])
        warnings.append(
            f"neither a reset nor a power-up value sets {names}, in the netlist "
            "or in its source; the proof and all figures take the source's to start at 0"
        )
    if matching.guessed:
        names = ", ".join(matching.guessed[:_MAX_NAMED])
        warnings.append(
            f"the netlist's flip-flops {names} act like no register of "
            f"{netlist.name}; if synthesis retimed or recoded them, turn that off"
        )
    if reset is None and reads_reset:
        # A flip-flop that never changes while the reset is idle may still be loaded by it.
        matching = matching._replace(alike=[], fixed=[])

    lined_up = _rebuilt(netlist, elaborated, flop_map, wiring, verilog)
    claim = _claim_for(design, matching)
    if claim.covers_gates:
        kept = [q for q in netlist.flop_nets if q in flop_map]
        stored_inverted = [
            lined_up.flop_nets[index] for index in claim.excluded if flop_map[kept[index]].inverted
        ]
        lined_up = with_roles(lined_up, 2 * claim.budget + 1, stored_inverted)
    lost, stand_ins = _lost(netlist, matching), _stand_ins(netlist, matching)
    return ReadBack(ClaimedNetlist(lined_up, claim), lost, tuple(warnings), stand_ins)


def _check_own_pins(design: Netlist, elaborated: Elaborated, flop_map: FlopMap) -> None:
    """No two copies of a flip-flop may hang on one copy's pins."""
    for bus in design.registers:
        flops = [flop_map[q].flop for q in bus.nets if q in flop_map]
        copies = [elaborated.copy_of[flop] for flop in flops if flop in elaborated.copy_of]
        if len(set(copies)) < len(copies):
            raise CheckFailed(f"in the netlist, copies of {bus.name} share one copy's pins")


def _stand_ins(design: Netlist, matching: Matching) -> tuple[str, ...]:
    protected = {q for bus in design.registers if bus.redundant for q in bus.nets}
    names = []
    for group in matching.alike:
        if any(q in protected and q not in matching.flop_map for q in group):
            kept = (q for q in group if q in matching.flop_map)
            names += [design.names[q] for q in kept if q not in protected]
    return tuple(names)


def _lost(design: Netlist, matching: Matching) -> tuple[str, ...]:
    """The redundant flip-flops that the hardware should have, and has not.

    A bit that never changes needs none. Nor does a register that was merged, whole, with another
    protected one. The proof takes neither on trust.
    """
    kept = matching.flop_map.keys()
    protected = {q for bus in design.registers if bus.redundant for q in bus.nets}
    spare = set(matching.fixed)
    merged: set[int] = set()
    for group in matching.alike:
        survivors = kept & group
        if survivors and survivors <= protected:
            merged.update(group)
    lost = []
    for bus in design.registers:
        is_merged = kept.isdisjoint(bus.nets) and merged.issuperset(bus.nets)
        if bus.redundant and not is_merged:
            lost += [design.names[q] for q in bus.nets if q not in kept and q not in spare]
    return tuple(lost)


def _best_names(
    design: Netlist, verilog: Verilog | None, elaborated: Elaborated, same: Mapping[str, str]
) -> tuple[Verilog, FlopMap]:
    """The design's form whose names the hardware has, and the flip-flops that those match."""
    named: FlopMap = {}
    if verilog is not None:
        named = match_by_name(design, verilog, elaborated, same)
        if named or verilog.copies or not design.surroundings.plain or not elaborated.netlist.flops:
            return verilog, named
    flat = write_verilog(drop_ideal_voters(design))
    by_flat_names = match_by_name(design, flat, elaborated, same)
    return (flat if by_flat_names else verilog or flat), by_flat_names


def _running(design: ClaimedNetlist) -> ClaimedNetlist:
    source = design.claim.source
    source = tie_off_reset(source) if isinstance(source, Netlist) else source.tie_off_reset()
    return ClaimedNetlist(tie_off_reset(design.netlist), replace(design.claim, source=source))


def _input_called(hardware: Netlist, identifier: str | None) -> int | None:
    for bus in hardware.input_ports:
        if identifier and bus.name.removeprefix("\\") == unescaped(identifier):
            return bus.nets[0]
    return None


def _wiring(design: Netlist, hardware: Netlist, verilog: Verilog, reset: int | None) -> Wiring:
    inputs: dict[int, int] = {}
    for bus in design.input_ports:
        port_nets = _port(hardware.input_ports, verilog.inputs[bus.name], bus)
        inputs |= zip(port_nets, bus.nets, strict=True)
    # With no flip-flop left to show it, the clock is read as an input.
    clock = _input_called(hardware, verilog.clock)
    if clock not in inputs and clock in hardware.influence(
        [*hardware.outputs, *hardware.next_nets]
    ):
        raise CheckFailed(f"the netlist uses the clock {verilog.clock} as data")
    others = {reset, clock, *(net for nets in memory_alarms(hardware) for net in nets)}
    for net in hardware.inputs:
        if net not in inputs and net not in others:
            raise BadInput(
                f"the netlist has an input {hardware.names[net]} that {design.name} has not; "
                "give the module alone"
            )
    return Wiring(inputs, reset)


def _port(ports: tuple[Bus, ...], identifier: str, wanted: Bus) -> tuple[int, ...]:
    """A port, whole or bit by bit."""
    nets = {bus.name.removeprefix("\\"): bus.nets for bus in ports}
    for names in ([unescaped(identifier)], bit_names(unescaped(identifier), len(wanted.nets))):
        port_nets = tuple(net for name in names for net in nets.get(name, ()))
        if len(port_nets) == len(wanted.nets):
            return port_nets
    raise BadInput(
        f"the netlist has no {len(wanted.nets)}-bit port {wanted.name}; give this design's netlist"
    )


def _rebuilt(
    design: Netlist, elaborated: Elaborated, flop_map: FlopMap, wiring: Wiring, verilog: Verilog
) -> Netlist:
    """The hardware's cells, between the design's ports and registers."""
    hardware, interface = elaborated.netlist, design.interface
    builder, inputs = Builder.like(design)
    nets = {port: inputs[net] for port, net in wiring.inputs.items()}
    if wiring.reset is not None and design.reset_port is None:
        name = str(interface.reset)
        while any(name == bus.name for bus in (*design.input_ports, *design.all_output_ports)):
            name += "_"
        (nets[wiring.reset],) = builder.input(name)
        interface = replace(interface, reset=name, order=interface.order or (interface.clock,))

    def first_value(q: int) -> int:
        flop, inverted = flop_map[q]
        if flop in elaborated.unset:
            return design.flop(q).init
        return hardware.flop(flop).init ^ inverted

    flops: dict[int, int] = {}
    for bus in design.registers:
        kept = [q for q in bus.nets if q in flop_map]
        new = builder.register(
            bus.name,
            [first_value(q) for q in kept],
            scalar=bus.scalar and bool(kept),
            radius=bus.radius if bus.redundant else None,
            resets=design.flop(bus.nets[0]).resets,
        )
        flops |= zip(kept, new, strict=True)

    for report in memory_alarms(hardware):
        nets |= dict.fromkeys(report, builder.gate(Kind.ZERO))

    def flipped(net: int, inverted: bool) -> int:
        return builder.add(Gate(Kind.NOT, (net,), ideal=True)) if inverted else net

    nets |= {flop: flipped(flops[q], inverted) for q, (flop, inverted) in flop_map.items()}
    for q, (flop, inverted) in flop_map.items():
        (d,) = builder.copy(hardware, nets, [hardware.flop(flop).d])
        builder.load([flops[q]], [flipped(d, inverted)])
    _add_outputs(builder, design, hardware, nets, verilog.outputs)
    return replace(builder.finish(), interface=interface)


def _add_outputs(
    builder: Builder,
    design: Netlist,
    hardware: Netlist,
    nets: dict[int, int],
    names: Mapping[str, str],
) -> None:
    """Outputs that the user votes get the design's ideal voters back."""
    drivers: dict[str, list[int]] = {}
    by_net: dict[int, int] = {}
    for bus in design.all_output_ports:
        if bus.name in names:
            port_nets = _port(hardware.output_ports, names[bus.name], bus)
            drivers[bus.name] = builder.copy(hardware, nets, port_nets)
            by_net |= zip(bus.nets, drivers[bus.name], strict=True)
    compared: list[int] = []
    for bus in design.output_ports:
        compared += drivers.get(bus.name) or builder.copy(design, by_net, bus.nets)
    builder.outputs_like(design, compared)
    for bus in design.extra_ports:
        port_drivers = drivers[bus.name]
        if bus.alarm:
            builder.alarm(port_drivers, bus.name, wired=True)
        else:
            builder.output(bus.name, port_drivers, scalar=bus.scalar, compared=False, wired=True)


def _claim_for(design: ClaimedNetlist, matching: Matching) -> Claim:
    """The design's claim, about those of its flip-flops that the hardware has."""
    netlist, claim = design
    kept = [index for index, q in enumerate(netlist.flop_nets) if q in matching.flop_map]
    number = {old: new for new, old in enumerate(kept)}
    holds = dict(zip(netlist.flop_nets, claim.holds, strict=True))
    related = [[q] for q in matching.fixed]
    # Flip-flops on different clocks do not change together, even if they load the same.
    domains = {} if netlist.surroundings.plain else domains_of(design)
    for group in matching.alike:
        leaders: dict[Domain | None, int] = {}
        for q in group:
            if (leader := leaders.setdefault(domains.get(q), q)) != q:
                related.append([leader, q])
    return replace(
        claim,
        holds=tuple(claim.holds[index] for index in kept),
        excluded=frozenset(number[index] for index in claim.excluded if index in number),
        unvoted=frozenset(number[index] for index in claim.unvoted if index in number),
        maybe_fixed=tuple(parity_holds([holds[q] for q in flops]).sources for flops in related),
        legal=tuple(words.within(number) for words in claim.legal),
    )
