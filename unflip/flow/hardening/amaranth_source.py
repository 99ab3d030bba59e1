"""A hardened table as Amaranth source: which protection of the library stands for its scheme."""

from ...hdl.table import FlowTable
from ...rtl_gen import schemes
from ...rtl_gen.emit.amaranth_source import AmaranthSource, SourcePlan, write_amaranth
from ...rtl_gen.fsm.cascade import FRONT
from .harden import HardenedDesign


def amaranth_source(hardened: HardenedDesign) -> AmaranthSource:
    """The source of a design that was read as a table."""
    options, table = hardened.options, hardened.claimed.claim.source
    assert isinstance(table, FlowTable)
    safe = 0
    if options.safe_state is not None:
        # It may have been merged into a state of another name.
        _, prepared = schemes.prepare(hardened.design.table, options)
        safe = table.state_number(str(prepared.safe_state))
    plan = SourcePlan(hardened.title, _protection(hardened), safe)
    return write_amaranth(hardened.claimed, hardened.verilog, plan)


def _protection(hardened: HardenedDesign) -> dict[str, object]:
    """The arguments of `lib.Protection` that differ from its defaults."""
    netlist, claim = hardened.claimed
    scheme, options, names = hardened.scheme, hardened.options, hardened.verilog.registers
    radius = max((bus.radius for bus in netlist.registers), default=0)
    protects = bool(radius or claim.detects)
    plain = [bus.name for bus in netlist.registers if not bus.redundant]
    tail = [name for name in plain if name != FRONT] if options.front_only else []
    widths = {names[bus.name]: len(bus.nets) for bus in netlist.registers}
    arguments = {
        "corrects": options.t if claim.covers_gates else radius,
        "detects": claim.detects,
        "isolate": scheme.last_voters and bool(claim.budget),
        "gate_copies": 2 * options.t + 1 if scheme.protects and not scheme.guarantees else 0,
        # The schemes that code a table's whole state are those that can tell a word is lost.
        "strict": bool(radius and claim.legal) and options.safe_state is not None,
        "alarm": len(netlist.alarm_nets) == 2,
        "unvoted": any(not bus.alarm for bus in netlist.extra_ports),
        "registers": widths if list(widths) != ["state"] else {},
        "unprotected": [names[name] for name in plain if protects and name not in tail],
        "tail": [names[name] for name in tail],
    }
    return {key: value for key, value in arguments.items() if value}
