"""From the user's settings to a fault model and an input model, and those in words."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ..config import units
from ..config.options import Quantity
from ..config.settings import FaultRates, InputSettings
from ..hdl.faults import Diodes, Faults, Intermittent, Rate, StuckAt, TableFlip
from ..hdl.formats.traces import read_trace
from ..hdl.host.errors import BadInput
from ..hdl.input_models import Bernoulli, Inputs, Markov
from ..hdl.memory_faults import MemoryFaults
from ..hdl.netlist import Netlist
from ..hdl.passes import tie_off_reset

PICKED_UPSET_RATE = 1e-12

# No FPGA has a wider look-up table.
_MAX_LUT_INPUTS = 8


def faults_of(rates: FaultRates, netlist: Netlist, clock: float | None, as_built: bool) -> Faults:
    if not rates.given:
        return Faults(upset_rate=PICKED_UPSET_RATE)

    def per_cycle(rate: Quantity | None, what: str, default: float = 0.0) -> float:
        return default if rate is None else units.per_cycle(rate, clock, what)

    upset_rate = per_cycle(rates.upset_rate, "--upset-rate")
    sites = {site: _site_rate(site, text, clock) for site, text in rates.site_rate.items()}
    if rates.upset_rise is not None or rates.upset_fall is not None:
        rise = per_cycle(rates.upset_rise, "--upset-rise", upset_rate)
        sites["DFF"] = (rise, per_cycle(rates.upset_fall, "--upset-fall", upset_rate))

    diodes = None
    if rates.diode_short is not None or rates.diode_open is not None:
        short = per_cycle(rates.diode_short, "--diode-short")
        diodes = Diodes(short, per_cycle(rates.diode_open, "--diode-open"), rates.last_diodes)

    intermittent = [_intermittent(text, clock) for text in rates.intermittent]
    if rates.config_rate is not None:
        if rates.scrub is None or not as_built:
            raise BadInput(
                "--config-rate needs --scrub TIME, and the LUTs of a --board or a --netlist"
            )
        scrub = scrub_cycles(rates.scrub, clock)
        intermittent += _lut_bits(netlist, per_cycle(rates.config_rate, "--config-rate"), scrub)

    faults = Faults(
        upset_rate=upset_rate,
        gate_error=per_cycle(rates.gate_error, "--gate-error"),
        site_rates=sites,
        bursts=bursts_of(rates.burst, clock),
        diodes=diodes,
        stuck=tuple(map(StuckAt.parse, rates.fault)),
        intermittent=tuple(intermittent),
        from_first_cycle=rates.from_first_cycle,
    )
    return faults.within(netlist, netlist)


def scrub_cycles(time: Quantity, clock: float | None) -> int:
    cycles = units.cycles(time, clock, "--scrub")
    if cycles < 2:
        raise BadInput(f"--scrub is {cycles} cycles; give 2 or more")
    return cycles


def bursts_of(given: Mapping[str, Quantity], clock: float | None) -> dict[int, float]:
    bursts = {}
    for width, rate in given.items():
        if not width.isdecimal():
            raise BadInput(f"a burst cannot be {width!r} bits wide; write it as in 2=1e-15")
        bursts[int(width)] = units.per_cycle(rate, clock, "a burst's rate")
    return bursts


def _site_rate(site: str, text: Quantity, clock: float | None) -> Rate:
    """One rate, or with commas one for each input pattern."""
    parts = [units.per_cycle(part, clock, f"the rate of {site}") for part in str(text).split(",")]
    return tuple(parts) if len(parts) > 1 else parts[0]


def _intermittent(text: str, clock: float | None) -> Intermittent:
    match = re.fullmatch(r"(.+/[01]):([^:]+)(?::([^:]+))?", text)
    if not match:
        raise BadInput(
            f"{text!r} is no intermittent fault; write NET/V:APPEAR:GO, as in c/1:0.01:0.5"
        )
    fault, appear, vanish = match.groups(default="0")
    rates = [units.per_cycle(rate, clock, f"a rate of {fault}") for rate in (appear, vanish)]
    return Intermittent(StuckAt.parse(fault), *rates)


def _lut_bits(netlist: Netlist, rate: float, scrub: int) -> list[Intermittent]:
    """Each bit of each LUT flips at this rate, and is repaired after `scrub` cycles on average."""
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
        Intermittent(TableFlip(netlist.names[net], entry), rate, 1 / scrub)
        for net, gate in luts.items()
        for entry in range(1 << len(gate.fanin))
    ]


def inputs_of(settings: InputSettings, netlist: Netlist) -> Inputs:
    if settings.input_word:
        return Markov.words(settings.input_word)
    if settings.trace:
        warnings: list[str] = []
        trace = read_trace(Path(settings.trace), tie_off_reset(netlist), settings.scope, warnings)
        return replace(Markov.fit(trace, settings.order), warnings=warnings)
    if not settings.markov:
        return Bernoulli(settings.input_prob, settings.input_bit)
    transitions: dict[tuple[str, ...], dict[str, float]] = {}
    for step, probability in settings.markov.items():
        past, colon, word = step.partition(":")
        if not colon:
            raise BadInput(f"{step!r} is no Markov step; write PAST:NEXT=P, as in 0:1=0.3")
        transitions.setdefault(tuple(past.split(",")), {})[word] = probability
    return Markov(transitions)


def describe_faults(faults: Faults) -> str:
    parts = []
    if faults.upset_rate:
        parts.append(f"upsets at {faults.upset_rate:.3g} per flip-flop and cycle")
    if faults.gate_error:
        parts.append(f"gate errors at {faults.gate_error:.3g} per gate and cycle")
    if faults.site_rates:
        parts.append(f"own rates for {', '.join(faults.site_rates)}")
    parts += [f"{width}-bit upsets at {rate:.3g}" for width, rate in faults.bursts.items()]
    if diodes := faults.diodes:
        parts.append(f"diodes that short at {diodes.short:.3g} and open at {diodes.open:.3g}")
    parts += [f"{fault} from cycle 1" for fault in faults.stuck]
    if faults.intermittent:
        likeliest = max(item.appear for item in faults.intermittent)
        count = len(faults.intermittent)
        parts.append(f"{count} intermittent faults, the likeliest at {likeliest:.3g}")
    return "; ".join(parts) or "none"


def describe_memory_faults(faults: MemoryFaults) -> str:
    parts = [f"upsets in memories at {faults.rate:.3g} per bit and cycle"] if faults.rate else []
    for width, rate in faults.bursts.items():
        parts.append(f"{width}-bit upsets in memories at {rate:.3g}")
    if faults.bursts and faults.interleave > 1:
        parts[-1] += f", with {faults.interleave} words interleaved"
    return "; ".join(parts)


def describe_inputs(inputs: Inputs) -> str:
    if isinstance(inputs, Bernoulli):
        named = "".join(f", {name} with {one:g}" for name, one in inputs.by_name.items())
        return f"independent bits, each 1 with probability {inputs.default:g}{named}"
    if order := len(next(iter(inputs.transitions))):
        return f"a Markov chain of order {order}"
    return "independent words with the given probabilities"
