"""Upsets classified a second under a real program, against Verilator, on one core each.

Our seconds take in reading the design and compiling, from an empty cache. The peer's take in
neither its build nor its golden run. It is timed on a random sample from the flip-flops and from
each memory, and those times are weighed as the campaign's upsets are.
"""

import os
import stat
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unflip.cocotb_tests.native.workers import Workers
from unflip.cocotb_tests.workload.campaigns import Listed, classify
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import under_workload
from unflip.config.settings import Sampling
from unflip.flow.workloads.all_upsets import classify_upsets, count_all, draw
from unflip.flow.workloads.sites import Place, places_of
from unflip.flow.workloads.workload import Workload
from unflip.flow.workspace import Workspace

from . import pico_system
from .common import Target, cold
from .real_designs import DESIGNS, RealDesign, install, load
from .upset_peer import Peer

_TARGET = 30
_FLIP_FLOPS = "flip-flops"
_FLOP_SAMPLE = 1 << 17
_UNITS = {"AVX-512": "", "AVX2": "-mno-avx512f"}


class _Subject(NamedTuple):
    """The peer takes `peer_sample` upsets in flip-flops, and a quarter of that in each memory."""

    design: RealDesign
    cycles: int
    read_registers: dict[str, str]
    peer_sample: int
    exhaustive: bool


class _Campaign(NamedTuple):
    """`upsets` are counted by group: the flip-flops, and each memory."""

    name: str
    upsets: Counter[str]
    seconds: float


def _subjects() -> dict[str, _Subject]:
    real = {design.name: design for design in DESIGNS}
    system = Path(f"{pico_system.TOP}.v").resolve()
    system.write_text(pico_system.verilog())
    core = real["picorv32"].arguments.split()[0]
    pico = RealDesign("picorv32", f"{system} {core} --top {pico_system.TOP}")
    picos = {"ram.read0": "fetched"}
    servants = {"ram.mem.read0": "ram.o_wb_rdt", "cpu.rf_ram.memory.read0": "cpu.rf_ram.rdata"}
    return {
        "picorv32": _Subject(pico, 30_000, picos, 8000, exhaustive=False),
        "picorv32, 7,000 cycles": _Subject(pico, 7000, picos, 8000, exhaustive=True),
        "servant": _Subject(real["servant"], 600_000, servants, 800, exhaustive=False),
    }


def _seconds() -> float:
    """Of CPU, with those of the tools that have run."""
    return sum(os.times()[:4])


def _group(place: Place) -> str:
    return place.name if place.kind == "memory" else _FLIP_FLOPS


@contextmanager
def _opened(subject: _Subject) -> Iterator[Workload]:
    options = {"workload": subject.cycles}
    with open_request("inject", load(subject.design), options, hardens="never") as request:
        yield under_workload(request)


def _campaigns(subject: _Subject, flag: str) -> tuple[float, list[_Campaign]]:
    """The seconds that come before any campaign, and each campaign with those."""
    with cold() as folder:
        compiler = Path(folder).with_name("cc")
        compiler.write_text(f'#!/bin/sh\nexec cc "$@" {flag}\n')
        compiler.chmod(stat.S_IRWXU)
        os.environ["UNFLIP_CC"] = str(compiler)
        began = _seconds()
        with _opened(subject) as workload:
            next(workload.program.golden_outputs())
            setup = _seconds() - began
            return setup, [
                own._replace(seconds=own.seconds + setup) for own in _run(subject, workload)
            ]


def _run(subject: _Subject, workload: Workload) -> Iterator[_Campaign]:
    places, began = places_of(workload), _seconds()
    flops = [place for place in places if place.kind != "memory"]
    if subject.exhaustive:
        every = Counter({_FLIP_FLOPS: int(count_all(workload, flops, Workers(1)).sum())})
        yield _Campaign("flip-flops alone, every upset", every, _seconds() - began)
        return
    sampling = Sampling(precision=0.02, until_precise=True, jobs=1)
    sites, upsets = classify_upsets(workload, sampling, Workspace(Path())).sites, Counter[str]()
    for place in places:
        upsets[_group(place)] += sites[place.name]["upsets"]
    yield _Campaign("all bits, sampled to 2%", upsets, _seconds() - began)

    began = _seconds()
    sample = draw(
        workload, flops, [_FLOP_SAMPLE // len(flops)] * len(flops), np.random.default_rng(0)
    )
    count = len(classify(workload.program, sample, Workers(1)).fates)
    yield _Campaign("flip-flops alone, sampled", Counter({_FLIP_FLOPS: count}), _seconds() - began)


def _sample(
    places: Sequence[Place], group: str, size: int, cycles: int
) -> list[tuple[int, int, int]]:
    rng = np.random.default_rng(1)
    numbers = rng.choice([n for n, place in enumerate(places) if _group(place) == group], size)
    return [
        (int(rng.integers(1, cycles + 1)), number, int(rng.integers(places[number].bits)))
        for number in numbers.tolist()
    ]


def _time_peer(name: str, subject: _Subject, each: dict[str, float]) -> Iterator[Target]:
    """`each` is given the peer's seconds for an upset in each group."""
    with _opened(subject) as workload, tempfile.TemporaryDirectory() as folder:
        places, program = places_of(workload), workload.program
        if name == "picorv32":
            shown = np.concatenate([values for values, _ in program.golden_outputs()])
            sent = [int("".join(map(str, row[1:])), 2) for row in shown[shown[:, 0] == 1]]
            is_right = all(map(int.__eq__, sent, pico_system.expected_outputs()))
            yield Target(
                "picorv32 gives its program's results",
                f"{len(sent)} words",
                len(sent) > 1 and is_right,
            )
        peer = Peer(workload, places, subject.read_registers, Path(folder))
        for group in dict.fromkeys(map(_group, places)):
            size = subject.peer_sample // (1 if group == _FLIP_FLOPS else 4)
            upsets = _sample(places, group, size, subject.cycles)
            theirs = peer.run(upsets)
            each[group] = theirs.seconds / size
            bits = [
                places[number].state_bits(program, np.array([bit])) for _, number, bit in upsets
            ]
            ours = classify(program, Listed(np.array(upsets)[:, 0], np.array(bits)), Workers(1))
            same = (ours.fates == theirs.fates.fates) & (ours.failed_in == theirs.fates.failed_in)
            masked, latent, failed = np.bincount(ours.fates, minlength=3)
            yield Target(
                f"{name}, {group}: Verilator's outcomes and cycles of failure are ours",
                f"{same.sum():,} of {size:,} ({failed} failed, {latent} latent, {masked} masked), "
                f"at {1 / each[group]:,.0f} upsets and {theirs.cycles / theirs.seconds:.2g} cycles "
                "a second",
                bool(same.all()),
            )


def measure() -> Iterator[Target]:
    install()
    has_avx512 = "avx512f" in Path("/proc/cpuinfo").read_text()
    for name, subject in _subjects().items():
        each: dict[str, float] = {}
        yield from _time_peer(name, subject, each)
        for unit, flag in _UNITS.items() if has_avx512 else [("this vector unit", "")]:
            with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
                setup, campaigns = pool.submit(_campaigns, subject, flag).result()
            for title, upsets, seconds in campaigns:
                count = upsets.total()
                ratio = sum(each[group] * own for group, own in upsets.items()) / seconds
                yield Target(
                    f"{name}, {unit}, {title}: {_TARGET} times Verilator",
                    f"{ratio:,.0f} times: {count:,} upsets in {seconds:.1f} s, of which "
                    f"{setup:.1f} s to read and compile; {count / seconds:,.0f} a second",
                    ratio >= _TARGET,
                )
