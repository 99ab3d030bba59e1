"""Every option, once. The command line's flags, the project file's keys and the API's keyword
arguments all come from here: `upset_rate` is `--upset-rate`.

An option is `Annotated[type, metavar, help]`. Its default is in settings.py; if that is no plain
value, a fourth item gives it in words. `TOPICS` has the headings under which options are listed.
This module imports nothing heavy, so that `--help` is quick.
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

# These options are in several groups.
_Pins = Annotated[File, "FILE", "Your pin constraints, as a PCF or LPF file.", "picked by unflip"]
_Layout = Annotated[
    Placement,
    "",
    "Lay the copies out apart, or keep nextpnr's layout. auto takes apart if that meets the "
    "clocks and keeps 85% of the Fmax.",
]
_TargetClock = Annotated[Quantity, "HZ", "The clock frequency to meet.", "the board's oscillator"]
_DomainClock = Annotated[
    Mapping[str, Quantity],
    "NAME=HZ",
    "The frequency of one clock domain. The others run at --clock.",
]
_Prism = Annotated[bool, "", "Write the Markov chain as a PRISM model."]


def _one_of(choices: Any) -> str:
    *others, last = get_args(choices)
    return f"{', '.join(others)} or {last}"


class ReadingOptions(TypedDict, total=False):
    """Reading the design"""

    source: Annotated[
        Sequence[File],
        "FILE",
        "One more Verilog or VHDL file. Each DESIGN after the first is one too.",
    ]
    file_list: Annotated[
        Sequence[File], "FILE", "A file that lists source files, as simulators take with -f."
    ]
    library: Annotated[
        Sequence[File],
        "DIR|FILE",
        "Search here for modules and entities that no source file defines.",
    ]
    vhdl_library: Annotated[
        Mapping[str, File], "NAME=PATH", "The folder or file of a VHDL library."
    ]
    vhdl_standard: Annotated[Literal["93", "08"], "", "Read VHDL as this edition only."]
    top: Annotated[
        str, "NAME", "The top module or entity, the BLIF model, or the spreadsheet's sheet."
    ]
    parameter: Annotated[
        Mapping[str, Quantity], "NAME=VALUE", "Set a parameter or generic of the top module."
    ]
    define: Annotated[Mapping[str, Quantity], "NAME[=VALUE]", "Define a Verilog macro."]
    include: Annotated[Sequence[File], "DIR", "Search here for included files."]
    clock_port: Annotated[str, "NAME", "The clock port, if no flip-flop shows which it is."]
    reset: Annotated[
        str,
        "NAME",
        "The reset port. Write !NAME if it is active low, or none if there is no reset.",
    ]
    system_tools: Annotated[bool, "", "Use the Yosys and nextpnr on PATH, not the wheels."]


class SchemeOptions(TypedDict, total=False):
    """The scheme"""

    scheme: Annotated[
        SchemeName,
        "NAME",
        f"The hardening scheme: {_one_of(SchemeName)}.",
    ]
    t: Annotated[int, "N", "The number of faults to tolerate in each cycle."]


class GeneralOptions(TypedDict, total=False):
    """Outputs and seeds"""

    output: Annotated[File, "DIR", "The folder for output files.", "under build/"]
    seed: Annotated[int, "N", "The seed of all random choices."]


class CommonOptions(ReadingOptions, SchemeOptions, GeneralOptions, total=False):
    """Every command"""


class ProtectionOptions(TypedDict, total=False):
    """What is hardened, and what is brought out"""

    register: Annotated[Sequence[str], "NAME", "Harden only this register. * is a wildcard."]
    exclude: Annotated[Sequence[str], "NAME", "Leave this register unhardened."]
    alarm: Annotated[
        bool,
        "",
        "Add the output alarm[1:0]. Bit 1 flags an uncorrectable error, and bit 0 a corrected one.",
    ]
    voter: Annotated[
        Literal["sop", "pos", "auto"],
        "",
        "The form of the output voters: sum of products, product of sums, or chosen by how often "
        "each output is 1.",
    ]
    unvoted: Annotated[
        bool, "", "Leave out the output voters, and bring out every copy of each output."
    ]
    copy_pins: Annotated[bool, "", "Give each copy its own clock, reset, input and output pins."]
    flat: Annotated[bool, "", "Write RTL as flat gates, without the source's hierarchy."]


class StateOptions(TypedDict, total=False):
    """State machines"""

    code: Annotated[
        Literal["shortest", "linear"],
        "",
        "The state code: the shortest known, or the shortest linear one, whose decoder is smaller.",
        "linear, but shortest for detect and --chung",
    ]
    codes: Annotated[
        Mapping[str, str],
        "STATE=BITS",
        "Your own code word for a state. Give one for every state, or for none.",
    ]
    search: Annotated[
        float,
        "SECONDS",
        "The effort spent on state assignment. It is counted in steps, so the result is the same "
        "on any machine.",
    ]
    unspecified: Annotated[
        Literal["hold", "free"],
        "",
        "How to fill a table's unspecified entries: hold the state and output 0, or leave them "
        "free for the minimiser.",
    ]
    minimise_states: Annotated[bool, "", "Merge equivalent states, and drop unreachable ones."]
    safe_state: Annotated[str, "STATE", "The state to enter after an uncorrectable error."]
    chung: Annotated[
        bool, "", "Under hamming, use Chung's own construction, which encodes the outputs too."
    ]
    output_group: Annotated[int, "N", "Encode at most N outputs in one code word. Implies --chung."]
    front_only: Annotated[bool, "", "Harden only the part of a table that has feedback."]


class MemoryOptions(TypedDict, total=False):
    """Protecting memories"""

    memory_scheme: Annotated[
        Sequence[str],
        "[NAME=]SCHEME",
        "Keep all memories, or the named one, as RAM under none, tmr or secded.",
        "up to 256 words become flip-flops; larger ones get tmr if the scheme masks faults",
    ]
    memory_scrub: Annotated[
        Sequence[str],
        "[NAME=]CYCLES",
        "Add a scrubber that visits every word of a protected memory in this many cycles.",
    ]
    memory_scrub_port: Annotated[
        Literal["idle", "spare"],
        "",
        "Whether the scrubber uses the idle cycles of the design's ports, or spare ports of its "
        "own.",
    ]


class HardenOptions(CommonOptions, ProtectionOptions, StateOptions, MemoryOptions, total=False):
    """Hardening"""


class InputOptions(TypedDict, total=False):
    """Inputs"""

    input_prob: Annotated[float, "P", "The probability that each input bit is 1."]
    input_bit: Annotated[Mapping[str, float], "NAME=P", "The probability that this input is 1."]
    input_word: Annotated[
        Mapping[str, float],
        "BITS=P",
        "The probability of this input word. List every word that occurs.",
    ]
    markov: Annotated[
        Mapping[str, float],
        "PAST:NEXT=P",
        "The probability of an input word given the previous ones, as in 0,1:1=0.3.",
    ]
    trace: Annotated[File, "FILE", "Fit a Markov model of the inputs to a VCD, FST or CSV trace."]
    scope: Annotated[str, "PATH", "The design's instance in a waveform, such as tb.dut."]
    order: Annotated[
        int, "Q", "The order of the fitted model: how many previous words it depends on."
    ]


class WorkloadOptions(TypedDict, total=False):
    """A workload"""

    workload: Annotated[
        File | int,
        "FILE|CYCLES",
        "Replay the inputs of a VCD, FST or CSV file in order. For a design that runs from its "
        "own memory, give a number of cycles.",
    ]
    compare: Annotated[Sequence[str], "OUTPUT", "Compare only this output. * is a wildcard."]
    valid: Annotated[
        Sequence[str],
        "[OUTPUT=]SIGNAL",
        "Compare all outputs, or the named one, only while SIGNAL is 1. Write !SIGNAL for 0.",
    ]


class UpsetOptions(TypedDict, total=False):
    """Upsets and gate errors"""

    upset_rate: Annotated[
        Quantity,
        "R",
        "The upset rate of each flip-flop: a probability per cycle, or with --clock a rate such "
        "as 100FIT or 1e-7/bit-day.",
        "picked and printed, if no fault is given",
    ]
    gate_error: Annotated[
        Quantity, "A", "The probability per cycle that each gate drives the wrong value."
    ]
    burst: Annotated[
        Mapping[str, Quantity],
        "BITS=R",
        "The rate of multi-bit upsets that flip BITS adjacent flip-flops. Adjacent means "
        "in the order of declaration, not as placed.",
    ]
    upset_rise: Annotated[Quantity, "R", "The rate of upsets from 0 to 1.", "as --upset-rate"]
    upset_fall: Annotated[Quantity, "R", "The rate of upsets from 1 to 0.", "as --upset-rate"]
    site_rate: Annotated[
        Mapping[str, Quantity],
        "SITE=R[,R...]",
        "The error rate of one gate type or net, or a rate for each of its input patterns.",
    ]


class MemoryUpsetOptions(TypedDict, total=False):
    """Upsets in memories"""

    memory_rate: Annotated[
        Quantity, "R", "The upset rate of each stored bit.", "the flip-flops' rate"
    ]
    memory_burst: Annotated[
        Mapping[str, Quantity],
        "BITS=R",
        "The rate of multi-bit upsets that flip BITS adjacent cells of a memory.",
        "as --burst",
    ]
    memory_interleave: Annotated[
        int, "N", "The RAM's interleaving factor: how many words alternate their bits in one row."
    ]


class OtherFaultOptions(TypedDict, total=False):
    """Intermittent faults and diodes"""

    intermittent: Annotated[
        Sequence[str],
        "NET/V:A[:B]",
        "An intermittent stuck-at fault. In each cycle it appears with probability A, and clears "
        "with probability B.",
    ]
    from_first_cycle: Annotated[
        bool, "", "Let intermittent faults act from cycle 1, not from cycle 2."
    ]
    diode_short: Annotated[
        float,
        "MU",
        "In Chung's diode model, the probability per cycle that a gate input reads 0 as 1.",
    ]
    diode_open: Annotated[
        float, "MU", "In the diode model, the probability per cycle that a gate input reads 1 as 0."
    ]
    last_diodes: Annotated[
        int,
        "N",
        "In the diode model, the number of diodes on each input of a gate that drives an output.",
    ]


class RateOptions(UpsetOptions, MemoryUpsetOptions, OtherFaultOptions, total=False):
    """Faults"""


class FailureOptions(TypedDict, total=False):
    """Failure and time"""

    fail_on: Annotated[
        Literal["output", "state"],
        "",
        "What counts as a failure: a wrong output, or also a wrong state.",
    ]
    clock: Annotated[Quantity, "HZ", "The clock frequency, as in 50MHz."]


class DomainOptions(TypedDict, total=False):
    """Clock domains"""

    domain_clock: _DomainClock


class StuckAtOptions(TypedDict, total=False):
    """Stuck-at faults"""

    fault: Annotated[
        Sequence[str], "NET/V", "A stuck-at fault: hold NET at V, which is 0 or 1, from cycle 1."
    ]


class HardwareOptions(TypedDict, total=False):
    """Hardware"""

    board: Annotated[
        BoardName, "NAME", f"Analyse the design as routed for this board: {_one_of(BoardName)}."
    ]
    pins: _Pins
    placement: _Layout
    netlist: Annotated[
        File,
        "FILE",
        "Analyse your own synthesised netlist of the hardened Verilog, or a table's Amaranth "
        "source.",
    ]
    liberty: Annotated[
        File,
        "FILE",
        "Analyse the design as mapped to this cell library, or read the cells of --netlist from "
        "it.",
    ]


class ConfigurationOptions(TypedDict, total=False):
    """Configuration upsets"""

    config_rate: Annotated[
        Quantity,
        "R",
        "The upset rate of each configuration bit. Needs --scrub, and --board or --netlist.",
    ]
    scrub: Annotated[
        Quantity, "TIME", "The time that configuration scrubbing takes to repair a flipped bit."
    ]


class DeviceOptions(ConfigurationOptions, total=False):
    """The whole device"""

    scrub_mode: Annotated[
        Literal["random", "periodic"],
        "",
        "Whether --scrub is the mean of a random wait, or a fixed period.",
    ]
    neighbour_share: Annotated[float, "P", "The fraction of upsets that also flip an adjacent bit."]


class RequirementOptions(TypedDict, total=False):
    """Requirements, which set the exit status"""

    mission: Annotated[Quantity, "TIME", "The mission time, as in 5y, or in cycles."]
    require_mttf: Annotated[Quantity, "TIME", "Require at least this mean time to failure."]
    require_fit: Annotated[
        float, "FIT", "Require at most this failure rate, in failures per 1e9 hours."
    ]
    require_reliability: Annotated[
        Quantity,
        "R",
        "Require at least this probability of no failure during --mission, as in 99.99%.",
    ]


class SimulationOptions(TypedDict, total=False):
    """Simulation"""

    sim: Annotated[Simulator, "", "The simulator."]
    trials: Annotated[int, "N", "The number of trials."]


class EngineOptions(TypedDict, total=False):
    """The native engine"""

    cycles: Annotated[
        int,
        "N",
        "Stop each trial or fault episode after N cycles. Under a workload, use only its first N "
        "cycles.",
        "fitted to the design",
    ]
    precision: Annotated[
        float,
        "E",
        "Sample until the confidence interval is within this fraction of the estimate. The work "
        "is limited too, and a finer precision allows more.",
    ]
    jobs: Annotated[int, "N", "The number of local worker processes.", "one for each core"]
    cluster: Annotated[str, "ADDRESS", "Run the workers on this Dask scheduler."]


class WriteOptions(HardenOptions, total=False):
    """Writing"""

    prove_amaranth: Annotated[
        bool, "", "Also synthesise a table's Amaranth source, and prove its protection."
    ]


class ConvertOptions(HardenOptions, total=False):
    """Converting"""

    to: Annotated[
        File,
        "FORMAT|FILE",
        "The format: kiss2, csv, tsv, xlsx, blif, bench, json or v. Or a file name with such a "
        "suffix.",
    ]


class ProveOptions(HardenOptions, HardwareOptions, total=False):
    """Proving"""

    budget: Annotated[int, "N", "Prove against N faults in each cycle.", "as -t"]
    sim: Annotated[
        Literal["icarus", "verilator"],
        "",
        "The simulator that replays a counter-example.",
        "icarus if it is installed",
    ]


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
        "chain solves a Markov chain, sampled simulates, and floor gives only the proved bounds. "
        "auto takes a chain if one fits, and else samples.",
    ]
    at: Annotated[Sequence[Quantity], "TIME", "Give the reliability R(k) at this time."]
    quantile: Annotated[
        Sequence[float], "SHARE", "Give the time by which this fraction of runs has failed."
    ]
    each_start: Annotated[bool, "", "Give the MTTF and its variance from every starting state."]
    rank: Annotated[bool, "", "Rank the flip-flops and gates by their share of the failure rate."]
    first_order: Annotated[
        bool, "", "Use Chung's approximation, with at most one error in a cycle."
    ]
    one_event: Annotated[
        bool,
        "",
        "Use Volovnik's approximation, in which at most one intermittent fault appears or clears "
        "in a cycle.",
    ]
    max_present: Annotated[
        int, "N", "Track at most N simultaneous intermittent faults, and bound the rest."
    ]
    formula: Annotated[
        bool, "", "Give the transform R(z) and the MTTF as formulas in the fault rate."
    ]
    prism: _Prism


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

    start: Annotated[
        str,
        "WHERE",
        "Where the fault finds the design: reset, steady (the steady state), or a pair of "
        "states GOOD,FAULTY.",
    ]
    terms: Annotated[int, "N", "The number of terms of the latency distribution to give."]
    transient: Annotated[int, "CYCLES", "Remove the stuck-at fault after this many cycles."]
    confidence: Annotated[
        float, "C", "The probability with which the random test must detect each fault."
    ]
    tables: Annotated[
        bool,
        "",
        "Write the faulty machine's flow table, and the product machine's transition matrix.",
    ]
    prism: _Prism


class FlipOptions(TypedDict, total=False):
    """Flipped flip-flops"""

    flip: Annotated[Sequence[str], "NET", "Start with this flip-flop flipped, as after one upset."]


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

    results: Annotated[
        File,
        "FILE",
        "Save the campaign's results here, as .csv or .parquet.",
        "results.csv in the output folder",
    ]
    self_test: Annotated[bool, "", "Simulate the on-chip self-test, and read its UART."]
    uart: Annotated[
        File, "FILE", "Read a capture of a self-test build's UART, and simulate nothing."
    ]
    detected_by: Annotated[
        Sequence[str],
        "SIGNAL",
        "Count an upset as detected if SIGNAL rises. Write !SIGNAL if it falls.",
    ]


class InjectOptions(CampaignOptions, total=False):
    """Every fault, or one trial"""

    all_faults: Annotated[
        bool, "", "Measure the coverage of every stuck-at fault, on the native engine."
    ]
    all_upsets: Annotated[
        bool,
        "",
        "Inject every upset in every cycle of the workload, or with --precision a sample of them.",
    ]
    replay: Annotated[
        str,
        "SITE[@CYCLE]",
        "Simulate one upset under the workload in --sim, and write its waveform.",
    ]


class BuildOptions(HardenOptions, InputOptions, RateOptions, StuckAtOptions, total=False):
    """Building"""

    board: Annotated[BoardName, "NAME", f"The board: {_one_of(BoardName)}."]
    pins: _Pins
    placement: _Layout
    clock: _TargetClock
    domain_clock: _DomainClock
    gates: Annotated[bool, "", "Map to a standard-cell library, not to an FPGA."]
    liberty: Annotated[
        File, "FILE", "Map to this Liberty cell library.", "with --gates, a small generic one"
    ]
    no_protection: Annotated[
        bool,
        "",
        "Leave out the attributes that keep copies apart, to see what synthesis does without them.",
    ]
    self_test: Annotated[
        bool, "", "Build an on-chip fault injection campaign, which reports over the UART."
    ]
    trials: Annotated[int, "N", "The number of trials in each self-test frame."]


class BitsOptions(HardenOptions, total=False):
    """Judging bits"""

    board: Annotated[BoardName, "NAME", "The board whose bitstream is analysed."]
    pins: _Pins
    placement: _Layout
    clock: _TargetClock
    domain_clock: _DomainClock
    replay: Annotated[
        Sequence[str],
        "X,Y,ROW,COLUMN",
        "Flip this configuration bit, and write the bitstream and any run that fails. Give it "
        "twice for a pair.",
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

    pins: _Pins
    placement: _Layout


class RunOptions(_FlowOptions, total=False):
    """Running the whole flow"""

    board: Annotated[BoardName, "NAME", "The board whose FPGA --config-rate applies to."]


class ExploreOptions(_FlowOptions, total=False):
    """Exploring"""

    board: Annotated[BoardName, "NAME", "The board for whose FPGA the candidates are built."]


class SizeOptions(HardenOptions, InputOptions, FailureOptions, total=False):
    """Sizing"""

    reliability: Annotated[
        Quantity, "R", "The required probability of no failure during the mission."
    ]
    mission: Annotated[Quantity, "TIME", "The mission time, as in 5y, or in cycles."]
    element_reliability: Annotated[
        Quantity, "P", "The probability that one gate or flip-flop works in one cycle."
    ]
    voter_reliability: Annotated[
        Quantity, "P", "The probability that one voter works in one cycle."
    ]
    memory: Annotated[Memory, "", "The kind of flip-flop, in Parhami's terms."]
    emit: Annotated[bool, "", "Write the design with the number of copies that was found."]


class DecomposeOptions(HardenOptions, InputOptions, StuckAtOptions, SimulationOptions, total=False):
    """Decomposing"""

    components: Annotated[
        int, "K", "Split into K components and a supervisor, not into a front and a tail."
    ]
    own_patterns: Annotated[bool, "", "Give the components under test their own test patterns."]


class Option(NamedTuple):
    """`shape` is None for one value, `list` for several, and `dict` for values by name.

    `usual` is the default in words, if no value in the settings shows it.
    """

    name: str
    shape: type | None
    kind: Any
    metavar: str
    help: str
    usual: str | None = None

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def topic(self) -> str | None:
        """Its heading in `TOPICS`; None if it is a command's own."""
        for heading, groups in TOPICS.items():
            if any(self.name in group.__annotations__ for group in groups):
                return heading
        return None

    @property
    def choices(self) -> tuple[str, ...]:
        """The only values that it takes; none if it is open, or is checked against a table."""
        if get_origin(self.kind) is not Literal or self.kind in (SchemeName, BoardName):
            return ()
        return get_args(self.kind)

    def help_with(self, default: object) -> str:
        default = self.usual or default
        return self.help if default is None else f"{self.help} Default: {default}."


SHORT_FLAGS = {"output": "-o", "define": "-D", "include": "-I", "file_list": "-f", "library": "-y"}


def flag_of(name: str) -> str:
    return "-t" if name == "t" else "--" + name.replace("_", "-")


def options_of(group: type) -> dict[str, Option]:
    options = {}
    for name, hint in get_type_hints(group, include_extras=True).items():
        kind, *words = get_args(hint)
        shape = {Sequence: list, Mapping: dict}.get(get_origin(kind))
        options[name] = Option(name, shape, get_args(kind)[-1] if shape else kind, *words)
    return options


GENERAL = "General"

TOPICS: Mapping[str, tuple[type, ...]] = {
    "Hardening": (SchemeOptions, ProtectionOptions),
    "State machines": (StateOptions,),
    "Memory protection": (MemoryOptions,),
    "Upsets and gate errors": (UpsetOptions,),
    "Upsets in memories": (MemoryUpsetOptions,),
    "Configuration upsets": (DeviceOptions,),
    "Other faults": (StuckAtOptions, OtherFaultOptions),
    "Clocks and the failure criterion": (FailureOptions, DomainOptions),
    "Mission and requirements": (RequirementOptions,),
    "Random inputs": (InputOptions,),
    "Recorded workloads": (WorkloadOptions,),
    "Simulation and sampling": (SimulationOptions, EngineOptions),
    "Target hardware": (HardwareOptions,),
    "Reading the design": (ReadingOptions,),
    GENERAL: (GeneralOptions,),
}
"""The headings of `--help` and of the reference, in order. Options go there by their names."""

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
