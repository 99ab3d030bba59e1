"""The native engine beside its peers and its own limit."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import unflip
from unflip.cocotb_tests.campaign import Campaign
from unflip.cocotb_tests.native import trials
from unflip.cocotb_tests.native.compiler import LANES, call, logic_source
from unflip.cocotb_tests.native.program import Program, prepare
from unflip.cocotb_tests.native.workers import Workers
from unflip.config.options import SchemeName
from unflip.hdl.faults import Faults
from unflip.hdl.netlist import Netlist

from . import peers, real_designs
from .common import CORPUS, Target, circuit, timed

SECONDS = 1.5
CAMPAIGN_SECONDS = 6
ROUNDS = 3
TURNS = 4
# At these upset rates a trial lasts some thousands of cycles.
CASES: tuple[tuple[Path, SchemeName, float], ...] = (
    (circuit("s1488"), "none", 1e-4),
    (circuit("s5378"), "none", 1e-5),
    (circuit("s15850"), "none", 1e-5),
    (CORPUS / "kiss2" / "bbsse.kiss2", "hamming", 5e-3),
)
WORD_LEVEL, WORD_LEVEL_RATE = "picorv32", 1e-6
RATIOS = (
    ("one core", "Verilator", 100),
    ("fault-free", "kyupy", 20),
    ("one core", "limit", 0.5),
)


def _bare(logic: str, copies: int) -> float:
    """Cycles a second of the logic alone, on random inputs."""
    horizon = 1000
    while True:
        began = time.perf_counter()
        call(logic, "run_bare", {"horizon": horizon, "faults": copies - 1})
        if (seconds := time.perf_counter() - began) > SECONDS / 2 and horizon > 1000:
            return horizon * LANES / seconds
        horizon *= 2


def _campaign(netlist: Netlist, rate: float) -> tuple[Campaign, float]:
    """A campaign of at least `CAMPAIGN_SECONDS` on one core, and its mean time to failure."""
    campaign = Campaign(netlist, Faults(upset_rate=rate), 8 * LANES, 10**8)
    trials.measure(campaign, Workers(1), 1)
    first = trials.measure(replace(campaign, trials=64 * LANES), Workers(1), 1)
    count = 2 ** math.ceil(math.log2(first.trials * CAMPAIGN_SECONDS / first.seconds))
    return replace(campaign, trials=count), first.cycles / first.trials


def _round(campaign: Campaign, typical: float) -> dict[str, float]:
    """Each one's cycles a second, taken back to back."""
    netlist, injection = prepare(campaign)
    one = trials.measure(campaign, Workers(1), typical)
    theirs, their_mean, their_trials = peers.verilator(netlist, injection, SECONDS)
    if abs(their_mean / (one.cycles / one.trials) - 1) > 4 / math.sqrt(their_trials):
        raise RuntimeError("Verilator's mean time to failure differs, so its campaign does too")
    return {
        "one core": one.cycles / one.seconds,
        "Verilator": theirs,
        "limit": _bare(Program.of(campaign, netlist, injection).logic, 2),
        "fault-free": _bare(logic_source(netlist, (), {}), 1),
        "kyupy": peers.kyupy(netlist),
    }


def _two_cores(campaign: Campaign, typical: float) -> tuple[float, float]:
    """The gain from a second core, for the campaign and for two runs of the bare logic.

    One core and two take turns, so that a machine's slow spells fall on both.
    """
    logic = Program.of(campaign, *prepare(campaign)).logic
    one = two = alone = together = 0.0
    for _ in range(TURNS):
        one += trials.measure(campaign, Workers(1), typical).seconds
        # This starts the workers, which takes a fixed time however long the campaign is.
        trials.measure(replace(campaign, trials=campaign.trials // 8), Workers(2), typical)
        two += trials.measure(campaign, Workers(2), typical).seconds
        alone += _bare(logic, 2)
        with ThreadPoolExecutor(2) as pool:
            together += sum(pool.map(_bare, [logic] * 2, [2] * 2))
    return one / two, together / alone


def _on_word_level_rtl() -> Target:
    """Verilator's best case: it runs the source, and only one copy of it, with no faults."""
    real_designs.install()
    design = real_designs.load(next(d for d in real_designs.DESIGNS if d.name == WORD_LEVEL))
    source, original = design.source, design.original
    assert isinstance(source, Netlist) and original is not None
    campaign, typical = _campaign(source, WORD_LEVEL_RATE)
    ours = theirs = 0.0
    for _ in range(ROUNDS):
        sample = trials.measure(campaign, Workers(1), typical)
        ours = max(ours, sample.cycles / sample.seconds)
        theirs = max(theirs, peers.verilator_on_source(source, original.files, SECONDS))
    return Target(
        f"{WORD_LEVEL}: a campaign, over Verilator on one fault-free copy of the source",
        f"{ours / theirs:.2g} times; {ours:.2e} against {theirs:.2e} cycles/s",
    )


def measure() -> Iterator[Target]:
    for path, scheme, rate in CASES:
        # Chung's construction is the larger, and so the harder on the engine.
        netlist = unflip.harden(path, scheme=scheme, chung=scheme == "hamming")._claimed.netlist
        campaign, typical = _campaign(netlist, rate)
        rounds = [_round(campaign, typical) for _ in range(ROUNDS)]
        best = {name: max(speeds[name] for speeds in rounds) for name in rounds[0]}
        for ours, theirs, least in RATIOS:
            ratio = best[ours] / best[theirs]
            yield Target(
                f"{path.stem} {scheme}: {ours} is {least} times {theirs}",
                f"{ratio:.3g} times; {best[ours]:.2e} against {best[theirs]:.2e} cycles/s",
                ratio >= least,
            )
        gain, excluded = _two_cores(campaign, typical)
        yield Target(
            f"{path.stem} {scheme}: two cores are 1.7 times one",
            f"{gain:.2f} times; the bare logic gains {excluded:.2f}",
            gain >= 1.7,
        )

    yield _on_word_level_rtl()

    few, many = (
        timed("inject", circuit("s1488"), sim="native", upset_rate=0.01, trials=n, jobs=1).megabytes
        for n in (10**6, 10**8)
    )
    what = "memory is flat from 1e6 to 1e8 trials"
    yield Target(what, f"{few:.0f} MB and {many:.0f} MB", many <= 1.1 * few)
