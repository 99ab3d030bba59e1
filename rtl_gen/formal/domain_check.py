"""That hardware with several domains clocks and clears each flip-flop as its design does.

A derived clock or reset is a port of both netlists, so the proof compares the logic that makes it.
Only the names of those ports differ, and the flip-flops that they serve show which is which.
"""

from dataclasses import replace

from ...hdl.clock_tree import domain_of
from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import CheckFailed
from ...hdl.netlist import Bus, Netlist
from ...hdl.surroundings import Domain
from ..claim import ClaimedNetlist
from .register_match import FlopMap


def domains_of(design: ClaimedNetlist) -> dict[int, Domain]:
    """For each flip-flop's net in a hardened netlist, the domain of what it holds."""
    netlist, claim = design
    source = claim.source
    assert isinstance(source, Netlist)
    return {
        q: domain_of(source, source.flop_nets[holds.sources[0]])
        for q, holds in zip(netlist.flop_nets, claim.holds, strict=True)
    }


def with_design_cuts(design: ClaimedNetlist, elaborated: Elaborated, named: FlopMap) -> Elaborated:
    """The hardware, with the design's names for its derived clocks and resets."""
    hardware, wanted = elaborated.netlist, design.netlist.surroundings
    own, domains = hardware.surroundings, domains_of(design)
    own_resets = {reset.input: reset.output for reset in own.derived_resets}
    wanted_resets = {reset.input: reset.output for reset in wanted.derived_resets}
    names: dict[str, str] = {}
    for q, (flop, _) in named.items():
        here, there = domain_of(hardware, flop), domains[q]
        if here.clock in own.derived_clocks and there.clock in wanted.derived_clocks:
            names.setdefault(here.clock, there.clock)
        if here.clear in own_resets and there.clear in wanted_resets:
            names.setdefault(here.clear, there.clear)
            names.setdefault(own_resets[here.clear], wanted_resets[there.clear])
    made = [*own.derived_clocks, *own_resets, *own_resets.values()]
    if stray := [name for name in made if name not in names]:
        raise CheckFailed(
            f"the netlist makes a clock or a reset, {stray[0]}, that its design does not; "
            "synthesise it with no clock gating, and keep the names of its registers"
        )
    if len(set(names.values())) < len(names):
        raise CheckFailed("the netlist makes one of the design's clocks or resets more than once")

    def renamed(ports: tuple[Bus, ...]) -> tuple[Bus, ...]:
        return tuple(bus._replace(name=names.get(bus.name, bus.name)) for bus in ports)

    moved = {
        name: domain._replace(
            clock=names.get(domain.clock, domain.clock),
            clear=domain.clear and names.get(domain.clear, domain.clear),
        )
        for name, domain in own.domains.items()
    }
    netlist = replace(
        hardware,
        input_ports=renamed(hardware.input_ports),
        output_ports=renamed(hardware.output_ports),
        interface=replace(hardware.interface, surroundings=replace(own, domains=moved)),
    )
    return elaborated._replace(netlist=netlist)


def check_domains(design: ClaimedNetlist, hardware: Netlist, flop_map: FlopMap) -> None:
    domains = domains_of(design)
    for q, (flop, _) in flop_map.items():
        here, there, name = domain_of(hardware, flop), domains[q], hardware.names[flop]
        if here.edge != there.edge:
            raise CheckFailed(f"in the netlist, {name} is clocked by {here.edge}, not {there.edge}")
        if here != there:
            raise CheckFailed(f"in the netlist, {name} has not the design's asynchronous reset")
