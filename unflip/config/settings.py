"""The options as typed, frozen settings. They own the defaults, and `--help` reads them here.

A field has its option's name, so `parse` needs no list of its own. Quantities keep the user's
units, since a rate per day becomes one per cycle only with the clock. The settings for hardening
are `rtl_gen.options.Hardening`, since the schemes take them as they are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from ..hdl.host.errors import BadInput
from ..rtl_gen.options import Hardening
from . import units
from .options import File, Memory, Method, Placement, Quantity, Simulator, flag_of

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from ..cocotb_tests.native.workers import Workers

Group = TypeVar("Group", bound="DataclassInstance")

_FINEST_PRECISION = 1e-5
_MOST_TERMS = 1_000_000
_MOST_BUDGET = 8
FROM_A_CHAIN = ("each_start", "first_order", "one_event", "prism")
"""The options of `predict` that only a Markov chain can serve."""


@dataclass(frozen=True, kw_only=True)
class ReadingSettings:
    """Which files make the design, and how they are read."""

    source: Sequence[File] = ()
    file_list: Sequence[File] = ()
    library: Sequence[File] = ()
    vhdl_library: Mapping[str, File] = field(default_factory=dict)
    vhdl_standard: Literal["93", "08"] | None = None
    top: str | None = None
    parameter: Mapping[str, Quantity] = field(default_factory=dict)
    define: Mapping[str, Quantity] = field(default_factory=dict)
    include: Sequence[File] = ()
    clock_port: str | None = None
    reset: str | None = None
    system_tools: bool = False


@dataclass(frozen=True, kw_only=True)
class FaultRates:
    """What goes wrong, and how often. None means that a rate was not given."""

    upset_rate: Quantity | None = None
    gate_error: Quantity | None = None
    memory_rate: Quantity | None = None
    memory_burst: Mapping[str, Quantity] = field(default_factory=dict)
    memory_interleave: int = 1
    upset_rise: Quantity | None = None
    upset_fall: Quantity | None = None
    site_rate: Mapping[str, Quantity] = field(default_factory=dict)
    burst: Mapping[str, Quantity] = field(default_factory=dict)
    diode_short: float | None = None
    diode_open: float | None = None
    last_diodes: int = 1
    intermittent: Sequence[str] = ()
    from_first_cycle: bool = False
    fault: Sequence[str] = ()
    config_rate: Quantity | None = None
    scrub: Quantity | None = None
    scrub_mode: Literal["random", "periodic"] = "random"
    neighbour_share: float | None = None

    @property
    def given(self) -> bool:
        """Whether the user named any fault. If not, unflip picks an upset rate."""
        rates = (self.upset_rate, self.gate_error, self.upset_rise, self.upset_fall)
        rarer = (self.diode_short, self.diode_open, self.config_rate, self.memory_rate)
        if any(rate is not None for rate in (*rates, *rarer)):
            return True
        return any((self.site_rate, self.burst, self.memory_burst, self.intermittent, self.fault))


@dataclass(frozen=True, kw_only=True)
class InputSettings:
    """How the design's inputs are drawn."""

    input_prob: float = 0.5
    input_bit: Mapping[str, float] = field(default_factory=dict)
    input_word: Mapping[str, float] = field(default_factory=dict)
    markov: Mapping[str, float] = field(default_factory=dict)
    trace: File | None = None
    scope: str | None = None
    order: int = 1


@dataclass(frozen=True, kw_only=True)
class WorkloadSettings:
    """The run that is replayed, if any; how many of its `cycles`; and what is watched in it."""

    workload: File | int | None = None
    cycles: int | None = None
    compare: Sequence[str] = ()
    valid: Sequence[str] = ()
    detected_by: Sequence[str] = ()

    @property
    def given(self) -> bool:
        return self.workload is not None


@dataclass(frozen=True, kw_only=True)
class Environment:
    """Where the design runs: its faults, its inputs, its clock, and what counts as a failure."""

    rates: FaultRates = FaultRates()
    inputs: InputSettings = InputSettings()
    workload: WorkloadSettings = WorkloadSettings()
    fail_on: Literal["output", "state"] = "output"
    clock: Quantity | None = None
    domain_clock: Mapping[str, Quantity] = field(default_factory=dict)

    @property
    def hertz(self) -> float | None:
        """That of the fastest clock, whose period is a cycle."""
        given = [*self.domain_clock.values(), *([] if self.clock is None else [self.clock])]
        return max(map(units.hertz, given), default=None)


@dataclass(frozen=True, kw_only=True)
class Target:
    """The hardware to make of a hardened design. With none named, it is the emitted design."""

    board: str | None = None
    pins: File | None = None
    netlist: File | None = None
    liberty: File | None = None
    gates: bool = False
    no_protection: bool = False
    placement: Placement = "auto"
    clock: Quantity | None = None
    domain_clock: Mapping[str, Quantity] = field(default_factory=dict)
    seed: int = 0

    @property
    def names_hardware(self) -> bool:
        return any(choice is not None for choice in (self.board, self.netlist, self.liberty))

    @property
    def mhz(self) -> float | None:
        return None if self.clock is None else units.hertz(self.clock) / 1e6

    @property
    def domain_mhz(self) -> dict[str, float]:
        return {name: units.hertz(clock) / 1e6 for name, clock in self.domain_clock.items()}


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How figures are got, and campaigns run.

    Attributes:
        cycles: The cut-off; None to fit it to the design.
        until_precise: A campaign ends at its `precision`, even if `trials` are left.
    """

    method: Method = "auto"
    max_present: int | None = None
    sim: Simulator = "verilator"
    trials: int = 5000
    cycles: int | None = None
    precision: float = 0.02
    jobs: int | None = None
    cluster: str | None = None
    seed: int = 0
    until_precise: bool = False

    def __post_init__(self) -> None:
        if not _FINEST_PRECISION <= self.precision < 1:
            raise BadInput(f"--precision is {self.precision}; give a share of the mean, as in 0.02")

    def workers(self, store: Path | None = None) -> "Workers":
        """With a `store`, each chunk of work is saved there, so that a campaign can resume."""
        # NumPy is slow to import, and `--help` reads these settings too.
        from ..cocotb_tests.native.workers import Workers

        return Workers(self.jobs, self.cluster, store)


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """What the user requires, in the user's units."""

    mission: Quantity | None = None
    require_mttf: Quantity | None = None
    require_fit: float | None = None
    require_reliability: Quantity | None = None


@dataclass(frozen=True, kw_only=True)
class Common:
    """Where outputs go, and whose tools run."""

    output: File | None = None
    system_tools: bool = False


@dataclass(frozen=True, kw_only=True)
class ConvertSettings:
    to: File = ""


@dataclass(frozen=True, kw_only=True)
class WriteSettings:
    prove_amaranth: bool = False


@dataclass(frozen=True, kw_only=True)
class ProveSettings:
    budget: int | None = None
    sim: Simulator | None = None

    def __post_init__(self) -> None:
        if self.budget is not None and not 1 <= self.budget <= _MOST_BUDGET:
            raise BadInput(
                f"cannot prove against {self.budget} faults a cycle; give 1 to {_MOST_BUDGET}"
            )


@dataclass(frozen=True, kw_only=True)
class PredictSettings:
    """What a prediction gives besides its mean."""

    at: Sequence[Quantity] = ()
    quantile: Sequence[float] = ()
    each_start: bool = False
    rank: bool = False
    first_order: bool = False
    one_event: bool = False
    formula: bool = False
    prism: bool = False

    def __post_init__(self) -> None:
        if not all(0 < share < 1 for share in self.quantile):
            raise BadInput("a quantile is a share of all runs; give one between 0 and 1")

    @property
    def needs_chain(self) -> bool:
        return any(getattr(self, name) for name in FROM_A_CHAIN)


@dataclass(frozen=True, kw_only=True)
class LatencySettings:
    start: str = "reset"
    terms: int = 32
    transient: int | None = None
    flip: Sequence[str] = ()
    confidence: float = 0.99
    tables: bool = False
    prism: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.terms <= _MOST_TERMS:
            raise BadInput(f"cannot give {self.terms} terms; give 1 to {_MOST_TERMS}")


@dataclass(frozen=True, kw_only=True)
class SteadySettings:
    """With no `sim`, nothing is measured."""

    weight: Mapping[str, float] = field(default_factory=dict)
    sim: Simulator | None = None


@dataclass(frozen=True, kw_only=True)
class InjectSettings:
    all_faults: bool = False
    all_upsets: bool = False
    replay: str | None = None
    results: File | None = None
    self_test: bool = False
    uart: File | None = None


@dataclass(frozen=True, kw_only=True)
class BuildSettings:
    self_test: bool = False


@dataclass(frozen=True, kw_only=True)
class BitsSettings:
    replay: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class SizeSettings:
    reliability: Quantity | None = None
    mission: Quantity | None = None
    element_reliability: Quantity | None = None
    voter_reliability: Quantity = 1
    memory: Memory = "delay"
    emit: bool = False


@dataclass(frozen=True, kw_only=True)
class DecomposeSettings:
    components: int | None = None
    own_patterns: bool = False


COMMAND_DEFAULTS: Mapping[str, Mapping[str, Any]] = {
    "build": {"board": "icebreaker"},
    "bits": {"board": "icebreaker"},
    "explore": {"board": "hx8k", "sim": "native"},
    "prove": {"sim": None},
    "steady": {"sim": None, "trials": 100},
}
"""Where a command's default differs from its field's. None means that it has none."""

ALL_FAULTS_DEFAULTS: Mapping[str, Any] = {"sim": "native", "trials": 16, "cycles": 1024}
"""The same for `inject --all-faults`, whose trials are for each fault."""

_USUAL_SCHEME = {
    **dict.fromkeys(("run", "harden", "prove", "build", "bits"), "hamming for a table, else tmr"),
    **dict.fromkeys(("predict", "latency", "steady", "inject"), "hamming for a table, else none"),
    **dict.fromkeys(("info", "size", "decompose", "convert"), "none"),
    "explore": "all of them",
}

_GROUPS = (
    *(Hardening, FaultRates, InputSettings, Environment, Sampling),
    *(Target, LatencySettings, SizeSettings),
)


def default_of(command: str, option: str) -> object:
    """What an option is when it is not given; None if there is nothing to show."""
    if (command, option) == ("explore", "t"):
        return "1, and 2 as well for a small design"
    if option == "scheme":
        return _USUAL_SCHEME.get(command)
    if option in COMMAND_DEFAULTS.get(command, {}):
        return COMMAND_DEFAULTS[command][option]
    if option == "sim":
        return f"{Sampling.sim}, or if that cannot run, icarus or else native"
    for group in _GROUPS:
        for item in fields(group):
            is_group = is_dataclass(item.default)
            if item.name == option and item.default not in (MISSING, ()) and not is_group:
                return None if isinstance(item.default, bool) else item.default
    return None


def parse(group: type[Group], values: Mapping[str, Any], **fixed: Any) -> Group:
    """A group of settings from checked options. Options of other groups are passed over."""
    names = {item.name for item in fields(group)}
    return group(**{name: value for name, value in values.items() if name in names} | fixed)


def parse_environment(values: Mapping[str, Any]) -> Environment:
    models = [name for name in ("input_word", "markov", "trace") if values.get(name)]
    models += [name for name in ("input_prob", "input_bit") if name in values][:1]
    if len(models) > 1:
        first, second = map(flag_of, models[:2])
        raise BadInput(f"{first} and {second} both describe the inputs; keep one")
    if "scope" in values and not (values.get("trace") or values.get("workload")):
        raise BadInput("--scope says where the design is in a waveform; add one")
    if "order" in values and models != ["trace"]:
        raise BadInput("--order is for fitting a trace; add --trace FILE")
    rates, inputs = parse(FaultRates, values), parse(InputSettings, values)
    return parse(Environment, values, rates=rates, inputs=inputs, workload=_parse_workload(values))


def _parse_workload(values: Mapping[str, Any]) -> WorkloadSettings:
    settings = parse(WorkloadSettings, values)
    needing = [name for name in ("all_upsets", "replay") if values.get(name)]
    if needing and not settings.given:
        settings = replace(settings, workload=settings.cycles)
    needing += [name for name in ("compare", "valid", "detected_by") if values.get(name)]
    if needing and not settings.given:
        raise BadInput(
            f"{flag_of(needing[0])} needs a workload; add --workload FILE, or --workload CYCLES "
            "for a design that runs from its own memory"
        )
    for name in ("input_prob", "input_word", "markov", "trace"):
        if settings.given and name in values:
            raise BadInput(f"--workload and {flag_of(name)} both describe the inputs; keep one")
    return settings


def parse_hardening(values: Mapping[str, Any]) -> Hardening:
    only, exclude = (tuple(values.get(name, ())) for name in ("register", "exclude"))
    memories = tuple(choice.strip() for choice in values.get("memory_scheme", ()))
    scrubs = tuple(choice.strip() for choice in values.get("memory_scrub", ()))
    return parse(
        Hardening, values, only=only, exclude=exclude, memory_scheme=memories, memory_scrub=scrubs
    )


def hardening_options(hardening: Hardening) -> dict[str, Any]:
    """The options that give these settings, without those that are at their defaults."""
    default, options = Hardening(), {}
    for item in fields(hardening):
        value = getattr(hardening, item.name)
        if value != getattr(default, item.name):
            name = "register" if item.name == "only" else item.name
            options[name] = list(value) if isinstance(value, tuple) else value
    return options
