"""Upsets in memories: the word chains against injection, and the formula for a scrubbed memory."""

import math
from collections.abc import Iterator
from typing import Any

import unflip

from .common import ROOT, Target

FIFO, LINK = ROOT / "examples" / "fifo.v", ROOT / "examples" / "serial_link.v"
DESIGNS = ROOT / "tests" / "cases" / "designs"
PACED, BYTES = DESIGNS / "paced_table.v", DESIGNS / "byte_table.v"
SMALL: dict[str, Any] = {"parameter": {"WIDTH": 8, "ADDRESS_BITS": 4}}
SLOW_READER: dict[str, Any] = {**SMALL, "input_bit": {"pop": 0.1}}
TWO_CLOCKS: dict[str, Any] = {
    "parameter": {"ADDRESS_BITS": 4},
    "domain_clock": {"bus_clk": "30MHz", "line_clk": "20MHz"},
}
TRIALS = {"native": 20_000, "verilator": 5000, "icarus": 200}


def _case(scheme: str, rate: float, scrub: int | None = None, /, **more: Any) -> dict[str, Any]:
    scrubbing = {"memory_scrub": [str(scrub)]} if scrub else {}
    return {"memory_scheme": [scheme], "memory_rate": rate, **scrubbing, **more}


# The first three run on every simulator, and the rest on the native engine.
CASES = {
    "FIFO 16 x 8, none": (FIFO, _case("none", 1e-4, **SLOW_READER)),
    "FIFO 16 x 8, tmr, scrubbed": (FIFO, _case("tmr", 8e-4, 32, **SLOW_READER)),
    "FIFO 16 x 8, secded, scrubbed": (FIFO, _case("secded", 5e-4, 32, **SLOW_READER)),
    "FIFO 16 x 8, tmr at t = 2": (FIFO, _case("tmr", 1e-3, t=2, scheme="tmr", **SLOW_READER)),
    "FIFO 16 x 8, secded, bursts": (
        FIFO,
        _case("secded", 1e-4, memory_burst={"2": 1e-5, "3": 1e-5}, **SLOW_READER),
    ),
    "FIFO 1,024 x 32, secded": (FIFO, _case("secded", 1e-4)),
    "FIFO 1,024 x 32, tmr": (FIFO, _case("tmr", 2e-4)),
    "table 512 x 8, secded, scrubbed": (PACED, _case("secded", 5e-6, 1024)),
    "byte enables, two reads, secded, scrubbed": (BYTES, _case("secded", 1e-3, 10)),
    "two clocks, secded, scrubbed": (LINK, _case("secded", 4e-4, 32, **TWO_CLOCKS)),
}
ON_EVERY_SIMULATOR = 3


def measure() -> Iterator[Target]:
    for sim, trials in TRIALS.items():
        names = list(CASES)[: None if sim == "native" else ON_EVERY_SIMULATOR]
        agreed, ratios = 0, []
        for name in names:
            design, options = CASES[name]
            jobs = {"jobs": 1} if sim == "native" else {}
            result = unflip.inject(design, sim=sim, trials=trials, **jobs, **options)  # type: ignore[call-overload]
            check = result.memory_check or result
            print(name, sim, check.predicted, check.measured, check.ci, result.agrees)
            agreed += bool(result.agrees)
            ratios.append(check.measured / check.predicted)
        spread = f"measured over predicted {min(ratios):.3f} to {max(ratios):.3f}"
        yield Target(
            f"agreement on {sim}", f"{agreed} of {len(names)}; {spread}", agreed == len(names)
        )
    yield _formula()
    yield _measured_formula()


def _formula() -> Target:
    """At real rates, for the whole FIFO, with its registers."""
    words, bits, period, ratios = 1024, 39, 4096, []
    for rate in (1e-12, 1e-16, 1e-20):
        options = _case("secded", rate, period, memory_scrub_port="spare")
        mttf = unflip.predict(FIFO, method="floor", **options).mttf
        ratios.append(1 / mttf / (words * math.comb(bits, 2) * rate**2 * period))
    measured = f"{min(ratios):.4f} to {max(ratios):.4f}"
    return Target(
        "the bound's rate over the formula", measured, 1 <= min(ratios) <= max(ratios) < 1.02
    )


def _measured_formula() -> Target:
    """The table is never written, and each of its words is read far more often than it is scrubbed.

    Some double errors leave the data right, so this stays a little under the formula.
    """
    words, bits, period, rate = 4, 39, 400, 6e-6
    sizes = {"WIDTH": 32, "ADDRESS_BITS": 2}
    options = _case("secded", rate, period, parameter=sizes, input_bit={"put": 0})
    result = unflip.inject(PACED, sim="native", trials=4096, jobs=1, **options)
    formula = words * math.comb(bits, 2) * rate**2 * period
    low, high = (1 / mean / formula for mean in reversed(result.ci))
    measured = f"{1 / result.measured / formula:.3f}, within {low:.3f} to {high:.3f}"
    return Target("the measured rate over the formula", measured, low <= 1 and high >= 0.9)
