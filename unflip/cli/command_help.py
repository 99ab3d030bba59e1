"""What `--help` and the reference say of each command."""

from collections.abc import Mapping
from typing import NamedTuple


class CommandHelp(NamedTuple):
    """`main` names the few options that a newcomer needs. `examples` follow the command's name."""

    summary: str
    details: str
    main: tuple[str, ...]
    examples: tuple[str, ...]


COMMAND_GROUPS: Mapping[str, tuple[str, ...]] = {
    "Start here": ("run", "explore", "info"),
    "Harden and build": ("harden", "prove", "build"),
    "Predict and measure reliability": ("predict", "inject", "bits"),
    "Further analyses": ("latency", "steady", "size", "decompose"),
    "Utilities": ("convert", "doctor"),
}

_RATE = "--clock 50MHz --upset-rate 1e-7/bit-day"
_MISSION = "--mission 5y --require-reliability 99.99%"

COMMAND_HELP: Mapping[str, CommandHelp] = {
    "run": CommandHelp(
        "Harden, prove, predict, inject faults, and write a report.",
        "The mean time to failure (MTTF) is predicted at your fault rate. Real rates are too low "
        "to simulate, so fault injection checks the model at a raised one.",
        ("scheme", "upset_rate", "clock", "mission", "require_reliability", "sim"),
        ("example:traffic.kiss2", f"example:uart_rx.v --scheme correct {_RATE} {_MISSION}"),
    ),
    "explore": CommandHelp(
        "Compare the schemes, and recommend the smallest that will do.",
        "Each candidate is proved, predicted and built for an FPGA. The recommended one then goes "
        "through the whole of run.",
        ("upset_rate", "clock", "mission", "require_reliability", "board", "t"),
        (f"example:uart_rx.v -t 1 {_RATE} {_MISSION}",),
    ),
    "info": CommandHelp(
        "Show what was read, and what was assumed.",
        "Run it first on a new design, to check the ports, the clock and the reset.",
        ("top", "parameter", "file_list", "reset"),
        ("example:uart_rx.v --parameter CYCLES_PER_BIT=16",),
    ),
    "harden": CommandHelp(
        "Write the hardened design as Verilog and BLIF.",
        "A flow table is written as Amaranth source too. Use prove to check the protection.",
        ("scheme", "t", "register", "memory_scheme", "alarm", "output"),
        (
            "example:traffic.kiss2 -t 2 -o out",
            "example:uart_rx.v --scheme correct --register state",
        ),
    ),
    "prove": CommandHelp(
        "Prove equivalence and fault tolerance.",
        "The proof covers all inputs and unbounded time, and lists the sites that stay "
        "unprotected. If it fails, it writes a counter-example as a waveform.",
        ("scheme", "t", "board", "netlist"),
        ("example:traffic.kiss2 --scheme tmr", "example:traffic.kiss2 --board icebreaker"),
    ),
    "build": CommandHelp(
        "Build a bitstream or a gate netlist, and prove it.",
        "The result of synthesis is read back, to prove that the protection survived. If a check "
        "fails, no bitstream or netlist is written.",
        ("scheme", "board", "pins", "clock", "liberty"),
        (
            "example:traffic.kiss2 --scheme tmr --board icebreaker --clock 24MHz",
            "example:traffic.kiss2 --gates",
        ),
    ),
    "predict": CommandHelp(
        "Predict the mean time to failure (MTTF) and the reliability.",
        "A failure is the first cycle with a wrong output. Each figure is exact, rigorously "
        "bounded, or sampled with a confidence interval, and says which.",
        ("scheme", "upset_rate", "clock", "mission", "require_reliability", "rank"),
        (
            "example:traffic.kiss2 --upset-rate 1e-15 --rank",
            f"example:uart_rx.v --scheme tmr {_RATE} {_MISSION}",
        ),
    ),
    "inject": CommandHelp(
        "Inject faults, and test the prediction against the result.",
        "It runs --trials trials, or with --precision as many as that takes. Under a workload, "
        "--all-upsets classifies every single upset, and writes an FMEDA table.",
        ("scheme", "upset_rate", "sim", "trials", "workload", "all_upsets"),
        (
            "example:traffic.kiss2 --sim icarus --upset-rate 0.03 --trials 500",
            "example:uart_rx.v --sim native --upset-rate 1e-15 --precision 0.05",
            "uart.v --workload uart.vcd --all-upsets",
        ),
    ),
    "bits": CommandHelp(
        "Find the FPGA configuration bits that can cause a failure.",
        "The design is built, and each bit of its bitstream is classified as harmful, harmless or "
        "unknown.",
        ("scheme", "board", "pins", "copy_pins", "replay"),
        (
            "example:traffic.kiss2 --scheme tmr --board hx8k",
            "example:traffic.kiss2 --board hx8k --replay 14,31,2,17",
        ),
    ),
    "latency": CommandHelp(
        "Predict how long a fault takes to reach an output.",
        "With no --fault or --flip, it ranks all single stuck-at faults by their latency.",
        ("scheme", "fault", "flip", "transient", "start"),
        ("example:counter.bench --fault c/1", "example:counter.bench"),
    ),
    "steady": CommandHelp(
        "Give steady-state probabilities of states, outputs and errors.",
        "With --sim, the error probability under each stuck-at fault is measured too.",
        ("scheme", "fault", "weight", "input_prob"),
        ("example:counter.bench --weight c/1=0.1 --weight b/1=0.2",),
    ),
    "size": CommandHelp(
        "Find how many copies of each gate a reliability target needs.",
        "This is Parhami's sizing of the element scheme, which copies and votes every gate and "
        "flip-flop. It needs --reliability, --mission and --element-reliability.",
        ("reliability", "mission", "element_reliability", "voter_reliability", "emit"),
        ("example:counter.kiss2 --reliability 0.999 --mission 1000 --element-reliability 0.9999",),
    ),
    "decompose": CommandHelp(
        "Split a state machine into smaller machines.",
        "By default the parts are a front, which has all the feedback, and a tail, which has none. "
        "With --components, one part works while the others are under test.",
        ("scheme", "components", "fault"),
        (
            "example:definite.kiss2",
            "example:frenkel.kiss2 --components 2 --fault x4/1 --sim native",
        ),
    ),
    "convert": CommandHelp(
        "Write a design in another format.",
        "With --scheme, the hardened netlist is written.",
        ("to", "scheme"),
        (
            "example:jtag_tap.csv --to kiss2",
            "example:traffic.kiss2 --scheme tmr --to traffic_tmr.bench",
        ),
    ),
    "doctor": CommandHelp(
        "Show which tools were found, and how to get the rest.",
        "It takes no design. Of the options that every command accepts, only --json and --junit "
        "have an effect.",
        (),
        ("",),
    ),
}

DESIGN_HELP = (
    "DESIGN is a flow table (KISS2, CSV or xlsx), Verilog, SystemVerilog or VHDL files, an "
    "Amaranth component as file.py:Class, a netlist (BLIF, .bench or Yosys JSON), or a TOML "
    "project file. example:NAME is one of the examples that come with unflip."
)

EXIT_STATUSES: Mapping[int, str] = {
    0: "Done.",
    1: "A proof, a comparison or a requirement failed, or a requirement is undecided.",
    2: "The input is bad, or too large.",
    3: "A tool is missing or failed, or unflip has a bug.",
    130: "Interrupted.",
}
