"""Hunting for a false "proved": hardened netlists, damaged at random, against brute force."""

from collections import Counter
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import unflip
from unflip.commands.shared.request import open_request
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.implement import implement_unchecked
from unflip.rtl_gen.schemes import SCHEMES

from .common import Target
from .damage.brute_force import Promise, flaw
from .damage.circuit import Circuit, from_json, to_blif, to_json, to_verilog
from .damage.designs import STYLES, Design, random_design
from .damage.harms import HARMS

DESIGNS, CASES_EACH = 100, 10

# Yosys takes a second to read Verilog, and the other formats take none.
_VERILOG_SHARE = 0.05

_PROMISES = {
    "none": Promise(),
    "element": Promise(),
    "tmr": Promise(upsets=True, gate_errors=True),
    "hamming": Promise(upsets=True, gate_errors=True),
    "local": Promise(upsets=True),
    "correct": Promise(upsets=True),
    "detect": Promise(upsets=True, detects=True),
}


class Case(NamedTuple):
    """A damaged netlist, the proof's verdict, and the flaw that brute force found, if any."""

    label: str
    scheme: str
    harms: list[str]
    proved: bool
    flaw: str | None


def _options(rng: Random, style: str, number: int) -> dict[str, Any]:
    # The schemes that cover gates have the most to lose, so they come twice.
    turns = [*SCHEMES, "tmr", "hamming"]
    scheme = turns[number % len(turns)]
    options: dict[str, Any] = {"scheme": scheme}
    if style == "table":
        options["search"] = 0
    if scheme not in ("none", "detect") and rng.random() < 0.5:
        options["alarm"] = True
    # One state register cannot stand for flip-flops of which only some are reset at once.
    by_register = scheme == "hamming" and style == "active low"
    if by_register or (scheme != "none" and style != "table" and rng.random() < 0.25):
        options["exclude"] = ["r0"]
    return options


def _hardened(number: int) -> tuple[Design, dict[str, Any], Circuit]:
    rng = Random(f"design {number}")
    style = STYLES[number % len(STYLES)]
    design, options = random_design(rng, style), _options(rng, style, number)
    Path(design.file).write_text(design.text, "utf-8")
    unflip.convert(design.file, to="hardened.json", **options)
    return design, options, from_json(Path("hardened.json").read_text("utf-8"))


def _write(circuit: Circuit, rng: Random) -> Path:
    if rng.random() < _VERILOG_SHARE:
        path, text = Path("damaged.v"), to_verilog(circuit)
    elif rng.random() < 0.4 and not any(flop.clear for flop in circuit.flops.values()):
        path, text = Path("damaged.blif"), to_blif(circuit)
    else:
        path, text = Path("damaged.json"), to_json(circuit)
    path.write_text(text, "utf-8")
    return path


def _verdict(design: Design, path: Path, options: dict[str, Any]) -> tuple[bool, set[str]]:
    """What `prove --netlist` says, and its `unprotected`. No counter-example is replayed."""
    try:
        with open_request("prove", design.file, {**options, "netlist": path}, "always") as request:
            hardened = harden_design(request.design, request.hardening)
            proof = implement_unchecked(hardened, request.target, request.workspace).proof
    except unflip.UnflipError:
        return False, set()
    return proof.proved, set(proof.unprotected)


def _gates_called(circuit: Circuit, names: set[str]) -> set[str]:
    """A gate that drives an output goes by that output's name."""
    gates = {net for net in circuit.gates if circuit.name(net) in names}
    return gates | {nets[0] for port, nets in circuit.outputs.items() if port in names}


def hunt(numbers: range, cases_each: int) -> Iterator[Case]:
    """For each design, its hardened netlist intact, and then damaged in so many ways.

    The files are written in the working directory.
    """
    for number in numbers:
        design, options, intact = _hardened(number)
        promise = _PROMISES[options["scheme"]]
        if options["scheme"] == "hamming" and "exclude" in options:
            # Coding chosen registers leaves the output logic shared.
            promise = Promise(upsets=True)
        voters: set[str] = set()
        for case in range(cases_each + 1):
            rng = Random(f"damage {number} {case}")
            circuit = deepcopy(intact)
            harms = rng.sample(list(HARMS), rng.choice((1, 1, 2))) if case else []
            for harm in harms:
                HARMS[harm](circuit, rng)
            path = _write(circuit, rng)
            proved, unprotected = _verdict(design, path, options)
            spared = _gates_called(circuit, unprotected)
            if not case:
                voters = spared
            # A failed proof lists its culprits too, so it is judged by what was spared before.
            found = flaw(design, intact, circuit, promise, spared if proved else voters)
            label = f"design {number}, case {case}: {options}, {harms}, {path.name}"
            yield Case(label, options["scheme"], harms, proved, found)


def measure() -> Iterator[Target]:
    cases = list(hunt(range(DESIGNS), CASES_EACH))
    intact = [case for case in cases if not case.harms]
    damaged = [case for case in cases if case.harms]
    false = [case for case in damaged if case.proved and case.flaw]
    for case in false:
        print(f"{case.label} is proved, but has {case.flaw}")
    for case in intact:
        if case.flaw or not case.proved:
            print(f"{case.label} is intact; proved: {case.proved}; flaw: {case.flaw}")
    for harm in HARMS:
        own = [case for case in damaged if harm in case.harms]
        flawed, proved = sum(bool(case.flaw) for case in own), sum(case.proved for case in own)
        print(f"{harm}: {len(own)} cases, {flawed} flawed, {proved} proved")
    print("by scheme:", dict(Counter(case.scheme for case in damaged)))
    print("by flaw:", dict(Counter(case.flaw for case in damaged if case.flaw)))

    sound = sum(case.proved and not case.flaw for case in intact)
    yield Target(
        "every intact netlist is proved, and has no flaw",
        f"{sound} of {len(intact)}",
        sound == len(intact),
    )
    flawed = sum(bool(case.flaw) for case in damaged)
    yield Target(
        f"no false proof among {len(damaged):,} damaged netlists",
        f"{len(false)}, of {flawed} in which brute force finds a flaw",
        not false,
    )
    proved = sum(case.proved and not case.flaw for case in damaged)
    yield Target(
        "a tenth or more are harmless and proved, so the hunt is not vacuous",
        f"{proved} proved, of {len(damaged) - flawed} with no flaw",
        10 * proved >= len(damaged),
    )
