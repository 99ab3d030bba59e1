"""Sampling at real rates: how soon it converges on a large design, and how tight the floor is."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import scenario_of
from unflip.flow.estimation.estimate import estimate_lifetime

from .common import Target, circuit, timed

FLIP_FLOPS = 10_000
RATE = 1e-15
CIRCUITS = ("s1423", "s5378", "s15850")


def _half_hidden_lines() -> Path:
    """Delay lines of 100 stages. Each is seen when a fair input is 1, so half the upsets show."""
    lines = ["INPUT(a)", "INPUT(open)"]
    for row in range(FLIP_FLOPS // 100):
        lines += [f"OUTPUT(y{row})", f"y{row} = AND(q{row}_99, open)", f"q{row}_0 = DFF(a)"]
        lines += [f"q{row}_{n} = DFF(q{row}_{n - 1})" for n in range(1, 100)]
    path = Path("lines.bench")
    path.write_text("\n".join(lines))
    return path


def measure() -> Iterator[Target]:
    design = _half_hidden_lines()
    for t in (1, 2, 3):
        truth = 2 / (FLIP_FLOPS * math.comb(2 * t + 1, t + 1) * RATE ** (t + 1))
        options = {"scheme": "tmr", "t": t, "upset_rate": RATE}
        with open_request("predict", design, options, hardens="always") as request:
            began = time.perf_counter()
            scenario = scenario_of(request)
            _ = scenario.implementation.masking
            proved = time.perf_counter()
            mean, low, high = estimate_lifetime(scenario, request.sampling).mean
            seconds = time.perf_counter() - proved
        yield Target(
            f"{FLIP_FLOPS:,} flip-flops under tmr at t = {t} converge to 2% in 30 s",
            f"{mean / truth:.3f} of the truth, in {low / truth:.3f} to {high / truth:.3f}; "
            f"{seconds:.0f} s, after {proved - began:.0f} s to harden and prove",
            low <= truth <= high < 1.05 * low and seconds <= 30,
        )

    for name in CIRCUITS:
        run = timed("predict", circuit(name), scheme="tmr", upset_rate=RATE, precision=0.05)
        ratio = run.data["mttf"] / run.data["mttf_at_worst"]
        yield Target(f"{name} under tmr: the estimate over the floor", f"{ratio:.2f}")
