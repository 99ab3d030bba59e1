"""A command's design and options: checked, laid over its project's, and parsed into settings."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ...config import settings
from ...config.checking import checked
from ...config.missing_units import missing_units
from ...config.options import (
    COMMANDS,
    CommonOptions,
    HardenOptions,
    ReadingOptions,
    Simulator,
    flag_of,
    options_of,
)
from ...config.settings import Common, Environment, Group, Requirements, Sampling, Target
from ...config.unused import unused_options
from ...flow.reading.design import LoadedDesign, load_design, with_memories_kept
from ...flow.stored_campaigns import other_minimisers
from ...flow.workspace import Workspace
from ...hdl.host import tools
from ...hdl.host.collector import collecting_rarely
from ...hdl.host.errors import BadInput
from ...hdl.table import FlowTable
from ...results.design import DesignArgument, Hardened
from ...rtl_gen import schemes
from ...rtl_gen.logic import espresso
from ...rtl_gen.options import Hardening

HardensByDefault = Literal["always", "tables", "never"]
"""What a command does when no scheme is named. A netlist is analysed as it is, unless hardware of
it is given."""

# The options that belong to one scheme, and mean nothing once another is chosen.
_OF_THE_SCHEME = frozenset(options_of(HardenOptions)) - frozenset(options_of(CommonOptions))
_OF_THE_RESULT = _OF_THE_SCHEME | {"scheme", "t", "seed"}
_OF_THE_SCHEME -= {"memory_scheme", "memory_scrub", "memory_scrub_port", "flat"}
# Icarus is first, since it runs the Verilog and shares no code with a sampled prediction.
_STAND_INS: tuple[Simulator, ...] = ("icarus", "native")


@dataclass(frozen=True)
class Request:
    """All that a command is asked to do.

    Attributes:
        options: What the user chose, in the call or in the project file, with no defaults.
        defaults: This command's own defaults, where they differ from those of the settings.
    """

    command: str
    design: LoadedDesign
    options: Mapping[str, Any]
    defaults: Mapping[str, Any]
    hardening: Hardening
    workspace: Workspace

    def settings(self, group: type[Group]) -> Group:
        defaults = {name: value for name, value in self.defaults.items() if value is not None}
        return settings.parse(group, {**defaults, **self.options})

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Request":
        return replace(self, defaults={**self.defaults, **defaults})

    @property
    def environment(self) -> Environment:
        return settings.parse_environment(self.options)

    @property
    def target(self) -> Target:
        return self.settings(Target)

    @property
    def sampling(self) -> Sampling:
        """Where Verilator is only the default and cannot run, another simulator stands in."""
        return self._sampling_on(_STAND_INS)

    @property
    def sampling_of_verilog(self) -> Sampling:
        """The same for work that the native engine cannot do."""
        return self._sampling_on(("icarus",))

    def _sampling_on(self, stand_ins: tuple[Simulator, ...]) -> Sampling:
        sampling = self.settings(Sampling)
        is_chosen = "sim" in self.options or "sim" in self.defaults
        if is_chosen or "sim" not in options_of(COMMANDS[self.command]):
            return sampling
        if lacking := tools.missing(sampling.sim):
            for other in stand_ins:
                if not tools.missing(other):
                    self.workspace.warn(f"using --sim {other}, because {tools.absence(lacking[0])}")
                    return replace(sampling, sim=other)
        return sampling

    @property
    def requirements(self) -> Requirements:
        return self.settings(Requirements)

    def command_line(self) -> str:
        return command_line(self.command, self.design, self.options)

    def project_assumptions(self) -> list[str]:
        """The options that the project file gave, which the command line does not show."""
        stored = self.design.options
        used = {name: value for name, value in self.options.items() if value == stored.get(name)}
        if words := _as_flags(self.command, used):
            return [f"The project file gives these options: `{shlex.join(words)}`."]
        return []


@contextmanager
def open_request(
    command: str,
    design: DesignArgument,
    options: Mapping[str, Any],
    hardens: HardensByDefault,
    subfolder: str | None = None,
) -> Iterator[Request]:
    """Outputs go to build/DESIGN/, in `subfolder` or else one that is named for the scheme."""
    known = options_of(COMMANDS[command])
    given = checked(options, known)
    loaded, inherited = _design_of(design, given)
    chosen = {name: value for name, value in inherited.items() if name in known} | given
    stored = _project_options(command, loaded, chosen)
    if isinstance(design, Hardened):
        # It is hardened as it was, even where that overrode its project with a default.
        stored = {name: value for name, value in stored.items() if name not in _OF_THE_RESULT}
    chosen = stored | chosen

    hardening = settings.parse_hardening(chosen)
    hardens_this = hardens == "always"
    if hardens == "tables":
        hardens_this = isinstance(loaded.source, FlowTable) or "netlist" in chosen
    if hardening.scheme is None and not hardens_this and not hardening.copy_pins:
        hardening = replace(hardening, scheme=schemes.PLAIN)
    hardening = replace(hardening, scheme=schemes.scheme_name(loaded.source, hardening))

    common = settings.parse(Common, chosen)
    usual_folder = Path("build", loaded.stem, subfolder or scheme_folder(hardening))
    workspace = Workspace(Path(common.output or usual_folder), loaded.files)
    defaults = settings.COMMAND_DEFAULTS.get(command, {})
    workspace.warn(*loaded.warnings, *unused_options(command, given, {**defaults, **chosen}))
    workspace.warn(*missing_units(command, chosen), *loaded.black_box_warnings)
    workspace.warn(*_unused_by_scheme(given, loaded, hardening))
    # The result of `harden` stands for the gates that were written.
    minimiser = design.minimiser if isinstance(design, Hardened) else None
    with tools.from_system(common.system_tools), espresso.using(minimiser), collecting_rarely():
        if command == "inject" or "workload" in chosen:
            workspace.warn(*other_minimisers(workspace.store))
        yield Request(command, loaded, chosen, defaults, hardening, workspace)


def _design_of(
    design: DesignArgument, given: Mapping[str, Any]
) -> tuple[LoadedDesign, dict[str, Any]]:
    """The design, and the options that it brings if it is the result of `harden`."""
    reading = {name: value for name, value in given.items() if name in options_of(ReadingOptions)}
    inherited = {}
    if isinstance(design, Hardened):
        inherited = settings.hardening_options(design._options)
        design = design._design
    keep_memories = bool(given.get("memory_scheme"))
    if not isinstance(design, LoadedDesign):
        return load_design(design, reading, keep_memories), inherited
    if misplaced := [name for name in reading if name != "system_tools"]:
        raise BadInput(f"{misplaced[0]} is for reading a design; give it to load()")
    return (with_memories_kept(design) if keep_memories else design), inherited


def _project_options(
    command: str, design: LoadedDesign, chosen: Mapping[str, Any]
) -> dict[str, Any]:
    """Those of the project file's options that apply to this call."""
    known = options_of(COMMANDS[command])
    stored = {name: value for name, value in design.options.items() if name in known}
    # A project's board says where it is built. Analysing the routed design is asked for each time,
    # or by a rate for its configuration.
    in_configuration = "config_rate" in stored or "config_rate" in chosen
    if "board" not in settings.COMMAND_DEFAULTS.get(command, {}) and not in_configuration:
        stored.pop("board", None)
    if "scheme" in chosen and chosen["scheme"] != stored.get("scheme", chosen["scheme"]):
        stored = {name: value for name, value in stored.items() if name not in _OF_THE_SCHEME}
    return stored


def _unused_by_scheme(
    given: Mapping[str, Any], design: LoadedDesign, hardening: Hardening
) -> list[str]:
    name = str(hardening.scheme)
    scheme, warnings = schemes.SCHEMES[name], []
    if "t" in given and hardening.t > 1 and not scheme.protects:
        warnings.append(f"-t has no effect under scheme {name}")
    if not (isinstance(design.source, FlowTable) or scheme.needs_table or hardening.needs_table):
        for option in (option for option in ("code", "search") if option in given):
            warnings.append(f"--{option} has no effect on a netlist under scheme {name}")
    if scheme.summary_on_registers and (
        hardening.only or hardening.exclude or hardening.front_only
    ):
        # It then makes no copies of the outputs.
        for option in ("unvoted", "voter", "output_group"):
            if getattr(hardening, option) != getattr(Hardening, option):
                flag = flag_of(option)
                warnings.append(f"{flag} has no effect when {name} is built on chosen registers")
    return warnings


def scheme_folder(hardening: Hardening) -> str:
    name = str(hardening.scheme)
    if schemes.SCHEMES[name].protects and hardening.t > 1:
        return f"{name}-t{hardening.t}"
    return name


def command_line(command: str, design: LoadedDesign, options: Mapping[str, Any]) -> str:
    """The call as a shell command. Options that the design's project file holds are left out."""
    own = {name: value for name, value in options.items() if value != design.options.get(name)}
    return shlex.join(["unflip", command, design.origin, *_as_flags(command, own)])


def _as_flags(command: str, options: Mapping[str, Any]) -> list[str]:
    words = []
    known = options_of(COMMANDS[command])
    for name, value in options.items():
        if name not in known or value is False:
            continue
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()]
        for item in value if isinstance(value, list) else [value]:
            words.append(known[name].flag)
            if item is not True:
                words.append(str(item))
    return words
