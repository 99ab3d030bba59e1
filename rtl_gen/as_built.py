"""A synthesised or routed netlist, lined up with the design that it should be."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..hdl.builder import Builder
from ..hdl.errors import BadInput, CheckFailed
from ..hdl.formats.cells import Elaborated
from ..hdl.netlist import Bus, Gate, Kind, Netlist, Role, bit_names
from ..hdl.passes import running, shipped, with_gates
from .claim import Built, parity_holds
from .clocking import check_clocking
from .identifiers import plain, unescaped
from .twins import Matching, match_flops
from .verilog import Verilog, write_verilog


class AsBuilt(NamedTuple):
    """The hardware with the design's claim, and the redundant flip-flops that it no longer has."""

    built: Built
    lost: tuple[str, ...]


def line_up(design: Built, found: Elaborated, same: Mapping[str, str] = {}) -> AsBuilt:
    """Match ports and flip-flops, and hold the reset inactive. Only the proof shows that they
    agree.

    `same` gives equal keys to names of one net, where routing has kept only one of them.
    """
    netlist, hardware = running(design.netlist), found.netlist
    verilog = write_verilog(shipped(design.netlist))
    paired = _pairs(netlist.input_ports, hardware.input_ports, verilog.inputs)
    driven = {theirs: ours for ours, theirs in paired}
    reset = [
        bus.nets[0]
        for bus in hardware.input_ports
        if verilog.reset and bus.name == unescaped(verilog.reset)
    ]
    # With no flip-flop left to show it, the clock is read as an input.
    idle = [bus.nets[0] for bus in hardware.input_ports if bus.name == unescaped(verilog.clock)]
    if extra := sorted(set(hardware.inputs) - {*driven, *reset, *idle}):
        raise BadInput(
            f"the netlist has an input {hardware.names[extra[0]]} that {netlist.name} has not; "
            "give the module alone"
        )
    matching = match_flops(netlist, verilog, found, driven, same)
    twins = matching.twins

    builder, inputs = Builder.like(netlist)
    flops: dict[int, int] = {}
    for bus in netlist.registers:
        own = [q for q in bus.nets if q in twins]
        # A flip-flop with no power-up value starts where the reset puts it.
        init = [
            netlist.flop(q).init if flop in found.unset else hardware.flop(flop).init ^ inverted
            for q in own
            for flop, inverted in [twins[q]]
        ]
        new = builder.register(
            bus.name,
            init,
            scalar=bus.scalar and bool(own),
            radius=bus.radius if bus.redundant else None,
            resets=netlist.flop(bus.nets[0]).resets,
        )
        flops |= zip(own, new, strict=True)

    def flipped(net: int, inverted: bool) -> int:
        return builder.add(Gate(Kind.NOT, (net,), ideal=True)) if inverted else net

    nets = {theirs: inputs[ours] for theirs, ours in driven.items()}
    nets |= {flop: flipped(flops[q], inverted) for q, (flop, inverted) in twins.items()}
    nets |= {
        net: builder.gate(Kind.ONE if netlist.interface.reset_low else Kind.ZERO) for net in reset
    }
    if idle and hardware.influence([*hardware.outputs, *hardware.next_nets]) & set(idle):
        raise CheckFailed(f"the netlist uses the clock {verilog.clock} as data")
    for q, (flop, inverted) in twins.items():
        builder.load(
            [flops[q]],
            [flipped(builder.copy(hardware, nets, [hardware.flop(flop).d])[0], inverted)],
        )
    _add_outputs(builder, netlist, hardware, nets, verilog.outputs)
    if hardware.interface.order:
        _check_clocking(design.netlist, verilog, found, reset, matching)

    claim, source = design.claim, design.claim.source
    kept = [q - netlist.flop_nets.start for q in flops]
    holds = dict(zip(netlist.flop_nets, claim.holds, strict=True))
    related = [[q] for q in matching.fixed]
    related += [[group[0], q] for group in matching.alike for q in group[1:]]
    claim = replace(
        claim,
        source=running(source) if isinstance(source, Netlist) else source.running(),
        holds=tuple(holds[q] for q in flops),
        bare=frozenset(new for new, old in enumerate(kept) if old in claim.bare),
        maybe_fixed=tuple(parity_holds([holds[q] for q in own]).sources for own in related),
    )
    redundant = [q for bus in netlist.registers if bus.redundant for q in bus.nets]
    lost = tuple(netlist.names[q] for q in redundant if q not in twins)
    return AsBuilt(Built(_mark_voters(builder.finish(), netlist), claim), lost)


def _port(ports: tuple[Bus, ...], identifier: str, wanted: Bus) -> tuple[int, ...]:
    """A port, whole or bit by bit."""
    nets = {bus.name.removeprefix("\\"): bus.nets for bus in ports}
    for names in ([unescaped(identifier)], bit_names(unescaped(identifier), len(wanted.nets))):
        found = tuple(net for name in names for net in nets.get(name, ()))
        if len(found) == len(wanted.nets):
            return found
    raise BadInput(
        f"the netlist has no {len(wanted.nets)}-bit port {wanted.name}; give this design's netlist"
    )


def _add_outputs(
    builder: Builder,
    design: Netlist,
    hardware: Netlist,
    nets: dict[int, int],
    names: Mapping[str, str],
) -> None:
    """Outputs that the user votes get the design's ideal voters back."""
    drivers: dict[int, int] = {}
    for bus in design.all_output_ports:
        if bus.name in names:
            own = builder.copy(hardware, nets, _port(hardware.output_ports, names[bus.name], bus))
            drivers |= zip(bus.nets, own, strict=True)
    builder.outputs_like(design, builder.copy(design, drivers, design.outputs))
    for bus in design.extra_ports:
        own = [drivers[net] for net in bus.nets]
        if bus.alarm:
            builder.alarm(own, bus.name, wired=True)
        else:
            builder.output(bus.name, own, scalar=bus.scalar, compared=False, wired=True)


def _check_clocking(
    design: Netlist, verilog: Verilog, found: Elaborated, reset: list[int], matching: Matching
) -> None:
    """`matching` numbers the flip-flops as in the design without its reset input."""
    design, hardware, shift = shipped(design), found.netlist, bool(design.reset_port)
    matching = Matching(
        {q + shift: twin for q, twin in matching.twins.items()},
        [[q + shift for q in group] for group in matching.alike],
        [q + shift for q in matching.fixed],
    )
    given = [bus for bus in design.input_ports if bus is not design.reset_port]
    inputs = dict(_pairs(given, hardware.input_ports, verilog.inputs))
    outputs = _pairs(design.all_output_ports, hardware.output_ports, verilog.outputs)
    check_clocking(design, found, matching, inputs, outputs, next(iter(reset), None))


def _pairs(
    ours: Sequence[Bus], theirs: tuple[Bus, ...], names: Mapping[str, str]
) -> list[tuple[int, int]]:
    """Each bit of these ports of the design, with the hardware's."""
    return [
        pair
        for bus in ours
        for pair in zip(bus.nets, _port(theirs, names[bus.name], bus), strict=True)
    ]


def _mark_voters(hardware: Netlist, design: Netlist) -> Netlist:
    """Only a real voter is exempt from faults: cells that read just as many nets as the design's.

    They are the cells from that voter's instance, or else the one that drives its net.
    """
    cones: dict[str, list[int]] = {}
    for net, gate in zip(hardware.gate_nets, hardware.gates, strict=True):
        cones.setdefault(gate.cone.rpartition(".")[2], []).append(net)
    voters: dict[str, list[int]] = {}
    for net, gate in zip(design.gate_nets, design.gates, strict=True):
        if gate.role is Role.LAST_VOTER and not gate.ideal:
            voters.setdefault(gate.cone, []).append(net)

    changed = {
        net: gate._replace(cone=f"cells of {gate.cone}")
        for net, gate in zip(hardware.gate_nets, hardware.gates, strict=True)
        if gate.cone and not (gate.ideal and gate.role is Role.LAST_VOTER)
    }
    # Cells that depend on the reset alone are part of it, and it is known to be exposed.
    changed |= {net: hardware.gate(net)._replace(role=Role.RESET_TREE) for net in _fixed(hardware)}
    changed |= {
        net: hardware.gate(net)._replace(role=Role.POLARITY) for net in _inverters(hardware)
    }
    for cone, own in voters.items():
        name = design.names[own[-1]]
        driver = [hardware.find(name)] if name in design.output_names else []
        cells = [
            net
            for net in cones.get(plain(f"{cone}_cone"), driver)
            if net in hardware.gate_nets and hardware.gate(net).is_site
        ]
        if _inputs_of(hardware, cells) <= len(
            {read for net in own for read in design.gate(net).fanin} - set(own)
        ):
            changed |= {
                net: hardware.gate(net)._replace(cone=cone, role=Role.LAST_VOTER) for net in cells
            }
    return with_gates(hardware, changed)


def _fixed(netlist: Netlist) -> list[int]:
    """The fault sites that read nothing but constants, such as the inactive reset."""
    fixed: set[int] = set()
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if fixed.issuperset(gate.fanin):
            fixed.add(net)
    return [net for net in fixed if netlist.gate(net).is_site]


def _inverters(netlist: Netlist) -> list[int]:
    """The cells that store an unprotected flip-flop inverted. They are as exposed as it is."""
    bare = [q for bus in netlist.registers if not bus.redundant for q in bus.nets]
    found, stack = set(bare), [netlist.flop(q).d for q in bare]
    for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
        if len(gate.fanin) == 1 and gate.fanin[0] in found:
            found.add(net)
    while stack:
        if (net := stack.pop()) in netlist.gate_nets and net not in found:
            gate = netlist.gate(net)
            if len(gate.fanin) == 1 or not gate.is_site:
                found.add(net)
                stack += gate.fanin
    cells = (net for net in found if net in netlist.gate_nets)
    return [net for net in cells if netlist.gate(net).is_site and not netlist.gate(net).cone]


def _inputs_of(netlist: Netlist, cells: list[int]) -> int:
    """How many nets these cells read from outside, seen through ideal gates."""
    seen, stack, outside = set(cells), list(cells), set()
    while stack:
        for read in set(netlist.gate(stack.pop()).fanin) - seen:
            seen.add(read)
            if read in netlist.gate_nets and not netlist.gate(read).is_site:
                stack.append(read)
            else:
                outside.add(read)
    return len(outside)
