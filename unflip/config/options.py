"""Every option, once. The command line's flags, the project file's keys and the API's keyword
arguments all come from here: `upset_rate` is `--upset-rate`.

This module imports nothing heavy, so that `--help` is quick.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated as A
from typing import Any, Literal, NamedTuple, TypedDict, get_args, get_origin, get_type_hints

File = str | Path
Quantity = float | str
"""A number, or text with a unit, such as `50MHz`, `5y` or `1e-7/bit-day`."""


class Source(TypedDict, total=False):
    """Reading the design"""

    source: A[Sequence[File], "FILE", "One more Verilog file."]
    top: A[str, "NAME", "The top module, BLIF model or sheet."]
    parameter: A[Mapping[str, Quantity], "NAME=VALUE", "Set a parameter of the top module."]
    define: A[Mapping[str, Quantity], "NAME[=VALUE]", "Define a Verilog macro."]
    include: A[Sequence[File], "DIR", "Look here for included files."]
    clock_port: A[str, "NAME", "The clock's port, if no flip-flop shows it."]
    reset: A[str, "NAME", "The reset's port; !NAME if it is active low; or none."]
    system_tools: A[bool, "", "Use the Yosys and nextpnr on PATH, not the wheels."]


class Common(Source, total=False):
    """Every command"""

    scheme: A[str, "NAME", "none, hamming, tmr, local, correct, detect or element."]
    t: A[int, "N", "Faults to survive in each cycle. Default: 1."]
    output: A[File, "DIR", "Where to write. Default: under build/."]
    seed: A[int, "N", "Seeds everything that is random. Default: 0."]


class Harden(Common, total=False):
    """Hardening"""

    code: A[Literal["shortest", "linear"], "", "The state code. Default: linear for correct."]
    codes: A[Mapping[str, str], "STATE=BITS", "Your own code for a state; give all or none."]
    search: A[float, "SECONDS", "Effort for the state assignment. Default: 0.5."]
    unspecified: A[Literal["hold", "free"], "", "How open entries are filled. Default: hold."]
    minimise_states: A[bool, "", "Merge equivalent states, and drop unreachable ones."]
    safe_state: A[str, "STATE", "Where words beyond correction lead."]
    alarm: A[bool, "", "Add alarm[1:0]: uncorrectable, corrected."]
    voter: A[Literal["sop", "pos", "auto"], "", "The last voters' form. Default: sop."]
    unvoted: A[bool, "", "Bring each output's copies out, with no last voter."]
    output_group: A[int, "N", "For hamming: the most outputs to code as one word."]
    register: A[Sequence[str], "NAME", "Harden only this register; * matches anything."]
    exclude: A[Sequence[str], "NAME", "Leave this register as it is."]
    front_only: A[bool, "", "Harden only the part of a table that has feedback."]


class Stimulus(TypedDict, total=False):
    """Inputs"""

    input_prob: A[float, "P", "Each input bit's chance of being 1. Default: 0.5."]
    input_bit: A[Mapping[str, float], "NAME=P", "One input's chance of being 1."]
    input_word: A[Mapping[str, float], "BITS=P", "An input word's chance; list all that occur."]
    markov: A[
        Mapping[str, float], "PAST:NEXT=P", "A word's chance after past ones, as in 0,1:1=0.3."
    ]
    trace: A[File, "FILE", "Fit the inputs to a VCD or CSV trace."]
    order: A[int, "Q", "How many past words the fit looks at. Default: 1."]


class Rates(TypedDict, total=False):
    """Faults"""

    upset_rate: A[
        Quantity, "R", "A flip-flop's chance of an upset per cycle, or as 100FIT or 1e-7/bit-day."
    ]
    gate_error: A[Quantity, "A", "A gate's chance of an error per cycle."]
    upset_rise: A[Quantity, "R", "The upset rate from 0 to 1, if it differs."]
    upset_fall: A[Quantity, "R", "The upset rate from 1 to 0, if it differs."]
    site_rate: A[
        Mapping[str, Quantity],
        "SITE=R[,R...]",
        "The rate of a gate type or a net, or one for each input pattern.",
    ]
    burst: A[Mapping[str, Quantity], "BITS=R", "The rate of upsets that flip so many neighbours."]
    diode_short: A[float, "MU", "Chung's diode model: a gate input reads 0 as 1."]
    diode_open: A[float, "MU", "A gate input reads 1 as 0."]
    last_diodes: A[int, "N", "Diodes on each input of an output's gate. Default: 1."]
    intermittent: A[
        Sequence[str], "NET/V:A[:B]", "A stuck-at fault that appears with chance A and goes with B."
    ]
    from_first_cycle: A[bool, "", "Such faults can act in cycle 1, not only from cycle 2."]


class Judging(TypedDict, total=False):
    """Failure and time"""

    fail_on: A[Literal["output", "state"], "", "What counts as a failure. Default: output."]
    clock: A[Quantity, "HZ", "The clock frequency, as in 50MHz."]


class Stuck(TypedDict, total=False):
    """Stuck-at faults"""

    fault: A[Sequence[str], "NET/V", "Hold a net at 0 or 1 from cycle 1."]


class Hardware(TypedDict, total=False):
    """Hardware"""

    board: A[str, "NAME", "icebreaker, hx8k or ulx3s: use the design as routed for this board."]
    pins: A[File, "FILE", "Your PCF or LPF pin file."]
    netlist: A[File, "FILE", "Use this netlist, which you synthesised from the hardened Verilog."]
    liberty: A[File, "FILE", "Use the design as mapped to these cells, or --netlist is of them."]


class Configuration(TypedDict, total=False):
    """Configuration upsets"""

    config_rate: A[Quantity, "R", "The upset rate of each LUT bit; needs --board or --netlist."]
    scrub: A[Quantity, "TIME", "The mean time until a flipped LUT bit is repaired."]


class Goal(TypedDict, total=False):
    """Requirements, which set the exit status"""

    mission: A[Quantity, "TIME", "The mission's length, as in 5y, or in cycles."]
    require_mttf: A[Quantity, "TIME", "The least mean time to failure."]
    require_fit: A[float, "FIT", "The most failures in 1e9 hours."]
    require_reliability: A[Quantity, "R", "The least chance of no failure in the mission."]


class Simulation(TypedDict, total=False):
    """Simulation"""

    sim: A[Literal["icarus", "verilator", "native"], "", "The simulator. Default: verilator."]
    trials: A[int, "N", "Independent runs. Default: 5000."]


class Sampling(TypedDict, total=False):
    """The native engine"""

    cycles: A[int, "N", "Cut a trial or an episode off after so many cycles."]
    precision: A[float, "E", "Sample until the interval is within this share, as in 0.02."]
    jobs: A[int, "N", "Local processes. Default: one for each core."]
    cluster: A[str, "ADDRESS", "Run on this Dask scheduler instead."]


class Convert(Harden, total=False):
    """Converting"""

    to: A[File, "FORMAT|FILE", "kiss2, csv, tsv, xlsx, blif, bench, json or v; or a file so named."]


class Prove(Harden, Hardware, total=False):
    """Proving"""

    budget: A[int, "N", "Prove against so many faults a cycle, not t."]
    sim: A[Literal["icarus", "verilator"], "", "What replays a counter-example."]


class Predict(
    Harden, Stimulus, Rates, Stuck, Judging, Hardware, Configuration, Goal, Sampling, total=False
):
    """Predicting"""

    method: A[
        Literal["auto", "chain", "sampled", "floor"],
        "",
        "Default: a chain if one fits, else sampled. floor gives only the certain bounds, at once.",
    ]
    at: A[Sequence[Quantity], "TIME", "Give R(k) at this time."]
    quantile: A[Sequence[float], "SHARE", "Give the time by which this share of runs has failed."]
    each_start: A[bool, "", "Give the mean and variance from every state."]
    rank: A[bool, "", "Rank the sites by their share of the failure rate."]
    first_order: A[bool, "", "Chung's form, with at most one error a cycle."]
    one_event: A[bool, "", "Volovnik's form, in which one fault comes or goes a cycle."]
    max_present: A[int, "N", "Follow so many intermittent faults at once, and bound the rest."]
    formula: A[bool, "", "Give R(z) and the mean as formulas in the rate."]
    prism: A[bool, "", "Write the chain as a PRISM program."]


class Latency(Harden, Stimulus, Stuck, Judging, Hardware, total=False):
    """Latency"""

    start: A[str, "WHERE", "reset, steady, or a pair of states GOOD,FAULTY."]
    terms: A[int, "N", "Entries of the distribution to give. Default: 32."]
    transient: A[int, "CYCLES", "The fault goes after so many cycles."]
    flip: A[Sequence[str], "NET", "A transient that starts with this flip-flop flipped."]
    confidence: A[float, "C", "For the random test length. Default: 0.99."]
    tables: A[bool, "", "Write the faulty machine's table and the product matrix."]
    prism: A[bool, "", "Write the chain as a PRISM program."]


class Steady(Harden, Stimulus, Stuck, Hardware, Simulation, total=False):
    """The long run"""

    weight: A[
        Mapping[str, float],
        "NET/V=P",
        "A stuck-at fault, and the chance that it is the one present.",
    ]


class Inject(
    Harden,
    Stimulus,
    Rates,
    Stuck,
    Judging,
    Hardware,
    Configuration,
    Simulation,
    Sampling,
    total=False,
):
    """Injecting"""

    all_faults: A[bool, "", "Try every stuck-at fault, on the native engine."]
    results: A[File, "FILE", "Save the results here, as .csv or .parquet."]
    self_test: A[bool, "", "Simulate the self-test build, and read its UART."]
    uart: A[File, "FILE", "Read a capture of a self-test build's UART instead of simulating."]


class Build(Harden, Stimulus, Rates, Stuck, total=False):
    """Building"""

    board: A[str, "NAME", "icebreaker, hx8k or ulx3s. Default: icebreaker."]
    pins: A[File, "FILE", "Your PCF or LPF pin file."]
    clock: A[Quantity, "HZ", "The clock to meet. Default: the board's."]
    gates: A[bool, "", "Map to a cell library instead of an FPGA."]
    liberty: A[File, "FILE", "The cell library. Default: a small generic one."]
    no_protection: A[bool, "", "Leave out the attributes, to see what synthesis then does."]
    self_test: A[bool, "", "Build a campaign on the chip that reports over the UART."]
    trials: A[int, "N", "Trials in each self-test frame. Default: 5000."]


class Run(Harden, Stimulus, Rates, Judging, Goal, Simulation, Sampling, total=False):
    """Running the whole flow"""


class Explore(Run, total=False):
    """Exploring"""

    board: A[str, "NAME", "Whose FPGA to count LUTs for. Default: hx8k."]


class Size(Harden, Stimulus, Judging, total=False):
    """Sizing"""

    reliability: A[Quantity, "R", "The wanted chance of no error in the mission."]
    mission: A[Quantity, "TIME", "The mission's length, as in 5y, or in cycles."]
    element_reliability: A[Quantity, "P", "A gate's or flip-flop's chance of no error in a cycle."]
    voter_reliability: A[Quantity, "P", "The same for a voter. Default: 1."]
    memory: A[Literal["delay", "two-output", "toggle"], "", "The flip-flops' kind. Default: delay."]
    emit: A[bool, "", "Write the element design."]


class Decompose(Harden, Stimulus, Stuck, Simulation, total=False):
    """Decomposing"""

    components: A[int, "K", "Split into K components with a supervisor, not a front and a tail."]
    own_patterns: A[bool, "", "Components under test get test patterns of their own."]


class Option(NamedTuple):
    """`shape` is None for one value, `list` for several, and `dict` for values by name."""

    name: str
    shape: type | None
    kind: Any
    metavar: str
    help: str

    @property
    def flag(self) -> str:
        return "-t" if self.name == "t" else "--" + self.name.replace("_", "-")


def options_of(group: type) -> dict[str, Option]:
    found = {}
    for name, hint in get_type_hints(group, include_extras=True).items():
        kind, metavar, text = get_args(hint)
        shape = {Sequence: list, Mapping: dict}.get(get_origin(kind))
        found[name] = Option(name, shape, get_args(kind)[-1] if shape else kind, metavar, text)
    return found


COMMANDS: Mapping[str, type] = {
    "run": Run,
    "info": Common,
    "harden": Harden,
    "prove": Prove,
    "predict": Predict,
    "latency": Latency,
    "steady": Steady,
    "inject": Inject,
    "build": Build,
    "explore": Explore,
    "size": Size,
    "decompose": Decompose,
    "convert": Convert,
}
