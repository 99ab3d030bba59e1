"""Trials from reset on the engine: the cocotb benches' campaigns, and a fault sweep."""

import ctypes
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from ...hdl import passes
from ...hdl.faults import StuckAt
from ...hdl.host.progress import task
from ...hdl.netlist import Netlist
from ...hdl.words import bits
from ..campaign import Campaign, Sample, Seen
from ..saboteur import FaultPlan, Line
from .compiler import LANES, load, logic_source
from .program import Program, prepare
from .workers import Chunk, Workers

_CHUNK_WORK = 4e11
_CHUNK_TRIALS = (8 * LANES, 512 * LANES)


def _trial_chunk(program: Program, total: int, size: int, number: int) -> Chunk:
    results = np.zeros(min(size, total - number * size), dtype=np.int64)
    cycles, injected = program.run("run_trials", number, trials=len(results), results=results)
    if sweep := program.fields.get("sweep"):
        return {"results": results.reshape(-1, sweep).tolist(), "cycles": cycles}
    values, counts = np.unique(results, return_counts=True)
    return {
        "results": values.tolist(),
        "counts": counts.tolist(),
        "cycles": cycles,
        "injected": injected,
    }


def measure(
    campaign: Campaign, workers: Workers, typical: float, precision: float | None = None
) -> Sample:
    """`typical`, a guess at a trial's cycles, sizes the chunks.

    With a `precision`, stop after the first chunk at which the mean's interval is that tight.
    """
    # Each worker imports this module, and would wait longer for SciPy than for all the rest.
    from ..statistics import mean_time

    netlist, injection = prepare(campaign)
    program = Program.of(campaign, netlist, injection)
    fitting = _CHUNK_WORK / (len(netlist.gates) + 200) / max(min(typical, campaign.horizon), 1)
    size = int(min(max(2 ** int(np.log2(max(fitting, 1))), _CHUNK_TRIALS[0]), _CHUNK_TRIALS[1]))
    size = min(size, 32 * LANES) if precision else size
    numbers = range(-(-campaign.trials // size))
    # Whole chunks are the same in a longer campaign, which so reuses them; a last short one is not.
    whole, began = range(campaign.trials // size), time.perf_counter()
    work = partial(_trial_chunk, program, campaign.trials, size)
    parts = [
        (f"{program.key}-{size}", whole),
        (f"{program.key}-{size}-{campaign.trials}", numbers[len(whole) :]),
    ]

    tally: Counter[int] = Counter()
    cycles = injected = 0

    def so_far() -> Sample:
        results, counts = np.array(sorted(tally.items()), dtype=np.int64).T
        return Sample(
            results, counts, campaign.horizon, cycles, injected, time.perf_counter() - began
        )

    with task("Injecting faults") as advance:
        for chunk in (chunk for key, own in parts for chunk in workers.chunks(work, key, own)):
            tally.update(dict(zip(chunk["results"], chunk["counts"], strict=True)))
            cycles, injected = cycles + chunk["cycles"], injected + chunk["injected"]
            done, wanted = tally.total(), campaign.trials
            if precision:
                mean = mean_time(
                    replace(
                        so_far(),
                        results=np.where(so_far().results, so_far().results, campaign.horizon),
                    )
                )
                if (
                    error := max(mean.high / mean.value - 1, 1 - mean.low / mean.value)
                ) <= precision:
                    break
                wanted = min(wanted, int(done * (error / precision) ** 2))
            advance(done, wanted)
    return so_far()


class Sweep(NamedTuple):
    """`times[round, fault]` is the cycle in which a stuck-at fault showed, or 0 if it did not."""

    faults: list[StuckAt]
    times: npt.NDArray[np.int64]
    cycles: int


def sweep(campaign: Campaign, workers: Workers) -> Sweep:
    """`campaign.trials` trials of each stuck-at fault, each on inputs of its own."""
    netlist = passes.live(campaign.netlist) if campaign.fail_on == "state" else campaign.netlist
    nets = [
        n
        for n in range(len(netlist.names))
        if n not in netlist.gate_nets or netlist.gate(n).is_site
    ]
    lines = tuple(Line("hold", net, value=value) for net in nets for value in (0, 1))
    program = Program.of(campaign, netlist, FaultPlan(lines, (), {})).with_fields(sweep=len(lines))
    size = len(lines) * -(-_CHUNK_TRIALS[0] // len(lines))
    total = campaign.trials * len(lines)
    rows: list[list[int]] = []
    cycles = 0
    with task("Trying every stuck-at fault") as advance:
        work = partial(_trial_chunk, program, total, size)
        for chunk in workers.chunks(work, f"{program.key}-{total}", range(-(-total // size))):
            rows += chunk["results"]
            cycles += chunk["cycles"]
            advance(len(rows), campaign.trials)
    faults = [StuckAt(netlist.names[line.net], line.value) for line in lines]
    return Sweep(faults, np.array(rows, dtype=np.int64), cycles)


def trace(
    netlist: Netlist,
    lines: Sequence[Line],
    held: Mapping[int, int],
    words: Sequence[int],
    raised: Sequence[Sequence[int]],
) -> list[Seen]:
    """One run from reset, as `Harness.trace` makes it."""
    outputs = len(netlist.outputs)
    width = 2 * outputs + len(netlist.flops)
    inputs = bytes(bit for word in words for bit in bits(word, len(netlist.inputs)))
    strikes = bytes(own.count(line) % 2 for own in raised for line in range(len(lines)))
    out = ctypes.create_string_buffer(len(words) * width)
    load(logic_source(netlist, lines, held)).run_trace(
        ctypes.c_int64(len(words)), inputs, strikes, out
    )
    text = "".join(map(str, out.raw))
    rows = (text[start : start + width] for start in range(0, len(text), width))
    return [
        Seen(row[:outputs], row[outputs : 2 * outputs], row[2 * outputs :] or "0") for row in rows
    ]
