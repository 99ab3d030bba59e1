"""The commands that read and write designs: `info`, `harden` and `convert`."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

from ..config import options as groups
from ..flow.design import Design
from ..flow.job import Job, start
from ..flow.lost_checks import lost_checks
from ..flow.source_check import SourceCheck, check_source
from ..hdl.formats import WRITERS, blif
from ..hdl.host.errors import BadInput, suggest
from ..hdl.netlist import Netlist
from ..hdl.passes import drop_ideal_voters, tie_off_reset
from ..hdl.table import FlowTable
from ..results.base import Check, DesignResult, Table, listing, optional
from ..rtl_gen.claim import ClaimedNetlist
from ..rtl_gen.emit.identifiers import unescaped
from ..rtl_gen.emit.verilog import Verilog, write_verilog
from ..rtl_gen.schemes import SCHEMES, prepare

if TYPE_CHECKING:
    from amaranth.lib.wiring import Component


@dataclass(frozen=True, kw_only=True)
class Info(DesignResult):
    kind: str
    inputs: int
    outputs: int
    input_names: list[str]
    output_names: list[str]
    assumptions: list[str]
    states: int | None = optional()
    reset_state: str | None = optional()
    unreachable: list[str] | None = optional()
    filled_transitions: int | None = optional()
    filled_outputs: int | None = optional()
    flip_flops: int | None = optional()
    gates: int | None = optional()
    registers: dict[str, int] | None = optional()

    def tables(self) -> list[Table]:
        rows = [
            ("Inputs", f"{self.inputs}: {listing(self.input_names)}"),
            ("Outputs", f"{self.outputs}: {listing(self.output_names)}"),
        ]
        if self.registers is None:
            rows.append(("States", f"{self.states}, reset to {self.reset_state}"))
            rows.append(("Unreachable", listing(self.unreachable or [])))
        else:
            names = [f"{name} ({width})" for name, width in self.registers.items()]
            rows += [
                ("Flip-flops", f"{self.flip_flops}: {listing(names)}"),
                ("Gates", str(self.gates)),
            ]
        return [
            Table(
                f"{self.design}, a {self.kind}",
                (),
                rows + [("Assumed", text) for text in self.assumptions],
            )
        ]


def info(design: Any, **options: Unpack[groups.Common]) -> Info:
    """What was read, and what was assumed."""
    with start("info", design, options) as job:
        source = job.source
        if isinstance(source, FlowTable):
            ins, outs, reached = source.inputs.names, source.outputs.names, source.reachable()
            targets, bits = source.open_counts()
            own: dict[str, Any] = {
                "kind": "flow table",
                "states": len(source.states),
                "reset_state": source.states[0],
                "unreachable": [
                    name for state, name in enumerate(source.states) if state not in reached
                ],
                "filled_transitions": targets,
                "filled_outputs": bits,
            }
        else:
            netlist = tie_off_reset(source)
            ins, outs = list(netlist.names[: len(netlist.inputs)]), list(netlist.output_names)
            registers = {bus.name: len(bus.nets) for bus in source.registers}
            own = {
                "kind": "netlist",
                "flip_flops": len(source.flops),
                "gates": source.gate_count,
                "registers": registers,
            }
        names: dict[str, Any] = {
            "inputs": len(ins),
            "outputs": len(outs),
            "input_names": ins,
            "output_names": outs,
        }
        return Info(**job.identity(), **own, **names, assumptions=design_assumptions(job))


def design_assumptions(job: Job) -> list[str]:
    source, interface = job.source, job.source.interface
    if isinstance(source, FlowTable):
        targets, bits = source.open_counts()
        free = job.options.get("unspecified") == "free"
        found = [
            f"{targets} open transitions "
            f"{'are filled by the minimiser' if free else 'hold the state'}."
        ] * bool(targets)
        found += [
            f"{bits} open output bits are {'filled by the minimiser' if free else '0'}."
        ] * bool(bits)
        return [
            *found,
            f"Runs start in {source.states[0]}, at power-up and after the synchronous reset rst.",
        ]
    if not interface.order:
        return [
            "The module gets a clock, clk, and a synchronous reset, rst.",
            "Flip-flops with no initial value start at 0.",
        ]
    found = [
        f"The clock is the {'falling' if interface.falling_edge else 'rising'} edge of "
        f"{interface.clock}."
    ]
    if interface.reset:
        kind = (
            f"{'asynchronous' if interface.reset_async else 'synchronous'}, "
            f"active {'low' if interface.reset_low else 'high'}"
        )
        found.append(f"The reset is {interface.reset} ({kind}). It is inactive in analysis.")
    if loose := [source.names[q] for q in source.flop_nets if not source.flop(q).resets]:
        found.append(
            f"These do not reset, and start at their initial value or 0: {listing(loose)}."
        )
    return found


@dataclass(frozen=True, kw_only=True)
class Hardened(DesignResult):
    """A hardened design. Other commands take it in place of a design.

    `registers` has the width of each `reg` in the Verilog. `source_check` is from simulating the
    source beside it.
    """

    top: str
    verilog: Path
    blif: Path
    state_codes: dict[str, str]
    flip_flops: int
    gates: int
    registers: dict[str, int]
    protection: str
    source_check: SourceCheck | None = optional()
    _job: Job = field(repr=False)

    def component(self) -> "Component":
        """The design as an Amaranth `wiring.Component` in the `sync` domain."""
        from ..rtl_gen.emit.component import HardenedComponent

        return HardenedComponent(drop_ideal_voters(self._job.hardened.netlist))

    def checks(self) -> list[Check]:
        return self.source_check.checks() if self.source_check else []

    def tables(self) -> list[Table]:
        rows = [
            ("Protection", self.protection),
            ("Size", f"{self.flip_flops} flip-flops, {self.gates} gates"),
        ]
        if self.source_check and isinstance(self._job.source, Netlist):
            rows.append(("Source check", self.source_check.detail))
        if self.state_codes:
            rows.append(
                (
                    "State codes",
                    listing([f"{name} {code}" for name, code in self.state_codes.items()], 6),
                )
            )
        return [
            Table(
                self.title,
                (),
                [
                    *rows,
                    ("Verilog", f"{self.verilog}, module {self.top}"),
                    ("BLIF", str(self.blif)),
                ],
            )
        ]


@overload
def harden(
    design: "str | Path | Design | Hardened", **options: Unpack[groups.Harden]
) -> Hardened: ...
@overload
def harden(design: "Component", **options: Unpack[groups.Harden]) -> "Component": ...
def harden(design: Any, **options: Unpack[groups.Harden]) -> Any:
    """Harden a design, and write its Verilog and BLIF.

    Given an Amaranth component, write nothing, and return a component with the same signature.
    """
    with start("harden", design, options) as job:
        if isinstance(design, str | Path | Design | Hardened):
            written = write_design(job)
            check = check_source(
                job.design, verilog_of(job), job.hardened.netlist, job.seed, quick=True
            )
            return replace(written, source_check=check)
        from ..hdl.formats.amaranth_source import port_paths
        from ..rtl_gen.emit.component import HardenedComponent

        return HardenedComponent(
            drop_ideal_voters(job.hardened.netlist), design.signature, port_paths(design)
        )


def protection(job: Job) -> str:
    claim, summary = job.hardened.claim, SCHEMES[job.scheme].summary
    if job.scheme == "hamming" and not claim.covers_gates:
        summary = SCHEMES["correct"].summary
    if job.scheme not in ("none", "element") and not claim.budget:
        return "no protection, since the machine needs no feedback; upsets wash out"
    spared = f", but not in the {len(claim.excluded)} that are left out" * bool(
        claim.excluded and claim.budget
    )
    return summary.format(t="1 fault a cycle" if job.t == 1 else f"{job.t} faults a cycle") + spared


def verilog_of(job: Job, built: ClaimedNetlist | None = None, *, protect: bool = True) -> Verilog:
    built = built or job.hardened
    notes = (
        [f"{job.design.name}, hardened by unflip with scheme {job.scheme}: {protection(job)}."]
        if built is job.hardened
        else []
    )
    codes = built.claim.state_codes() if len(built.netlist.registers) == 1 else {}
    notes += [f"  {code}  {name}" for name, code in codes.items()]
    return write_verilog(drop_ideal_voters(built.netlist), notes, protect=protect)


def write_rtl(job: Job, built: ClaimedNetlist) -> tuple[Verilog, Path, Path]:
    """The module, and the paths of its Verilog and BLIF."""
    verilog = verilog_of(job, built)
    interface = built.netlist.interface
    names = [(interface.clock, verilog.clock), (interface.reset, verilog.reset)]
    names += [*verilog.inputs.items(), *verilog.outputs.items()]
    job.warnings.extend(
        f"port {name} is called {unescaped(given)} in the Verilog"
        for name, given in names
        if given and unescaped(given) != name
    )
    if interface.order and (added := [bus.name for bus in built.netlist.extra_ports]):
        job.warnings.append(f"the module has ports that the source has not: {listing(added)}")
    if isinstance(job.source, Netlist) and isinstance(built.claim.source, FlowTable):
        job.warnings.extend(lost_checks(job.source, job.table))
    paths = job.folder / f"{verilog.top}.v", job.folder / f"{verilog.top}.blif"
    job.write({paths[0]: verilog.text, paths[1]: blif.write(drop_ideal_voters(built.netlist))})
    return verilog, *paths


def write_design(job: Job) -> Hardened:
    netlist, claim = job.hardened
    verilog, verilog_path, blif_path = write_rtl(job, job.hardened)
    return Hardened(
        **job.identity(),
        top=verilog.top,
        verilog=verilog_path,
        blif=blif_path,
        state_codes=claim.state_codes(),
        flip_flops=len(netlist.flops),
        gates=netlist.gate_count,
        registers={verilog.registers[bus.name]: len(bus.nets) for bus in netlist.registers},
        protection=protection(job),
        _job=job,
    )


@dataclass(frozen=True, kw_only=True)
class Converted(DesignResult):
    format: str
    path: Path

    def tables(self) -> list[Table]:
        return [Table(self.title, (), [("Written", str(self.path))])]


def convert(design: Any, **options: Unpack[groups.Convert]) -> Converted:
    """Write a design in another format. A netlist becomes a table by exploring it from reset."""
    with start("convert", design, options) as job:
        target, formats = str(job.options.get("to", "")), [*WRITERS, "v"]
        name = target.rpartition(".")[2].lower()
        name = {"verilog": "v", "kiss": "kiss2"}.get(name, name)
        if name not in formats:
            raise BadInput(
                f"--to needs a format, or a file that is named for one; {suggest(name, formats)}"
            )
        path = Path(target) if "." in target else job.folder / f"{job.stem}.{name}"
        content: str | bytes
        if name == "v":
            content = verilog_of(job).text
        elif (write_netlist := WRITERS[name].netlist) is not None:
            content = write_netlist(drop_ideal_voters(job.hardened.netlist))
            _warn_of_reset(job, job.hardened.netlist, name)
        else:
            write_table = WRITERS[name].table
            assert write_table is not None
            content = write_table(_table_of(job))
        job.write({path: content})
        return Converted(**job.identity(), format=name, path=path)


def _table_of(job: Job) -> FlowTable:
    if job.scheme != "none":
        raise BadInput(
            f"a flow table cannot hold the gates of {job.scheme}; convert to blif, bench, json or v"
        )
    if job.table.tie_off_reset() is not job.table:
        job.warnings.append(
            "a flow table's reset only puts it in its first state; the source's differs"
        )
    return prepare(job.table, job.hardening)[0].tie_off_reset()


def _warn_of_reset(job: Job, netlist: Netlist, name: str) -> None:
    if name != "json" and netlist.interface.order and netlist.interface.reset:
        job.warnings.append(
            f"{name} has no reset port, so the reset state is written as the initial one"
        )
