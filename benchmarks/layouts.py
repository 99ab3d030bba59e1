"""The harmful configuration bits of an HX8K: plain, with the copies apart, and with a pin for each.

The machines are the first ten of every second one, by name, of the corpus's tables that have at
most 30 port bits and 100 rows, and whose outputs depend on their state.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

from unflip.commands.shared.request import open_request
from unflip.flow.configuration.survey import Survey
from unflip.flow.configuration.verdicts import Judgement
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.implement import implement
from unflip.flow.implementation.routing import pins_for, route_design
from unflip.rtl_gen.bitstream.circuit import UNDRIVEN
from unflip.rtl_gen.bitstream.flips import ITSELF, How

from .common import CORPUS, Target
from .real_designs import RTL, install

MACHINES = ("bbsse", "beecount", "dk14", "dk17", "ex2", "ex5", "lion", "mc", "pma", "s510")
FEWER, SPEED = 6, 0.85

_SERV = RTL / "pythondata_cpu_serv" / "verilog"
# Three arrays of servant's usual 8 kB would not fit.
_SERVANT = {
    "library": [str(_SERV / "servant"), str(_SERV / "rtl")],
    "parameter": {"memfile": f'"{_SERV / "sw" / "blinky.hex"}"', "memsize": "2048"},
}


class Judged(NamedTuple):
    """`two_way` counts the harmless bridges that might fail if a bridge spoilt both of its nets."""

    harmful: int
    unknown: int
    two_way: int
    mhz: float
    placement: str
    kinds: Counter[str]

    @property
    def weak(self) -> int:
        return self.harmful + self.unknown

    def __str__(self) -> str:
        return f"{self.harmful} harmful and {self.unknown} unknown at {self.mhz:.0f} MHz"


def two_way_bridges(judgement: Judgement) -> int:
    """By the proof of `unflip bits`, which shares nothing with the router."""
    count = 0
    for bit, flip in judgement.flips.touching.items():
        if flip.change.how == How.FIGHT and judgement.verdict(bit) == "harmless":
            spoilt = [(node, ITSELF) for node in flip.change.sources if node > UNDRIVEN]
            count += len(spoilt) == 2 and judgement.containment.spread(spoilt) is None
    return count


def judged(design: Path | str, **options: Any) -> Judged:
    with open_request("bits", design, {"board": "hx8k", **options}, hardens="always") as request:
        hardened = harden_design(request.design, request.hardening)
        built = implement(hardened, request.target, request.workspace, for_bits=True)
        assert built.proof.proved
        survey = Survey(built, request.target.seed, request.workspace)
    verdicts = Counter(verdict for _, _, verdict in survey.bits)
    return Judged(
        verdicts["harmful"],
        verdicts["unknown"] + survey.judgement.extra_bits,
        two_way_bridges(survey.judgement) if hardened.copies else 0,
        survey.routed.routing.fmax_mhz or 0,
        survey.routed.placement,
        Counter(flip.effect for _, flip, verdict in survey.bits if verdict == "unknown"),
    )


def stock_mhz(design: Path | str, **options: Any) -> float:
    """Of ordinary tmr, as nextpnr lays it out."""
    options |= {"board": "hx8k", "scheme": "tmr", "placement": "nextpnr"}
    with open_request("bits", design, options, hardens="always") as request:
        hardened = harden_design(request.design, request.hardening)
        pins = pins_for(hardened, request.target, request.workspace)
        return route_design(hardened, request.target, pins).routing.fmax_mhz or 0


def with_copy_pins(
    name: str, design: Path | str, ordinary: float, **options: Any
) -> Iterator[Target]:
    own = judged(design, copy_pins=True, **options)
    kinds = ", ".join(f"{count} {kind}" for kind, count in own.kinds.most_common())
    yield Target(
        f"{name}, with a pin for each copy, has no harmful bit, at {SPEED} of tmr's Fmax",
        f"{own} ({own.mhz / ordinary:.2f}); unknown: {kinds}",
        not own.harmful and own.mhz >= SPEED * ordinary,
    )
    what = f"{name}, with a pin for each copy, has none if a bridge spoils both nets"
    yield Target(what, f"{own.two_way} not proved harmless", not own.two_way)


def fewer(name: str, harmful: float, weak: float) -> Iterator[Target]:
    what = f"{name}: {FEWER} times fewer bits than the plain design"
    yield Target(f"{what} that are harmful", f"{harmful:.1f}", harmful >= FEWER)
    yield Target(f"{what} that are harmful or unknown", f"{weak:.1f}", weak >= FEWER)


def measure() -> Iterator[Target]:
    designs: dict[str, Path | str] = {
        "uart_rx": "example:uart_rx.v",
        "traffic": "example:traffic.kiss2",
        **{name: CORPUS / "kiss2" / f"{name}.kiss2" for name in MACHINES},
    }
    gains = []
    for name, design in designs.items():
        plain, apart = judged(design, scheme="none"), judged(design, scheme="tmr")
        stock = stock_mhz(design)
        yield Target(f"{name}, plain", str(plain))
        speed = f"{apart.mhz / stock:.2f} of nextpnr's"
        yield Target(f"{name}, tmr", f"{apart} ({speed}), placement {apart.placement}")
        gain = plain.harmful / apart.harmful, plain.weak / apart.weak
        if name in MACHINES:
            gains.append(gain)
        else:
            rival = judged(design, scheme="tmr", placement="nextpnr")
            yield Target(f"{name}, tmr as nextpnr lays it out", str(rival))
            yield from fewer(name, *gain)
        # The rival is the faster of the two layouts.
        yield from with_copy_pins(name, design, max(stock, apart.mhz))
    yield from fewer("ten machines", *map(geometric_mean, zip(*gains, strict=True)))
    yield from serv()


def serv() -> Iterator[Target]:
    install()
    servant = _SERV / "servant" / "servant.v"
    return with_copy_pins("servant", servant, stock_mhz(servant, **_SERVANT), **_SERVANT)
