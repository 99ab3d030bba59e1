"""Fault models. Every rate is a probability per site and per cycle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from .host.errors import BadInput, suggest
from .netlist import Kind, Netlist

FailOn = Literal["output", "state"]

Rate = float | tuple[float, ...]
"""One probability, or one for each pattern of a site's inputs, from all 0 up to all 1."""

# Products of several rates must stay well within the range of a double.
MIN_RATE = 1e-30
# The name for all flip-flops in `site_rates`, as in a .bench file.
FLOP_TYPE = "DFF"
# The exact chain of upsets has eight bits for the flips that a burst has yet to deliver.
_WIDEST_BURST = 8


def check_probability(what: str, value: float) -> None:
    if not 0 <= value <= 1:
        raise BadInput(f"{what} is {value}, which is no probability; give one from 0 to 1")
    if 0 < value < MIN_RATE:
        raise BadInput(f"{what} is {value}, which is too small; give 0, or {MIN_RATE} or more")


def check_bursts(bursts: Mapping[int, float], where: str = "") -> None:
    """`where` follows the word "upsets" in a message."""
    for width, rate in bursts.items():
        check_probability(f"the rate of {width}-bit upsets{where}", rate)
        if not 2 <= width <= _WIDEST_BURST:
            raise BadInput(
                f"an upset cannot hit {width} neighbouring bits; give 2 to {_WIDEST_BURST}"
            )


def peak(rate: Rate) -> float:
    """The largest probability in a rate."""
    return max(rate) if isinstance(rate, tuple) else rate


def real_flops(netlist: Netlist) -> list[int]:
    """The nets of the flip-flops that faults can strike: all but the ideal ones."""
    return [net for net in netlist.flop_nets if not netlist.flop(net).ideal]


def net_to_hold(netlist: Netlist, name: str) -> int:
    """The net that a stuck-at fault of this name holds.

    A flip-flop whose first value depends on the inputs is read through a gate that also reads an
    ideal flip-flop (see `power_up`). Holding that gate makes the fault act in cycle 1 too.
    """
    net = netlist.find(name)
    if net in netlist.flop_nets and netlist.flops[-1].ideal:
        if netlist.flop(net).ideal:
            raise BadInput(
                f"{name} only models the reset or a clock, so it cannot be stuck; name another net"
            )
        for reader, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
            if gate.fanin[:2] == (net, netlist.flop_nets[-1]):
                return reader
    return net


@dataclass(frozen=True)
class StuckAt:
    """A whole net held at 0 or 1."""

    net: str
    value: int

    def __post_init__(self) -> None:
        if self.value not in (0, 1):
            raise BadInput(f"{self.net} cannot be stuck at {self.value}; give 0 or 1")

    @classmethod
    def parse(cls, text: str) -> "StuckAt":
        net, _, value = text.rpartition("/")
        if not net or value not in ("0", "1"):
            raise BadInput(f"{text!r} is no stuck-at fault; write NET/0 or NET/1")
        return cls(net, int(value))

    def on_copies(self, copies: Mapping[str, Sequence[str]]) -> list["StuckAt"]:
        """The faults that make up this one, where several nets may stand for one."""
        return [StuckAt(name, self.value) for name in copies.get(self.net, [self.net])]

    def __str__(self) -> str:
        return f"{self.net}/{self.value}"


@dataclass(frozen=True)
class TableFlip:
    """One bit of a gate's truth table inverted, as by an upset in a LUT."""

    net: str
    entry: int

    def __str__(self) -> str:
        return f"{self.net}@{self.entry}"


@dataclass(frozen=True)
class Intermittent:
    """A fault that, in each cycle, may `appear` if it is absent and `vanish` if it is present."""

    fault: StuckAt | TableFlip
    appear: float
    vanish: float = 0.0

    def __post_init__(self) -> None:
        check_probability(f"the probability that {self.fault} appears", self.appear)
        check_probability(f"the probability that {self.fault} goes", self.vanish)


@dataclass(frozen=True)
class Diodes:
    """Chung 6.2: each input of an AND, OR, NAND or NOR gate is a diode that can err.

    It reads a 0 as 1 with probability `short`, and a 1 as 0 with probability `open`. A gate that
    drives an output has `last` diodes on each input: in series for OR, in parallel for AND.
    """

    short: float
    open: float
    last: int = 1

    def __post_init__(self) -> None:
        check_probability("the probability that a diode wrongly conducts", self.short)
        check_probability("the probability that a diode wrongly blocks", self.open)
        if not 1 <= self.last <= 5:
            raise BadInput(f"a last gate cannot have {self.last} diodes an input; give 1 to 5")


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What can go wrong. All of it happens independently.

    Attributes:
        upset_rate: A flip-flop loads the wrong value.
        gate_error: A gate drives the wrong value to all its readers.
        site_rates: Rates that override those two, by gate type (`AND`, `DFF`) or, above that, by
            net name. A flip-flop's two patterns are its 0-to-1 and its 1-to-0 rate.
        bursts: For a width, the rate at which each run of that many neighbouring flip-flops
            flips together. See `burst_sites`.
        diodes: Errors at the gates' inputs.
        stuck: Faults that are present from cycle 1.
        intermittent: Faults that come and go (Volovnik 1968). Where several hold one net, the
            last one listed wins, and any of them over one in `stuck`.
        from_first_cycle: Whether those can already act in cycle 1, and not only from cycle 2.
    """

    upset_rate: float = 0.0
    gate_error: float = 0.0
    site_rates: Mapping[str, Rate] = field(default_factory=dict)
    bursts: Mapping[int, float] = field(default_factory=dict)
    diodes: Diodes | None = None
    stuck: tuple[StuckAt, ...] = ()
    intermittent: tuple[Intermittent, ...] = ()
    from_first_cycle: bool = False

    def __post_init__(self) -> None:
        check_probability("the upset rate", self.upset_rate)
        check_probability("the gate error rate", self.gate_error)
        for site, rate in self.site_rates.items():
            for value in rate if isinstance(rate, tuple) else [rate]:
                check_probability(f"the rate of {site}", value)
        check_bursts(self.bursts)

    @property
    def peak_rate(self) -> float:
        """The highest rate at which any fault strikes."""
        rates = [self.upset_rate, self.gate_error, *self.bursts.values()]
        rates += [peak(rate) for rate in self.site_rates.values()]
        rates += [fault.appear for fault in self.intermittent]
        return max(rates + ([self.diodes.short, self.diodes.open] if self.diodes else []))

    @property
    def has_transients(self) -> bool:
        """Whether any fault strikes afresh in each cycle."""
        return replace(self, intermittent=()).peak_rate > 0

    def within(self, netlist: Netlist, part: Netlist) -> "Faults":
        """Those of a design's faults that fall in a part of it. Unknown names are refused."""
        self._named(netlist)
        self.held_nets(netlist)
        for item in self.intermittent:
            netlist.find(item.fault.net)
        gone = {name for name in self.site_rates if netlist.has_net(name) != part.has_net(name)}
        return replace(
            self,
            site_rates={name: rate for name, rate in self.site_rates.items() if name not in gone},
            stuck=tuple(fault for fault in self.stuck if part.has_net(fault.net)),
        )

    def scaled(self, factor: float) -> "Faults":
        """The same faults, striking `factor` times as often."""

        def scale(rate: Rate) -> Rate:
            return tuple(r * factor for r in rate) if isinstance(rate, tuple) else rate * factor

        diodes = self.diodes
        return replace(
            self,
            upset_rate=self.upset_rate * factor,
            gate_error=self.gate_error * factor,
            site_rates={site: scale(rate) for site, rate in self.site_rates.items()},
            bursts={width: rate * factor for width, rate in self.bursts.items()},
            diodes=diodes and Diodes(diodes.short * factor, diodes.open * factor, diodes.last),
            intermittent=tuple(replace(f, appear=f.appear * factor) for f in self.intermittent),
        )

    @property
    def usual_upset_rate(self) -> float:
        """That of a flip-flop which has none of its own, and the higher if it has two."""
        return peak(self.site_rates.get(FLOP_TYPE, self.upset_rate))

    def flop_rates(self, netlist: Netlist) -> list[tuple[float, float]]:
        """Each flip-flop's probability to load 1 for 0, and 0 for 1."""
        named = self._named(netlist)
        default = self.site_rates.get(FLOP_TYPE, self.upset_rate)
        rates = [
            0.0 if flop.ideal else _fit(netlist, net, named.get(net, default), 1)
            for net, flop in zip(netlist.flop_nets, netlist.flops, strict=True)
        ]
        return [(r[0], r[1]) if isinstance(r, tuple) else (r, r) for r in rates]

    def burst_sites(self, netlist: Netlist) -> list[tuple[float, tuple[int, ...]]]:
        """Each burst that can strike: its rate, and the nets of the flip-flops that it flips.

        A burst that is wider than the design flips all of it.
        """
        flops = real_flops(netlist)
        sites = []
        for width, rate in self.bursts.items():
            size = min(width, len(flops))
            if rate and size:
                for first in range(len(flops) - size + 1):
                    sites.append((rate, tuple(flops[first : first + size])))
        return sites

    def gate_rates(self, netlist: Netlist) -> dict[int, Rate]:
        """The rate of each gate that can err, by its net."""
        if not self.site_rates and not peak(self.gate_error):
            return {}
        named = self._named(netlist)
        rates = {}
        for net, gate in zip(netlist.gate_nets, netlist.gates, strict=True):
            rate = named.get(net, self.site_rates.get(gate.kind.name, self.gate_error))
            if gate.is_site and peak(rate):
                rates[net] = _fit(netlist, net, rate, len(gate.fanin))
        return rates

    def held_nets(self, netlist: Netlist) -> dict[int, int]:
        """The value of each net that is stuck from cycle 1."""
        held: dict[int, int] = {}
        for fault in self.stuck:
            if held.setdefault(net_to_hold(netlist, fault.net), fault.value) != fault.value:
                raise BadInput(f"{fault.net} cannot be stuck at both 0 and 1; keep one fault")
        return held

    def _named(self, netlist: Netlist) -> dict[int, Rate]:
        types = [FLOP_TYPE, *(kind.name for kind in Kind if kind not in (Kind.ZERO, Kind.ONE))]
        named = {}
        for site, rate in self.site_rates.items():
            if site in types:
                continue
            if not netlist.has_net(site):
                remedy = suggest(site, [*types, *netlist.names])
                raise BadInput(f"{site} is no gate type, and no net of {netlist.name}; {remedy}")
            net = netlist.find(site)
            if net in netlist.inputs or (
                net in netlist.gate_nets and not netlist.gate(net).is_site
            ):
                raise BadInput(
                    f"{site} is an input or a tie, so it cannot err; name a gate or a flip-flop"
                )
            if net in netlist.flop_nets and netlist.flop(net).ideal:
                raise BadInput(f"{site} only models the reset, so it cannot err; name another net")
            named[net] = rate
        return named


def _fit(netlist: Netlist, net: int, rate: Rate, inputs: int) -> Rate:
    if isinstance(rate, tuple) and len(rate) != 1 << inputs:
        raise BadInput(
            f"{netlist.names[net]} has {1 << inputs} input patterns, but is given {len(rate)} "
            "rates; give one rate, or one for each pattern under the net's own name"
        )
    return rate
