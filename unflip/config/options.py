"""Every option, once. The command line's flags, the project file's keys and the API's keyword
arguments all come from here: `upset_rate` is `--upset-rate`.

Their defaults are in settings.py. This module imports nothing heavy, so that `--help` is quick.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import (
    Annotated,
    Any,
    Literal,
    NamedTuple,
    TypedDict,
    get_args,
    get_origin,
    get_type_hints,
)

File = str | Path
Quantity = float | str
"""A number, or text with a unit, such as `50MHz`, `5y` or `1e-7/bit-day`."""

Simulator = Literal["icarus", "verilator", "native"]
Placement = Literal["auto", "apart", "nextpnr"]
Method = Literal["auto", "chain", "sampled", "floor"]
Memory = Literal["delay", "two-output", "toggle"]
# These two are for editors and for help. At run time, the rows of SCHEMES and BOARDS decide.
SchemeName = Literal["none", "hamming", "tmr", "local", "correct", "detect", "element"]
BoardName = Literal["icebreaker", "hx8k", "ulx3s", "ulx3s-12f", "ulx3s-25f", "ulx3s-45f"]


def _one_of(choices: Any) -> str:
    *others, last = get_args(choices)
    return f"{', '.join(others)} or {last}"


class ReadingOptions(TypedDict, total=False):
    """Reading the design"""

    source: Annotated[Sequence[File], "FILE", "One more Verilog or VHDL file."]
    file_list: Annotated[Sequence[File], "FILE", "A list of more files, as simulators take."]
    library: Annotated[Sequence[File], "DIR|FILE", "Look here for modules and entities."]
    vhdl_library: Annotated[Mapping[str, File], "NAME=PATH", "A VHDL library's folder or file."]
    vhdl_standard: Annotated[Literal["93", "08"], "", "Read VHDL in this edition only."]
    top: Annotated[str, "NAME", "The top module, BLIF model or sheet."]
    parameter: Annotated[Mapping[str, Quantity], "NAME=VALUE", "Set a parameter of the top module."]
    define: Annotated[Mapping[str, Quantity], "NAME[=VALUE]", "Define a Verilog macro."]
    include: Annotated[Sequence[File], "DIR", "Look here for included files."]
    clock_port: Annotated[str, "NAME", "The clock's port, if no flip-flop shows it."]
    reset: Annotated[str, "NAME", "The reset's port; !NAME if it is active low; or none."]
    system_tools: Annotated[bool, "", "Use the Yosys and nextpnr on PATH, not the wheels."]


class CommonOptions(ReadingOptions, total=False):
    """Every command"""

    scheme: Annotated[SchemeName, "NAME", f"{_one_of(SchemeName)}."]
    t: Annotated[int, "N", "Faults to survive in each cycle."]
    output: Annotated[File, "DIR", "Where to write. Default: under build/."]
    seed: Annotated[int, "N", "Seeds everything that is random."]


class HardenOptions(CommonOptions, total=False):
    """Hardening"""

    code: Annotated[
        Literal["shortest", "linear"],
        "",
        "The state code. Default: linear for hamming and correct.",
    ]
    codes: Annotated[
        Mapping[str, str], "STATE=BITS", "Your own code for a state; give all or none."
    ]
    search: Annotated[float, "SECONDS", "Effort for the state assignment."]
    unspecified: Annotated[Literal["hold", "free"], "", "How open entries are filled."]
    minimise_states: Annotated[bool, "", "Merge equivalent states, and drop unreachable ones."]
    safe_state: Annotated[
        str, "STATE", "The state that follows any word which cannot be corrected."
    ]
    alarm: Annotated[bool, "", "Add alarm[1:0]: uncorrectable, corrected."]
    voter: Annotated[Literal["sop", "pos", "auto"], "", "The last voters' form."]
    unvoted: Annotated[bool, "", "Bring each output's copies out, with no last voter."]
    copy_pins: Annotated[bool, "", "Give each copy its own clock, reset, input and output pins."]
    chung: Annotated[bool, "", "For hamming: Chung's own construction, with coded outputs."]
    output_group: Annotated[int, "N", "The most outputs to code as one word. Implies --chung."]
    register: Annotated[Sequence[str], "NAME", "Harden only this register; * matches anything."]
    exclude: Annotated[Sequence[str], "NAME", "Leave this register as it is."]
    memory_scheme: Annotated[
        Sequence[str], "[NAME=]SCHEME", "Keep memories as memories, under none, tmr or secded."
    ]
    memory_scrub: Annotated[
        Sequence[str], "[NAME=]CYCLES", "Scrub each word of a protected memory this often."
    ]
    memory_scrub_port: Annotated[
        Literal["idle", "spare"], "", "Scrub in the ports' idle cycles, or on ports of its own."
    ]
    flat: Annotated[bool, "", "Write RTL as flat gates, not in its source's hierarchy."]
    front_only: Annotated[bool, "", "Harden only the part of a table that has feedback."]


class InputOptions(TypedDict, total=False):
    """Inputs"""

    input_prob: Annotated[float, "P", "Each input bit's probability of being 1."]
    input_bit: Annotated[Mapping[str, float], "NAME=P", "One input's probability of being 1."]
    input_word: Annotated[
        Mapping[str, float], "BITS=P", "An input word's probability; list all that occur."
    ]
    markov: Annotated[
        Mapping[str, float], "PAST:NEXT=P", "A word's probability after past ones, as in 0,1:1=0.3."
    ]
    trace: Annotated[File, "FILE", "Fit the inputs to a VCD, FST or CSV trace."]
    scope: Annotated[str, "PATH", "The design's instance in a waveform, such as tb.dut."]
    order: Annotated[int, "Q", "How many past words the fit looks at."]


class WorkloadOptions(TypedDict, total=False):
    """A workload"""

    workload: Annotated[
        File | int,
        "FILE|CYCLES",
        "Replay the inputs of a VCD, FST or CSV in order; or just run for so long.",
    ]
    compare: Annotated[Sequence[str], "OUTPUT", "Compare only this output; * matches anything."]
    valid: Annotated[
        Sequence[str], "[OUTPUT=]SIGNAL", "Compare only while this signal is 1, or !SIGNAL is 0."
    ]


class RateOptions(TypedDict, total=False):
    """Faults"""

    upset_rate: Annotated[
        Quantity,
        "R",
        "A flip-flop's probability of an upset per cycle, or as 100FIT or 1e-7/bit-day.",
    ]
    gate_error: Annotated[Quantity, "A", "A gate's probability of an error per cycle."]
    memory_rate: Annotated[
        Quantity, "R", "The upset rate of a memory's stored bits. Default: that of flip-flops."
    ]
    memory_burst: Annotated[
        Mapping[str, Quantity],
        "BITS=R",
        "The rate at which BITS neighbouring cells of a memory flip together. Default: --burst.",
    ]
    memory_interleave: Annotated[int, "N", "The words whose bits alternate in a row of a memory."]
    upset_rise: Annotated[Quantity, "R", "The upset rate from 0 to 1, if it differs."]
    upset_fall: Annotated[Quantity, "R", "The upset rate from 1 to 0, if it differs."]
    site_rate: Annotated[
        Mapping[str, Quantity],
        "SITE=R[,R...]",
        "The rate of a gate type or a net, or one for each input pattern.",
    ]
    burst: Annotated[
        Mapping[str, Quantity],
        "BITS=R",
        "The rate at which BITS neighbouring flip-flops flip together.",
    ]
    diode_short: Annotated[float, "MU", "Chung's diode model: a gate input reads 0 as 1."]
    diode_open: Annotated[float, "MU", "A gate input reads 1 as 0."]
    last_diodes: Annotated[int, "N", "Diodes on each input of an output's gate."]
    intermittent: Annotated[
        Sequence[str],
        "NET/V:A[:B]",
        "A stuck-at fault that appears with probability A and goes with B.",
    ]
    from_first_cycle: Annotated[bool, "", "Such faults can act in cycle 1, not only from cycle 2."]


class FailureOptions(TypedDict, total=False):
    """Failure and time"""

    fail_on: Annotated[Literal["output", "state"], "", "What counts as a failure."]
    clock: Annotated[Quantity, "HZ", "The clock frequency, as in 50MHz."]


class DomainOptions(TypedDict, total=False):
    """Clock domains"""

    domain_clock: Annotated[
        Mapping[str, Quantity], "NAME=HZ", "One clock's frequency. Any others run at --clock."
    ]


class StuckAtOptions(TypedDict, total=False):
    """Stuck-at faults"""

    fault: Annotated[Sequence[str], "NET/V", "Hold a net at 0 or 1 from cycle 1."]


class HardwareOptions(TypedDict, total=False):
    """Hardware"""

    board: Annotated[
        BoardName, "NAME", f"{_one_of(BoardName)}: use the design as routed for this board."
    ]
    pins: Annotated[File, "FILE", "Your PCF or LPF pin file."]
    placement: Annotated[Placement, "", "Whose layout: ours with the copies apart, or nextpnr's."]
    netlist: Annotated[
        File, "FILE", "Use this netlist of the hardened Verilog, or a table's Amaranth source."
    ]
    liberty: Annotated[
        File, "FILE", "Use the design as mapped to these cells, or --netlist is of them."
    ]


class ConfigurationOptions(TypedDict, total=False):
    """Configuration upsets"""

    config_rate: Annotated[
        Quantity, "R", "The upset rate of each configuration bit; needs --board or --netlist."
    ]
    scrub: Annotated[Quantity, "TIME", "The time in which a flipped configuration bit is repaired."]


class DeviceOptions(ConfigurationOptions, total=False):
    """The whole device"""

    scrub_mode: Annotated[
        Literal["random", "periodic"], "", "Whether --scrub is a bit's mean wait, or a period."
    ]
    neighbour_share: Annotated[float, "P", "The share of upsets that flip a neighbouring bit too."]


class RequirementOptions(TypedDict, total=False):
    """Requirements, which set the exit status"""

    mission: Annotated[Quantity, "TIME", "The mission's length, as in 5y, or in cycles."]
    require_mttf: Annotated[Quantity, "TIME", "The least mean time to failure."]
    require_fit: Annotated[float, "FIT", "The most failures in 1e9 hours."]
    require_reliability: Annotated[
        Quantity, "R", "The least probability of no failure in the mission."
    ]


class SimulationOptions(TypedDict, total=False):
    """Simulation"""

    sim: Annotated[Simulator, "", "The simulator."]
    trials: Annotated[int, "N", "Independent runs."]


class EngineOptions(TypedDict, total=False):
    """The native engine"""

    cycles: Annotated[int, "N", "Cut a trial or an episode off after so many cycles."]
    precision: Annotated[float, "E", "Sample until the interval is within this share, as in 0.02."]
    jobs: Annotated[int, "N", "Local processes. Default: one for each core."]
    cluster: Annotated[str, "ADDRESS", "Run on this Dask scheduler instead."]


class WriteOptions(HardenOptions, total=False):
    """Writing"""

    prove_amaranth: Annotated[bool, "", "Synthesise a table's Amaranth source, and prove it."]


class ConvertOptions(HardenOptions, total=False):
    """Converting"""

    to: Annotated[
        File, "FORMAT|FILE", "kiss2, csv, tsv, xlsx, blif, bench, json or v; or a file so named."
    ]


class ProveOptions(HardenOptions, HardwareOptions, total=False):
    """Proving"""

    budget: Annotated[int, "N", "Prove against so many faults a cycle, not t."]
    sim: Annotated[Literal["icarus", "verilator"], "", "What replays a counter-example."]


class PredictOptions(
    HardenOptions,
    InputOptions,
    WorkloadOptions,
    RateOptions,
    StuckAtOptions,
    FailureOptions,
    DomainOptions,
    HardwareOptions,
    DeviceOptions,
    RequirementOptions,
    EngineOptions,
    total=False,
):
    """Predicting"""

    method: Annotated[
        Method,
        "",
        "auto takes a chain if one fits, else samples. floor gives only the certain bounds.",
    ]
    at: Annotated[Sequence[Quantity], "TIME", "Give R(k) at this time."]
    quantile: Annotated[
        Sequence[float], "SHARE", "Give the time by which this share of runs has failed."
    ]
    each_start: Annotated[bool, "", "Give the mean and variance from every state."]
    rank: Annotated[bool, "", "Rank the sites by their share of the failure rate."]
    first_order: Annotated[bool, "", "Chung's form, with at most one error a cycle."]
    one_event: Annotated[bool, "", "Volovnik's form, in which one fault comes or goes a cycle."]
    max_present: Annotated[
        int, "N", "Follow so many intermittent faults at once, and bound the rest."
    ]
    formula: Annotated[bool, "", "Give R(z) and the mean as formulas in the rate."]
    prism: Annotated[bool, "", "Write the chain as a PRISM program."]


class FaultRankingOptions(
    HardenOptions,
    InputOptions,
    WorkloadOptions,
    FailureOptions,
    DomainOptions,
    HardwareOptions,
    total=False,
):
    """Latency"""

    start: Annotated[str, "WHERE", "reset, steady, or a pair of states GOOD,FAULTY."]
    terms: Annotated[int, "N", "Entries of the distribution to give."]
    transient: Annotated[int, "CYCLES", "The fault goes after so many cycles."]
    confidence: Annotated[float, "C", "For the random test length."]
    tables: Annotated[bool, "", "Write the faulty machine's table and the product matrix."]
    prism: Annotated[bool, "", "Write the chain as a PRISM program."]


class FlipOptions(TypedDict, total=False):
    """Flipped flip-flops"""

    flip: Annotated[Sequence[str], "NET", "A transient that starts with this flip-flop flipped."]


class LatencyOptions(FaultRankingOptions, StuckAtOptions, FlipOptions, total=False):
    """The latency of one fault"""


class SteadyOptions(
    HardenOptions,
    InputOptions,
    StuckAtOptions,
    DomainOptions,
    HardwareOptions,
    SimulationOptions,
    total=False,
):
    """The long run"""

    weight: Annotated[
        Mapping[str, float],
        "NET/V=P",
        "A stuck-at fault, and the probability that it is the one present.",
    ]


class CampaignOptions(
    HardenOptions,
    InputOptions,
    WorkloadOptions,
    RateOptions,
    StuckAtOptions,
    FailureOptions,
    DomainOptions,
    HardwareOptions,
    ConfigurationOptions,
    SimulationOptions,
    EngineOptions,
    total=False,
):
    """Injecting"""

    results: Annotated[File, "FILE", "Save the results here, as .csv or .parquet."]
    self_test: Annotated[bool, "", "Simulate the self-test build, and read its UART."]
    uart: Annotated[
        File, "FILE", "Read a capture of a self-test build's UART instead of simulating."
    ]
    detected_by: Annotated[
        Sequence[str], "SIGNAL", "An upset is detected if this rises, or !SIGNAL falls."
    ]


class InjectOptions(CampaignOptions, total=False):
    """Every fault, or one trial"""

    all_faults: Annotated[bool, "", "Try every stuck-at fault, on the native engine."]
    all_upsets: Annotated[
        bool, "", "Try every upset in every cycle of the workload, or a sample to --precision."
    ]
    replay: Annotated[
        str, "SITE[@CYCLE]", "Run one upset under the workload in --sim, with a waveform."
    ]


class BuildOptions(HardenOptions, InputOptions, RateOptions, StuckAtOptions, total=False):
    """Building"""

    board: Annotated[BoardName, "NAME", f"{_one_of(BoardName)}."]
    pins: Annotated[File, "FILE", "Your PCF or LPF pin file."]
    placement: Annotated[Placement, "", "Whose layout: ours with the copies apart, or nextpnr's."]
    clock: Annotated[Quantity, "HZ", "The clock to meet. Default: the board's."]
    domain_clock: Annotated[
        Mapping[str, Quantity], "NAME=HZ", "One clock's frequency. Any others run at --clock."
    ]
    gates: Annotated[bool, "", "Map to a cell library instead of an FPGA."]
    liberty: Annotated[File, "FILE", "The cell library. Default: a small generic one."]
    no_protection: Annotated[bool, "", "Leave out the attributes, to see what synthesis then does."]
    self_test: Annotated[bool, "", "Build a campaign on the chip that reports over the UART."]
    trials: Annotated[int, "N", "Trials in each self-test frame."]


class BitsOptions(HardenOptions, total=False):
    """Judging bits"""

    board: Annotated[BoardName, "NAME", "Whose FPGA to judge the bits of."]
    pins: Annotated[File, "FILE", "Your PCF or LPF pin file."]
    placement: Annotated[Placement, "", "Whose layout: ours with the copies apart, or nextpnr's."]
    clock: Annotated[Quantity, "HZ", "The clock to meet. Default: the board's."]
    domain_clock: Annotated[
        Mapping[str, Quantity], "NAME=HZ", "One clock's frequency. Any others run at --clock."
    ]
    replay: Annotated[
        Sequence[str], "X,Y,ROW,COLUMN", "Flip this bit, or a pair, and write the run that fails."
    ]


class _FlowOptions(
    HardenOptions,
    InputOptions,
    WorkloadOptions,
    RateOptions,
    FailureOptions,
    DomainOptions,
    DeviceOptions,
    RequirementOptions,
    SimulationOptions,
    EngineOptions,
    total=False,
):
    """What running and exploring share"""

    pins: Annotated[File, "FILE", "Your PCF or LPF pin file."]
    placement: Annotated[Placement, "", "Whose layout: ours with the copies apart, or nextpnr's."]


class RunOptions(_FlowOptions, total=False):
    """Running the whole flow"""

    board: Annotated[BoardName, "NAME", "Whose FPGA --config-rate strikes."]


class ExploreOptions(_FlowOptions, total=False):
    """Exploring"""

    board: Annotated[BoardName, "NAME", "Whose FPGA to count LUTs for."]


class SizeOptions(HardenOptions, InputOptions, FailureOptions, total=False):
    """Sizing"""

    reliability: Annotated[Quantity, "R", "The wanted probability of no error in the mission."]
    mission: Annotated[Quantity, "TIME", "The mission's length, as in 5y, or in cycles."]
    element_reliability: Annotated[
        Quantity, "P", "A gate's or flip-flop's probability of no error in a cycle."
    ]
    voter_reliability: Annotated[Quantity, "P", "The same for a voter."]
    memory: Annotated[Memory, "", "The flip-flops' kind."]
    emit: Annotated[bool, "", "Write the element design."]


class DecomposeOptions(HardenOptions, InputOptions, StuckAtOptions, SimulationOptions, total=False):
    """Decomposing"""

    components: Annotated[
        int, "K", "Split into K components with a supervisor, not a front and a tail."
    ]
    own_patterns: Annotated[bool, "", "Components under test get test patterns of their own."]


class Option(NamedTuple):
    """`shape` is None for one value, `list` for several, and `dict` for values by name."""

    name: str
    shape: type | None
    kind: Any
    metavar: str
    help: str

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def choices(self) -> tuple[str, ...]:
        """The only values that it takes; none if it is open, or is checked against a table."""
        if get_origin(self.kind) is not Literal or self.kind in (SchemeName, BoardName):
            return ()
        return get_args(self.kind)

    def help_with(self, default: object) -> str:
        return self.help if default is None else f"{self.help} Default: {default}."


def flag_of(name: str) -> str:
    return "-t" if name == "t" else "--" + name.replace("_", "-")


def options_of(group: type) -> dict[str, Option]:
    options = {}
    for name, hint in get_type_hints(group, include_extras=True).items():
        kind, metavar, text = get_args(hint)
        shape = {Sequence: list, Mapping: dict}.get(get_origin(kind))
        options[name] = Option(name, shape, get_args(kind)[-1] if shape else kind, metavar, text)
    return options


COMMANDS: Mapping[str, type] = {
    "run": RunOptions,
    "info": CommonOptions,
    "harden": WriteOptions,
    "prove": ProveOptions,
    "predict": PredictOptions,
    "latency": LatencyOptions,
    "steady": SteadyOptions,
    "inject": InjectOptions,
    "build": BuildOptions,
    "bits": BitsOptions,
    "explore": ExploreOptions,
    "size": SizeOptions,
    "decompose": DecomposeOptions,
    "convert": ConvertOptions,
}
