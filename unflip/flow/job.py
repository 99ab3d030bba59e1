"""A design with a command's options: all that the commands share, made on demand."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..config import options as groups
from ..config import units
from ..config.project import checked
from ..hdl.fault_sets import Masking
from ..hdl.faults import FailOn, Faults
from ..hdl.host.errors import BadInput, suggest
from ..hdl.host.files import write_files
from ..hdl.input_models import Inputs
from ..hdl.netlist import Netlist
from ..hdl.passes import tie_off_reset
from ..hdl.power_up import after_reset
from ..hdl.table import FlowTable
from ..hdl.words import spell
from ..rtl_gen import schemes
from ..rtl_gen.claim import ClaimedNetlist
from ..rtl_gen.emit.identifiers import plain
from ..rtl_gen.options import Hardening
from . import models
from .design import Design, load, tool_choice

if TYPE_CHECKING:
    from ..analysis.mttf import ReliabilityProblem
    from ..cocotb_tests.native.workers import Workers
    from ..rtl_gen.formal.proof import Proof

_HARDENS = ("run", "harden", "prove", "build", "explore")
_AS_WRITTEN = ("convert", "size", "decompose", "info")
_NEEDS_TABLE = ("codes", "safe_state", "minimise_states", "front_only", "output_group")
_PROVED = ("proof", "masking")
HARDENING_OPTIONS = frozenset(groups.options_of(groups.Harden)) - (
    frozenset(groups.options_of(groups.Common)) - {"scheme", "t"}
)


@dataclass(frozen=True)
class Job:
    command: str
    design: Design
    options: Mapping[str, Any]
    warnings: list[str] = field(default_factory=list)

    def changed(self, **options: Any) -> "Job":
        """The same job with other options. None takes one away."""
        merged = {
            name: value for name, value in {**self.options, **options}.items() if value is not None
        }
        return Job(self.command, self.design, merged, self.warnings)

    def sharing(self, other: "Job") -> "Job":
        """This job with the netlists and proof of another, whose options give the same ones."""
        vars(self).update({name: getattr(other, name) for name in ("hardened", "built")})
        vars(self).update({name: value for name, value in vars(other).items() if name in _PROVED})
        return self

    def write(self, contents: Mapping[Path, str | bytes]) -> None:
        """Write outputs, but never over one of the design's own files."""
        for path in contents:
            if path.exists() and any(
                own.exists() and path.samefile(own) for own in self.design._files
            ):
                raise BadInput.at(
                    path, None, "this is the design's own file; choose another folder with -o"
                )
        write_files(contents)

    def rehardened(self, **options: Any) -> "Job":
        """The same job hardened another way. Options that shape the machine itself stay."""
        machine = {"search", "unspecified", "minimise_states"}
        return self.changed(**dict.fromkeys(HARDENING_OPTIONS - machine) | options)

    @property
    def source(self) -> FlowTable | Netlist:
        return self.design._source

    @property
    def scheme(self) -> str:
        if self.command in _AS_WRITTEN or (
            isinstance(self.source, Netlist)
            and self.command not in _HARDENS
            and "netlist" not in self.options
        ):
            return str(self.options.get("scheme", "none"))
        return schemes.scheme_name(self.source, Hardening(scheme=self.options.get("scheme")))

    @property
    def t(self) -> int:
        return 0 if self.scheme == "none" else self.hardening.t

    @property
    def seed(self) -> int:
        return int(self.options.get("seed", 0))

    @property
    def fail_on(self) -> FailOn:
        return "state" if self.options.get("fail_on") == "state" else "output"

    @cached_property
    def clock(self) -> float | None:
        return units.hertz(self.options["clock"]) if "clock" in self.options else None

    @property
    def stem(self) -> str:
        """The design's name as a file's."""
        return plain(self.design.name)

    @property
    def folder(self) -> Path:
        scheme = self.scheme + f"-t{self.t}" * (self.t > 1)
        last = "explore" if self.command == "explore" else scheme
        return Path(self.options.get("output") or Path("build", self.stem, last))

    @cached_property
    def hardening(self) -> Hardening:
        names = {option.name for option in fields(Hardening)}
        given = {name: value for name, value in self.options.items() if name in names}
        lists: dict[str, Any] = {
            "only": tuple(self.options.get("register", ())),
            "exclude": tuple(given.get("exclude", ())),
        }
        return Hardening(**{**given, **lists, "scheme": self.scheme})

    @property
    def table(self) -> FlowTable:
        return self.source if isinstance(self.source, FlowTable) else self.design._explored[0]

    @cached_property
    def hardened(self) -> ClaimedNetlist:
        """The design as unflip emits it."""
        options = self.hardening
        whole = self.scheme == "hamming" and not (options.only or options.exclude)
        start = (
            self.table
            if whole or any(self.options.get(name) for name in _NEEDS_TABLE)
            else self.source
        )
        if options.voter == "auto":
            from ..analysis.steady_state import steady_state

            ones = steady_state(
                self.rehardened(scheme="none")
                .changed(board=None, netlist=None, liberty=None)
                .problem(Faults()),
                {},
            ).ones
            options = replace(
                options, mostly_zero=frozenset(name for name in ones if ones[name] < 0.5)
            )
        return schemes.build(start, options)

    @cached_property
    def built(self) -> ClaimedNetlist:
        """What is proved, analysed and injected: the emitted design, or the hardware made of it."""
        if self.command == "explore" or not {"netlist", "board", "liberty"} & set(self.options):
            return self.hardened
        from .implement import hardware_of

        found = hardware_of(self)
        if found.lost:
            self.warnings.append(
                f"synthesis has merged or removed the flip-flops {', '.join(found.lost[:12])}"
            )
        return found.built

    @property
    def netlist(self) -> Netlist:
        return self.built.netlist

    @cached_property
    def proof(self) -> "Proof":
        from ..rtl_gen.formal.proof import prove

        return prove(self.built)

    @cached_property
    def masking(self) -> Masking:
        from .masking import masking_of

        protects = self.built.claim.budget or any(bus.radius for bus in self.netlist.registers)
        return masking_of(self.built, self.proof) if protects else Masking()

    @cached_property
    def analysed(self) -> Netlist:
        """The netlist, starting from what its reset loads under these inputs."""
        return after_reset(self.netlist, self.inputs)

    @cached_property
    def faults(self) -> Faults:
        return models.faults_of(self.options, tie_off_reset(self.netlist), self.clock)

    @cached_property
    def inputs(self) -> Inputs:
        return models.inputs_of(self.options, self.netlist)

    def problem(self, faults: Faults | None = None) -> "ReliabilityProblem":
        from ..analysis.mttf import ReliabilityProblem

        return ReliabilityProblem(
            self.analysed, self.faults if faults is None else faults, self.inputs, self.fail_on
        )

    def workers(self, store: bool = False) -> "Workers":
        from ..cocotb_tests.native.workers import Workers

        chunks = self.folder / "chunks" if store else None
        return Workers(self.options.get("jobs"), self.options.get("cluster"), chunks)

    @cached_property
    def state_codes(self) -> dict[str, str]:
        return self.built.claim.state_codes()

    def state_name(self, word: int) -> str:
        text = spell(word >> self._marker_bits, len(self.netlist.flops))
        return self._names.get(text, text or "only")

    @property
    def _marker_bits(self) -> int:
        """The analysed netlist may end in a flip-flop that marks the first cycle."""
        return len(self.analysed.flops) - len(self.netlist.flops)

    @cached_property
    def _names(self) -> dict[str, str]:
        return {code: name for name, code in self.state_codes.items()}

    def state_word(self, name: str) -> int:
        text = self.state_codes.get(name, name)
        if text.strip("01") or len(text) != len(self.netlist.flops):
            remedy = (
                suggest(name, self.state_codes)
                if self.state_codes
                else f"give {len(self.netlist.flops)} bits"
            )
            raise BadInput(f"{self.design.name} has no state {name}; {remedy}")
        return int(text or "0", 2) << self._marker_bits

    def identity(self) -> dict[str, Any]:
        """The fields that every result has."""
        warnings = list(dict.fromkeys([*self.design.warnings, *self.warnings]))
        return {
            "design": self.design.name,
            "scheme": self.scheme,
            "t": self.t,
            "warnings": warnings,
        }

    def command_line(self) -> str:
        words = ["unflip", self.command, self.design.origin]
        known = groups.options_of(groups.COMMANDS[self.command])
        for name, value in self.options.items():
            if name in known and value is not False and value != self.design._options.get(name):
                items = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
                for item in items if isinstance(items, list) else [items]:
                    words += [known[name].flag] + [str(item)] * (item is not True)
        return shlex.join(words)


@contextmanager
def start(command: str, design: Any, options: Mapping[str, Any]) -> Iterator[Job]:
    """Check a command's options, and lay them over those of the design's project."""
    known = groups.options_of(groups.COMMANDS[command])
    given = checked(options, known)
    reading = {
        name: value for name, value in given.items() if name in groups.options_of(groups.Source)
    }
    if isinstance(inner := getattr(design, "_job", None), Job):
        # A result stands for its design, hardened as it was.
        given = (
            {
                n: v
                for n, v in inner.options.items()
                if n in known and n in HARDENING_OPTIONS | {"seed"}
            }
            | {"scheme": inner.scheme}
            | given
        )
        design = inner.design
    if not isinstance(design, Design):
        design = load(design, **reading)
    elif set(reading) - {"system_tools"}:
        raise BadInput(f"{next(iter(reading))} is for reading a design; give it to load()")
    stored = {name: value for name, value in design._options.items() if name in known}
    if command not in ("build", "explore"):
        # A project's board says where it is built. Analysing the routed design is asked for each
        # time.
        stored.pop("board", None)
    if "scheme" in given and given["scheme"] != stored.get("scheme", given["scheme"]):
        stored = {
            name: value for name, value in stored.items() if name not in HARDENING_OPTIONS - {"t"}
        }
    if command == "prove" and stored.get("sim") == "native":
        del stored["sim"]
    job = Job(command, design, stored | given)
    schemes.scheme_name(job.source, job.hardening)
    with tool_choice(job.options):
        yield job
