"""The fate of every upset under a workload, against brute force."""

import random
import re
import stat
from pathlib import Path

import pytest

import unflip
from unflip.cocotb_tests.native import compiler
from unflip.cocotb_tests.workload import campaigns, program

from .. import workload_oracle as oracle
from ..samples import circuit_of, random_bench, random_kiss2

WATCH = {"valid": "out_valid", "detected_by": "out_error", "memory_scheme": "none"}


def counts(design, workload, **options):
    result = unflip.inject(design, workload=workload, all_upsets=True, jobs=1, **options)
    assert result.method == "exact"
    return {
        re.sub(r"m\.read\d|held", "m.read", name): {key: site[key] for key in oracle.KEYS}
        for name, site in result.sites.items()
    }


def total(sites, key):
    return sum(site[key] for site in sites.values())


@pytest.mark.slow
def test_random_netlists():
    seen = dict.fromkeys(("failed", "latent", "masked"), 0)
    for seed in range(8):
        design = random_bench(seed, inputs=3, flops=3 + 2 * seed, gates=10 + 4 * seed, outputs=1)
        machine = oracle.Gates(circuit_of(design, scheme="none"))
        words, path = machine.workload(seed, [1, 2, 33, 100][seed % 4], ones=0.2)
        sites = counts(design, path)
        assert sites == oracle.all_upsets(machine, words)
        seen = {key: count + total(sites, key) for key, count in seen.items()}
    assert min(seen.values()) > 100


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "none"},
        {"scheme": "hamming"},
        {"scheme": "detect"},
        {"scheme": "tmr", "alarm": True},
    ],
    ids=lambda options: options["scheme"],
)
def test_a_table_under_each_kind_of_scheme(options):
    design = random_kiss2(3)
    machine = oracle.Gates(circuit_of(design, **options))
    words, path = machine.workload(0, 60)
    assert counts(design, path, **options) == oracle.all_upsets(machine, words)


@pytest.mark.parametrize(("seed", "width", "cycles"), [(0, 4, 90), (1, 4, 90), (2, 39, 24)])
@pytest.mark.slow
def test_random_circuits_with_memories(seed, width, cycles):
    machine = oracle.Computer(seed, width)
    words, path = machine.workload(seed, cycles)
    sites = counts(machine.path, path, **WATCH)
    assert sites == oracle.all_upsets(machine, words)
    assert all(total(sites, key) for key in ("failed", "latent", "masked"))
    assert total(sites, "detected_failed") or width > 4


def _shift_register(length):
    """More flip-flops than lanes. They shift on `a`, and the last shows on `b`."""
    lines = ["INPUT(a)", "INPUT(b)", "OUTPUT(y)", "n = NOT(a)", f"y = AND(b, q{length - 1})"]
    for i in range(length):
        lines += [f"s{i} = AND(a, {f'q{i - 1}' if i else 'b'})", f"h{i} = AND(n, q{i})"]
        lines += [f"d{i} = OR(s{i}, h{i})", f"q{i} = DFF(d{i})"]
    Path("shift.bench").write_text("\n".join(lines) + "\n")
    return "shift.bench"


def _shifted_fates(length, words):
    """An upset is at the end after so many shifts, and leaves with the next."""
    expected = {}
    ahead = dict.fromkeys(range(length), "latent")
    tallies = [dict.fromkeys(oracle.KEYS, 0) for _ in range(length)]
    for a, b in reversed(words):
        for place, tally in enumerate(tallies):
            tally["upsets"] += 1
            tally[ahead[place]] += 1
        ahead = {place: ahead.get(place + a, "masked") for place in range(length)}
        if b:
            ahead[length - 1] = "failed"
    for place, tally in enumerate(tallies):
        expected[f"q{place}"] = tally
    return expected


@pytest.mark.slow
def test_a_long_workload_and_more_flip_flops_than_lanes(monkeypatch):
    rng = random.Random(0)
    words = [(int(rng.random() < 0.2), int(rng.random() < 0.1)) for _ in range(4500)]
    path, expected = oracle.write_csv("long.csv", "ab", words), _shifted_fates(530, words)
    assert counts(_shift_register(530), path) == expected
    monkeypatch.setattr(campaigns, "_UPSETS_IN_A_CHUNK", 1 << 20)
    assert counts(_shift_register(530), path) == expected


@pytest.fixture(params=["as it is", "-mno-avx512f", "-mno-avx"])
def vector_unit(request, monkeypatch):
    """Without AVX, the engine takes the code that it has for ARM."""
    caches = (compiler._target, program._library, program._logic)
    if request.param != "as it is":
        if "__AVX__" not in compiler._target()[1]:
            pytest.skip("this machine has only the one vector unit")
        wrapper = Path("cc").absolute()
        wrapper.write_text(f'#!/bin/sh\nexec cc "$@" {request.param}\n')
        wrapper.chmod(stat.S_IRWXU)
        monkeypatch.setenv("UNFLIP_CC", str(wrapper))
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.slow
def test_faults_that_outlast_blocks_on_each_vector_unit(vector_unit, monkeypatch):
    machine = oracle.Computer(1)
    busy, _ = machine.workload(5, 50)
    # Nothing is enabled in the pause, so the machine's state stands still through it.
    pause = [0] * 4070
    words = busy[:25] + pause + busy[25:]
    path = oracle.write_csv("paused.csv", ["x"], [[f"{word:012b}"] for word in words])
    with_one, with_none = (
        oracle.all_upsets(machine, busy[:25] + pause[:length] + busy[25:]) for length in (1, 0)
    )
    expected = {
        name: {
            key: count + len(pause) * (with_one[name][key] - count) for key, count in own.items()
        }
        for name, own in with_none.items()
    }
    assert counts(machine.path, path, **WATCH) == expected
    # A job whose cases do not fit is halved until they do.
    monkeypatch.setattr(program, "_MOST_BYTES", 40_000)
    assert counts(machine.path, path, **WATCH) == expected
