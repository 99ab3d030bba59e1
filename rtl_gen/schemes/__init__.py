"""The hardening schemes. A new one is one module and one row of `SCHEMES`."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import NamedTuple

from ...hdl.host.errors import BadInput, TooLarge, suggest
from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ..claim import Claim, ClaimedNetlist
from ..fsm.cascade import decompose
from ..fsm.state_reduction import fill_freely, merge_states
from ..options import Hardening
from . import coded_registers, replication, shared_logic
from .hamming import hamming
from .local_tmr import local

_MAX_GATES = 2_000_000
_FOR_TABLES = ("codes", "unspecified", "minimise_states", "safe_state", "front_only")
_FOR_SOME_SCHEMES = ("alarm", "voter", "unvoted", "output_group", "exclude", "only", "front_only")
_ON_REGISTERS = ("alarm", "exclude", "only", "front_only")


class Scheme(NamedTuple):
    """How a scheme is built, and which of the options that only some schemes have it takes.

    A scheme with no `on_table` works on the table's plain netlist.
    """

    summary: str
    on_table: Callable[[FlowTable, Hardening], ClaimedNetlist] | None
    on_netlist: Callable[[ClaimedNetlist, Hardening], ClaimedNetlist]
    takes: tuple[str, ...] = ()


SCHEMES: Mapping[str, Scheme] = {
    "none": Scheme("no protection", shared_logic.plain, lambda base, _: base, ("front_only",)),
    "hamming": Scheme(
        "masks any {t} in flip-flops or gates, the last voters aside",
        hamming,
        coded_registers.hamming,
        (*_ON_REGISTERS, "voter", "unvoted", "output_group"),
    ),
    "tmr": Scheme(
        "masks any {t} in flip-flops or gates, the last voters aside",
        None,
        replication.tmr,
        (*_ON_REGISTERS, "voter", "unvoted"),
    ),
    "local": Scheme("masks any {t} in flip-flops", None, local, _ON_REGISTERS),
    "correct": Scheme(
        "masks any {t} in flip-flops", shared_logic.correct, coded_registers.correct, _ON_REGISTERS
    ),
    "detect": Scheme(
        "flags any {t} in flip-flops", shared_logic.detect, coded_registers.detect, _ON_REGISTERS
    ),
    "element": Scheme(
        "makes each element more reliable, with no guarantee",
        None,
        replication.element,
        (*_ON_REGISTERS, "voter"),
    ),
}


def scheme_name(design: FlowTable | Netlist, options: Hardening) -> str:
    name = options.scheme or ("hamming" if isinstance(design, FlowTable) else "tmr")
    if name not in SCHEMES:
        raise BadInput(f"there is no scheme called {name}; {suggest(name, SCHEMES)}")
    return name


def build(design: FlowTable | Netlist, options: Hardening) -> ClaimedNetlist:
    """Harden a design."""
    name = scheme_name(design, options)
    scheme = SCHEMES[name]
    _check_options(design, options, name)
    if isinstance(design, Netlist):
        base = ClaimedNetlist(design, Claim.of_netlist(design))
    else:
        table, options = prepare(design, options)
        if options.front_only:
            base = decompose(table).built
            if not any(register.name == "front" for register in base.netlist.registers):
                return base
            options = replace(options, only=("front",))
        elif scheme.on_table and not (options.only or options.exclude):
            return scheme.on_table(table, options)
        else:
            base = shared_logic.plain(table, options)
    if name == "element" and 4**options.t * len(base.netlist.gates) > _MAX_GATES:
        raise TooLarge(f"element would make over {_MAX_GATES} gates; lower -t, or use tmr")
    return scheme.on_netlist(base, options)


def _check_options(design: FlowTable | Netlist, options: Hardening, name: str) -> None:
    """An option that would have no effect is refused, not ignored."""
    default = Hardening()
    for field in fields(options):
        if getattr(options, field.name) == getattr(default, field.name):
            continue
        flag = "--register" if field.name == "only" else "--" + field.name.replace("_", "-")
        if field.name in _FOR_TABLES and isinstance(design, Netlist):
            raise BadInput(f"{flag} is for flow tables, and {design.name} is a netlist; drop it")
        if field.name in _FOR_SOME_SCHEMES and field.name not in SCHEMES[name].takes:
            others = ", ".join(other for other, row in SCHEMES.items() if field.name in row.takes)
            raise BadInput(f"scheme {name} has no use for {flag}; drop it, or use one of {others}")
    if options.front_only and (
        options.codes or options.safe_state or options.only or options.exclude
    ):
        raise BadInput("--front-only chooses its own registers and codes; give it alone")
    if options.codes and (options.only or options.exclude):
        raise BadInput("--codes is for the whole state register; drop --register and --exclude")


def prepare(table: FlowTable, options: Hardening) -> tuple[FlowTable, Hardening]:
    """Fill and reduce the table once, before anything is copied."""
    for state in options.codes:
        table.state_number(state)
    safe = [] if options.safe_state is None else [table.state_number(options.safe_state)]
    if options.unspecified == "free":
        table = fill_freely(table)
    if options.minimise_states:
        table, number = merge_states(table, safe)
        if safe:
            options = replace(options, safe_state=table.states[number[safe[0]]])
    return table, options
