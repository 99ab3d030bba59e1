"""How fast `unflip bits` is, and whether other software agrees with its verdicts.

Times are of CPU, with that of any tools. UNFLIP_BITS names some of the parts, with commas between.
"""

import os
import resource
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import unflip
from tests import icestorm
from tests.bit_hunt import Hunt, against_icebox, survey_of
from unflip.commands.shared.request import open_request
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.routing import pins_for, route_design

from .common import Target

# Words of 16 bits, each added to or mixed with its neighbours, between a few pins.
_MILL = """\
module mill #(parameter WORDS = 4) (input clk, input rst, input [3:0] in, output [3:0] out);
  wire [15:0] word [0:WORDS];
  assign word[0] = {word[WORDS][11:0], in};
  assign out = word[WORDS][15:12];
  genvar n;
  for (n = 1; n <= WORDS; n = n + 1) begin : stage
    reg [15:0] held;
    wire [15:0] last = word[n - 1];
    always @(posedge clk)
      if (rst) held <= 0;
      else if (last[n % 16]) held <= held + last;
      else held <= {held[0], held[15:1]} ^ (last & {last[2:0], last[15:3]});
    assign word[n] = held;
  end
endmodule
"""
_SIZES = {
    "thousand": (60, 2000, "hx8k", {"none": 23, "tmr": 6}),
    "full": (600, None, "icebreaker", {"tmr": 26, "none": 104}),
}
_PEER_BITS = 6
_LEAST_SPEED_UP = 10_000


class Cost(NamedTuple):
    data: dict[str, Any]
    seconds: float
    megabytes: float


def _cpu() -> float:
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def _route(design: Any, options: dict[str, Any]) -> dict[str, Any]:
    with open_request("bits", design, options, hardens="always") as request:
        hardened = harden_design(request.design, request.hardening, request.environment.inputs)
        pins = pins_for(hardened, request.target, request.workspace)
        return {"logic_cells": route_design(hardened, request.target, pins).routing.logic_cells}


def _call(command: str, design: Any, options: dict[str, Any], cache: str) -> Cost:
    os.environ["UNFLIP_CACHE"] = cache
    began = _cpu()
    data = (
        _route(design, options) if command == "route" else unflip.bits(design, **options).to_json()
    )
    return Cost(data, _cpu() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def _judged(design: Any, **options: Any) -> tuple[Cost, Cost]:
    """Placing and routing, and then all of `bits` with that in the cache, each in a new process.

    The cache holds nothing else: a second run of `bits` on a small design takes half the time.
    """
    costs = []
    with tempfile.TemporaryDirectory() as cache:
        for command in ("route", "bits"):
            with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
                call = pool.submit(_call, command, design, options | {"output": "bits"}, cache)
                costs.append(call.result())
    return costs[0], costs[1]


def _speed(part: str) -> Iterator[Target]:
    seconds, megabytes, board, sizes = _SIZES[part]
    Path("mill.v").write_text(_MILL)
    cases: dict[str, tuple[str, dict[str, Any]]] = {
        f"mill of {words} words, {scheme}": (
            "mill.v",
            {"scheme": scheme, "parameter": {"WORDS": words}},
        )
        for scheme, words in sizes.items()
    }
    for name, (design, options) in cases.items():
        built, cost = _judged(design, board=board, placement="nextpnr", **options)
        data = cost.data
        unsettled = data["unknown"] - sum(
            own["unknown"]
            for effect, own in data["effects"].items()
            if effect in ("undocumented", "pad", "RAM", "hard block")
        )
        yield Target(
            f"{name} on {board} is judged in {seconds} s",
            f"{data['luts']:,} LUTs in {built.data['logic_cells']:,} cells: {cost.seconds:.1f} s "
            f"and {cost.megabytes:.0f} MB; {data['touching']:,} "
            f"bits touch it, {data['harmful']:,} are harmful and {data['unknown']:,} unknown, of "
            f"which {unsettled:,} are modelled",
            cost.seconds <= seconds and cost.megabytes <= (megabytes or cost.megabytes),
        )


def _peer() -> Iterator[Target]:
    """The peer gets one short run for each bit, and we are timed on the whole command."""
    design, options = (
        "example:uart_rx.v",
        {"scheme": "tmr", "board": "hx8k", "placement": "nextpnr"},
    )
    _, cost = _judged(design, **options)
    survey = survey_of(design, **options)
    # The peer ignores column buffers and is no judge of bridges or of undriven wires.
    effects = ("LUT", "reselect", "open", "flip-flop")
    groups: dict[str, list[int]] = {"harmful": [], "harmless": []}
    for bit, flip, verdict in survey.bits:
        if verdict in groups and flip.effect in effects:
            groups[verdict].append(bit)
    bits = [bit for own in groups.values() for bit in Random(0).sample(own, _PEER_BITS // 2)]
    began = _cpu()
    with tempfile.TemporaryDirectory() as folder:
        agreed = sum(against_icebox(survey, bit, Path(folder)) for bit in bits)
    peer = (_cpu() - began) / len(bits)
    yield Target("icebox_vlog with Icarus agrees", f"{agreed} of {len(bits)}", agreed == len(bits))
    speed_up = cost.data["touching"] / cost.seconds * peer
    yield Target(
        f"on uart_rx under tmr, {_LEAST_SPEED_UP:,} times as many bits a second as that",
        f"{cost.data['touching']:,} bits in {cost.seconds:.2f} s, against {peer:.1f} s for one: "
        f"{speed_up:,.0f} times",
        speed_up >= _LEAST_SPEED_UP,
    )


def _hunt() -> Iterator[Target]:
    cases: list[tuple[str, dict[str, Any]]] = [
        ("example:traffic.kiss2", {"scheme": "tmr", "board": "hx8k"}),
        ("example:traffic.kiss2", {"scheme": "hamming", "board": "icebreaker"}),
        ("example:traffic.kiss2", {"scheme": "tmr", "copy_pins": True, "board": "hx8k"}),
        ("example:uart_rx.v", {"scheme": "none", "board": "icebreaker"}),
    ]
    harmful = harmless = wrong = 0
    for design, options in cases:
        tried, false = Hunt(survey_of(design, **options), 24).check(10)
        print(design, options, dict(tried), false)
        harmful, harmless = harmful + tried["harmful"], harmless + tried["harmless"]
        wrong += len(false)
    yield Target(
        "a simulator of IceStorm's text database contradicts no verdict",
        f"{wrong} of {harmless:,} harmless and {harmful:,} harmful bits and pairs",
        wrong == 0,
    )


def measure() -> Iterator[Target]:
    parts = os.environ.get("UNFLIP_BITS", "thousand,full,peer,hunt").split(",")
    for part in (part for part in _SIZES if part in parts):
        yield from _speed(part)
    if not icestorm.DATABASES.is_dir():
        yield Target("the peers", "apt install fpga-icestorm fpga-icestorm-chipdb", False)
        return
    if "peer" in parts:
        yield from _peer()
    if "hunt" in parts:
        yield from _hunt()
