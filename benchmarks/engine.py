"""The native engine beside its peers and its own limit."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import unflip
from unflip.cocotb_tests.campaign import Campaign
from unflip.cocotb_tests.native import trials
from unflip.cocotb_tests.native.chunks import Workers
from unflip.cocotb_tests.native.library import LANES, call, logic_source
from unflip.cocotb_tests.native.program import Program, prepare
from unflip.hdl.faults import Faults

from . import peers
from .common import CORPUS, Target, circuit, timed

SECONDS = 3
# At these upset rates a trial lasts some thousands of cycles.
CASES = (
    (circuit("s1488"), "none", 1e-4),
    (circuit("s5378"), "none", 1e-5),
    (circuit("s15850"), "none", 1e-5),
    (CORPUS / "kiss2" / "bbsse.kiss2", "hamming", 5e-3),
)


def _bare(logic: str, copies: int) -> float:
    """Cycles a second of the logic alone, on random inputs."""
    horizon = 1000
    while True:
        began = time.perf_counter()
        call(logic, "run_bare", {"horizon": horizon, "faults": copies - 1})
        if (seconds := time.perf_counter() - began) > SECONDS / 3 and horizon > 1000:
            return horizon * LANES / seconds
        horizon *= 2


def _campaign(path: Path, scheme: str, rate: float) -> tuple[Campaign, float]:
    """A campaign that takes a few seconds, and its mean time to failure."""
    netlist = unflip.harden(path, scheme=scheme)._job.netlist
    campaign = Campaign(netlist, Faults(upset_rate=rate), 8 * LANES, 10**8)
    trials.measure(campaign, Workers(1), 1)
    first = trials.measure(campaign, Workers(1), 1)
    count = 2 ** math.ceil(math.log2(first.trials * 3 * SECONDS / first.seconds))
    return replace(campaign, trials=count), first.cycles / first.trials


def measure() -> Iterator[Target]:
    for path, scheme, rate in CASES:
        name = f"{path.stem} {scheme}"
        campaign, typical = _campaign(path, scheme, rate)
        netlist, injection = prepare(campaign)
        one = trials.measure(campaign, Workers(1), typical)
        ours, mean = one.cycles / one.seconds, one.cycles / one.trials
        theirs, their_mean, their_trials = peers.verilator(netlist, injection, SECONDS)
        same = abs(their_mean / mean - 1) < 4 / math.sqrt(their_trials)
        yield Target(
            f"{name}: 100 times Verilator on the same campaign",
            f"{ours / theirs:.0f} times; {ours:.2e} against {theirs:.2e} cycles/s; "
            f"mean times to failure of {mean:.0f} and {their_mean:.0f}",
            ours >= 100 * theirs and same,
        )
        free, theirs = _bare(logic_source(netlist, (), {}), 1), peers.kyupy(netlist)
        yield Target(
            f"{name}: 20 times kyupy, fault-free",
            f"{free / theirs:.0f} times; {free:.2e} against {theirs:.2e} cycles/s",
            free >= 20 * theirs,
        )
        limit = _bare(Program.of(campaign, netlist, injection).logic, 2)
        yield Target(
            f"{name}: half the speed of the same logic alone",
            f"{ours / limit:.2f} of {limit:.2e} cycles/s",
            2 * ours >= limit,
        )
        trials.measure(replace(campaign, trials=campaign.trials // 2), Workers(2), typical)
        gain = one.seconds / trials.measure(campaign, Workers(2), typical).seconds
        yield Target(f"{name}: 1.7 times on two cores", f"{gain:.2f} times", gain >= 1.7)

    few, many = (
        timed("inject", circuit("s1488"), sim="native", upset_rate=0.01, trials=n, jobs=1).megabytes
        for n in (10**6, 10**8)
    )
    what = "memory is flat from 1e6 to 1e8 trials"
    yield Target(what, f"{few:.0f} MB and {many:.0f} MB", many <= 1.1 * few)
