"""Parhami's redundancy, on the gates of some Amaranth logic."""

from typing import Any

from amaranth.hdl import Elaboratable, Module
from amaranth.lib import wiring

from ...hdl.formats.amaranth_source import port_paths
from ..claim import Claim, ClaimedNetlist
from ..emit.component import HardenedComponent
from ..options import Hardening
from ..schemes.replication import element
from .gates import to_gates
from .voter import check_copies


class Elementwise(Elaboratable):
    """Builds a combinational component with copies of each gate, and a voter after them.

    Use it as `Kept` is used. Amaranth has no gates, so elaborating it runs Yosys.
    """

    def __init__(self, component: wiring.Component, copies: int) -> None:
        check_copies(copies)
        self._component, self._copies = component, copies

    def elaborate(self, platform: Any) -> Module:
        m, component = Module(), self._component
        plain = to_gates(component, "elements").netlist
        base = ClaimedNetlist(plain, Claim.of_netlist(plain))
        netlist = element(base, Hardening(t=self._copies // 2)).netlist
        m.submodules.gates = gates = HardenedComponent(
            netlist, component.signature, port_paths(component)
        )
        wiring.connect(m, wiring.flipped(component), gates)
        return m
