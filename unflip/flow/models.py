"""From options to a fault model and an input model."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..config import units
from ..hdl.faults import Diodes, Faults, Intermittent, Rate, StuckAt, TableFlip
from ..hdl.host.errors import BadInput
from ..hdl.input_models import Bernoulli, Inputs, Markov
from ..hdl.netlist import Netlist
from ..hdl.passes import tie_off_reset

DEFAULT_UPSET_RATE = 1e-12

# No FPGA has a wider look-up table.
_MAX_LUT_INPUTS = 8

_FAULT_OPTIONS = (
    *("upset_rate", "gate_error", "upset_rise", "upset_fall", "site_rate", "burst"),
    *("diode_short", "diode_open", "intermittent", "fault", "config_rate"),
)


def gives_faults(options: Mapping[str, Any]) -> bool:
    return any(options.get(name) not in (None, [], {}) for name in _FAULT_OPTIONS)


def faults_of(options: Mapping[str, Any], netlist: Netlist, clock: float | None) -> Faults:
    if not gives_faults(options):
        return Faults(upset_rate=DEFAULT_UPSET_RATE)

    def rate(name: str, default: float = 0.0) -> float:
        return units.per_cycle(options.get(name, default), clock, f"--{name.replace('_', '-')}")

    def rates(site: str, text: str | float) -> Rate:
        parts = tuple(
            units.per_cycle(part, clock, f"the rate of {site}") for part in str(text).split(",")
        )
        return parts if len(parts) > 1 else parts[0]

    sites = {site: rates(site, text) for site, text in options.get("site_rate", {}).items()}
    if "upset_rise" in options or "upset_fall" in options:
        sites["DFF"] = (
            rate("upset_rise", rate("upset_rate")),
            rate("upset_fall", rate("upset_rate")),
        )
    if wrong := [width for width in options.get("burst", {}) if not width.isdecimal()]:
        raise BadInput(f"a burst cannot be {wrong[0]!r} bits wide; write it as in 2=1e-15")
    diodes = None
    if "diode_short" in options or "diode_open" in options:
        diodes = Diodes(rate("diode_short"), rate("diode_open"), options.get("last_diodes", 1))
    listed = [_intermittent(text, clock) for text in options.get("intermittent", ())]
    if "config_rate" in options:
        listed += _lut_bits(options, netlist, rate("config_rate"), clock)
    faults = Faults(
        upset_rate=rate("upset_rate"),
        gate_error=rate("gate_error"),
        site_rates=sites,
        bursts={
            int(w): units.per_cycle(r, clock, "a burst's rate")
            for w, r in options.get("burst", {}).items()
        },
        diodes=diodes,
        stuck=tuple(map(StuckAt.parse, options.get("fault", ()))),
        intermittent=tuple(listed),
        from_first_cycle=options.get("from_first_cycle", False),
    )
    return faults.within(netlist, netlist)


def _intermittent(text: str, clock: float | None) -> Intermittent:
    found = re.fullmatch(r"(.+/[01]):([^:]+)(?::([^:]+))?", text)
    if not found:
        raise BadInput(
            f"{text!r} is no intermittent fault; write NET/V:APPEAR:GO, as in c/1:0.01:0.5"
        )
    appear, vanish = (
        units.per_cycle(part or 0, clock, f"a rate of {found[1]}") for part in found.groups()[1:]
    )
    return Intermittent(StuckAt.parse(found[1]), appear, vanish)


def _lut_bits(
    options: Mapping[str, Any], netlist: Netlist, rate: float, clock: float | None
) -> list[Intermittent]:
    if "scrub" not in options or not ("board" in options or "netlist" in options):
        raise BadInput("--config-rate needs --scrub TIME, and the LUTs of a --board or a --netlist")
    wait = units.cycles(options["scrub"], clock, "--scrub")
    if wait < 2:
        raise BadInput(f"--scrub is {wait} cycles; give 2 or more")
    pairs = zip(netlist.gate_nets, netlist.gates, strict=True)
    luts = {net: gate for net, gate in pairs if gate.lut and gate.is_site}
    widest = max((len(gate.fanin) for gate in luts.values()), default=0)
    if not 0 < widest <= _MAX_LUT_INPUTS:
        cause = f"a gate of {widest} inputs, which is no LUT" if luts else "no LUTs"
        raise BadInput(
            f"--config-rate upsets the bits of LUTs, and this netlist has {cause}; give one that "
            "is mapped to an FPGA, or use --board"
        )
    return [
        Intermittent(TableFlip(netlist.names[net], entry), rate, 1 / wait)
        for net, gate in luts.items()
        for entry in range(1 << len(gate.fanin))
    ]


def inputs_of(options: Mapping[str, Any], netlist: Netlist) -> Inputs:
    kinds = [name for name in ("input_word", "markov", "trace") if options.get(name)]
    kinds += [name for name in ("input_prob", "input_bit") if name in options][:1]
    if len(kinds) > 1:
        first, second = (name.replace("_", "-") for name in kinds[:2])
        raise BadInput(f"--{first} and --{second} both describe the inputs; keep one")
    if "order" in options and kinds != ["trace"]:
        raise BadInput("--order is for fitting a trace; add --trace FILE")
    if kinds == ["input_word"]:
        return Markov.words(options["input_word"])
    if kinds == ["trace"]:
        from ..hdl.formats.traces import read_trace

        return Markov.fit(
            read_trace(Path(options["trace"]), tie_off_reset(netlist)), options.get("order", 1)
        )
    if kinds == ["markov"]:
        transitions: dict[tuple[str, ...], dict[str, float]] = {}
        for key, chance in options["markov"].items():
            past, colon, word = key.partition(":")
            if not colon:
                raise BadInput(f"{key!r} is no Markov step; write PAST:NEXT=P, as in 0:1=0.3")
            transitions.setdefault(tuple(past.split(",")), {})[word] = chance
        return Markov(transitions)
    return Bernoulli(options.get("input_prob", 0.5), options.get("input_bit", {}))


def describe_faults(faults: Faults) -> str:
    parts = [f"upsets at {faults.upset_rate:.3g} per flip-flop and cycle"] * bool(faults.upset_rate)
    parts += [f"gate errors at {faults.gate_error:.3g} per gate and cycle"] * bool(
        faults.gate_error
    )
    parts += [f"own rates for {', '.join(faults.site_rates)}"] * bool(faults.site_rates)
    parts += [f"{width}-bit upsets at {rate:.3g}" for width, rate in faults.bursts.items()]
    if faults.diodes:
        parts.append(
            f"diodes that short at {faults.diodes.short:.3g} and open at {faults.diodes.open:.3g}"
        )
    parts += [f"{fault} from cycle 1" for fault in faults.stuck]
    if listed := faults.intermittent:
        parts.append(
            f"{len(listed)} faults that come and go, the likeliest at "
            f"{max(f.appear for f in listed):.3g}"
        )
    return "; ".join(parts) or "none"


def describe_inputs(inputs: Inputs) -> str:
    if isinstance(inputs, Markov):
        order = len(next(iter(inputs.transitions)))
        return (
            f"a Markov chain of order {order}"
            if order
            else "independent words with the given chances"
        )
    named = "".join(f", {name} with {chance:g}" for name, chance in inputs.by_name.items())
    return f"independent bits, each 1 with probability {inputs.default:g}{named}"
