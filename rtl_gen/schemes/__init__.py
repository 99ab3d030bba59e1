"""The hardening schemes. A new one is one module and one row of `SCHEMES`."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import NamedTuple

from ...hdl.host.errors import BadInput, suggest
from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ..claim import Claim, ClaimedNetlist
from ..fsm.cascade import FRONT, decompose
from ..fsm.state_reduction import fill_freely, merge_states
from ..logic.espresso import one_design
from ..options import Hardening
from . import coded_registers, replication, shared_logic
from .hamming import hamming
from .local_tmr import local
from .variants import (
    ExploreContext,
    Variants,
    at_each_t,
    no_variants,
    of_correct,
    of_detect,
    of_hamming,
)

__all__ = [
    "DEFAULT_FOR_NETLISTS",
    "DEFAULT_FOR_TABLES",
    "PLAIN",
    "SCHEMES",
    "ExploreContext",
    "Scheme",
    "build",
    "prepare",
    "scheme_name",
]

PLAIN = "none"
DEFAULT_FOR_TABLES = "hamming"
DEFAULT_FOR_NETLISTS = "tmr"

# Fields of `Hardening`: those that a netlist has no use for, those that a scheme must list in
# `takes`, and those that every scheme takes if it can work on chosen registers.
_FOR_TABLES = ("codes", "unspecified", "minimise_states", "safe_state", "front_only")
_ON_REGISTERS = ("alarm", "exclude", "only", "front_only")
_FOR_SOME_SCHEMES = (*_ON_REGISTERS, "voter", "unvoted", "copy_pins", "chung", "output_group")

_MASKS_FLIP_FLOPS = "masks any {t} in flip-flops"
_MASKS_GATES_TOO = "masks any {t} in flip-flops or gates, the last voters aside"


class Scheme(NamedTuple):
    """How a scheme is built, and all that the rest of unflip needs to know of it.

    Attributes:
        summary: What it promises. `{t}` stands for words such as "1 fault a cycle".
        on_table: Builds it from a flow table. With none, it works on the table's plain netlist.
        on_netlist: Builds it from a netlist, or on chosen registers.
        takes: Which it takes of the options that only some schemes have.
        summary_on_registers: What it promises instead when it was built on chosen registers, and
            so does not cover gates.
        needs_table: A whole netlist must first be explored into a flow table.
        guarantees: It promises something for any t faults in a cycle, which can be proved.
        protects: It adds redundancy.
        last_voters: Its outputs pass through voters that nothing protects.
        detects: It raises an alarm, and masks nothing.
        has_words: On a netlist it can be written at word level, in the source's hierarchy.
        variants: Its candidates for `explore`.
    """

    summary: str
    on_table: Callable[[FlowTable, Hardening], ClaimedNetlist] | None
    on_netlist: Callable[[ClaimedNetlist, Hardening], ClaimedNetlist]
    takes: tuple[str, ...] = ()
    summary_on_registers: str | None = None
    needs_table: bool = False
    guarantees: bool = True
    protects: bool = True
    last_voters: bool = False
    detects: bool = False
    has_words: bool = True
    variants: Callable[[ExploreContext], Variants] = no_variants


SCHEMES: Mapping[str, Scheme] = {
    PLAIN: Scheme(
        summary="no protection",
        on_table=shared_logic.plain,
        on_netlist=lambda base, _: base,
        takes=("front_only",),
        guarantees=False,
        protects=False,
    ),
    "hamming": Scheme(
        summary=_MASKS_GATES_TOO,
        on_table=hamming,
        on_netlist=coded_registers.hamming,
        takes=(*_ON_REGISTERS, "voter", "unvoted", "chung", "output_group"),
        summary_on_registers=_MASKS_FLIP_FLOPS,
        needs_table=True,
        last_voters=True,
        has_words=False,
        variants=of_hamming,
    ),
    "tmr": Scheme(
        summary=_MASKS_GATES_TOO,
        on_table=None,
        on_netlist=replication.tmr,
        takes=(*_ON_REGISTERS, "voter", "unvoted", "copy_pins"),
        last_voters=True,
        variants=at_each_t("tmr"),
    ),
    "local": Scheme(
        summary=_MASKS_FLIP_FLOPS,
        on_table=None,
        on_netlist=local,
        takes=_ON_REGISTERS,
        variants=at_each_t("local"),
    ),
    "correct": Scheme(
        summary=_MASKS_FLIP_FLOPS,
        on_table=shared_logic.correct,
        on_netlist=coded_registers.correct,
        takes=_ON_REGISTERS,
        variants=of_correct,
    ),
    "detect": Scheme(
        summary="flags any {t} in flip-flops",
        on_table=shared_logic.detect,
        on_netlist=coded_registers.detect,
        takes=_ON_REGISTERS,
        detects=True,
        variants=of_detect,
    ),
    "element": Scheme(
        summary="makes each element more reliable, with no guarantee",
        on_table=None,
        on_netlist=replication.element,
        takes=(*_ON_REGISTERS, "voter"),
        guarantees=False,
        has_words=False,
    ),
}


def scheme_name(design: FlowTable | Netlist, options: Hardening) -> str:
    default = DEFAULT_FOR_NETLISTS
    if isinstance(design, FlowTable) and not options.copy_pins:
        default = DEFAULT_FOR_TABLES
    name = options.scheme or default
    if name not in SCHEMES:
        raise BadInput(f"there is no scheme called {name}; {suggest(name, SCHEMES)}")
    return name


@one_design()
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
            if not any(register.name == FRONT for register in base.netlist.registers):
                return base
            options = replace(options, only=(FRONT,))
        elif scheme.on_table and not (options.only or options.exclude):
            return scheme.on_table(table, options)
        else:
            base = shared_logic.plain(table, options)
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
    if options.chung and (options.only or options.exclude or options.front_only):
        raise BadInput(
            "--chung is for a whole machine; drop --register, --exclude and --front-only"
        )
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
