"""The descriptions of a protected memory's ports and of its scrubbing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.lib import wiring

from ....hdl.host.errors import BadInput
from ..code import FLAGS

ASYNCHRONOUS = "comb"


@dataclass(frozen=True, kw_only=True)
class WritePort:
    """A port with the members `addr`, `data` and `en`, which writes at a clock edge.

    If ports of one domain write the same bits at once, the last in the memory's list wins.

    Attributes:
        domain: Its clock domain.
        granularity: The data bits that each bit of `en` covers, from bit 0 up: one number such as
            8, or each one's own. By default `en` is one bit.
    """

    domain: str = "sync"
    granularity: int | Sequence[int] | None = None

    def spans(self, width: int) -> list[range]:
        """The data bits that each bit of `en` covers."""
        if self.granularity is None:
            sizes = [width]
        elif isinstance(self.granularity, int):
            sizes = [self.granularity] * (width // max(self.granularity, 1))
        else:
            sizes = list(self.granularity)
        if sum(sizes) != width or min(sizes) < 1:
            raise BadInput(
                f"a granularity of {self.granularity} does not divide {width} bits; "
                "give a factor of the width, or sizes that add up to it"
            )
        starts = [sum(sizes[:index]) for index in range(len(sizes))]
        return [range(start, start + size) for start, size in zip(starts, sizes, strict=True)]

    def signature(self, width: int, addr_width: int) -> Any:
        return wiring.Signature(
            {
                "addr": wiring.In(addr_width),
                "data": wiring.In(width),
                "en": wiring.In(len(self.spans(width))),
            }
        )


@dataclass(frozen=True, kw_only=True)
class ReadPort:
    """A port with the members `addr`, `en`, `data`, `corrected` and `uncorrectable`.

    A clock edge with `en` at 1, its default, reads a word. Its data and flags show in the next
    cycle, and stay until the next read. An address past the end gives any data, and no flag.

    Attributes:
        domain: Its clock domain. A `comb` port has no latency and no `en`.
        transparent_for: The write ports, by index, whose new data it gives when they write the
            word that it is reading. For the others of its domain it gives the old data.
        init: `data` before the first read. By default that is undefined, which costs no logic.
        reset_value: Adds the member `reset`. A clock edge with that at 1 loads this into `data`,
            whatever `en` is.
    """

    domain: str = "sync"
    transparent_for: Sequence[int] = ()
    init: int | None = None
    reset_value: int | None = None

    @property
    def clocked(self) -> bool:
        return self.domain != ASYNCHRONOUS

    def signature(self, width: int, addr_width: int) -> Any:
        members = {"addr": wiring.In(addr_width), "data": wiring.Out(width), **FLAGS}
        if self.clocked:
            members["en"] = wiring.In(1, init=1)
        if self.reset_value is not None:
            members["reset"] = wiring.In(1)
        return wiring.Signature(members)


@dataclass(frozen=True, kw_only=True)
class Scrubbing:
    """Reading each word in turn, and writing back those that were corrected.

    The scrubber never delays a user's access or undoes a user's write. It can borrow a port in the
    cycles when its `en` is 0, which saves RAM; but then a design that is never idle starves it.

    Attributes:
        interval: The cycles from one word to the next, which are 2 or more.
        domain: Its clock domain, which must be that of every write port.
        read_port: The read port to borrow, by index. By default it adds one of its own.
        write_port: The same for writing. Few RAMs have a second write port: an iCE40's has not.
    """

    interval: int = 2
    domain: str = "sync"
    read_port: int | None = None
    write_port: int | None = None


def check_ports(
    width: int, writes: Sequence[WritePort], reads: Sequence[ReadPort], scrubbing: Scrubbing | None
) -> None:
    """Refuse what no memory could do with the same timing."""
    if any(write.domain == ASYNCHRONOUS for write in writes):
        raise BadInput("a write port cannot be asynchronous; give it a clock domain")
    for number, read in enumerate(reads):
        for index in read.transparent_for:
            if index not in range(len(writes)) or writes[index].domain != read.domain:
                raise BadInput(
                    f"read port {number} cannot be transparent for write port {index}; "
                    f"give the index of one in its own domain, {read.domain}"
                )
        for value in (read.init, read.reset_value):
            if value is not None and not read.clocked:
                raise BadInput(
                    f"read port {number} is asynchronous, so it has no register to set; "
                    "drop its init and reset_value"
                )
            if value is not None and value not in range(1 << width):
                raise BadInput(f"read port {number} cannot hold {value} in {width} bits")
    if scrubbing:
        _check_scrubbing(scrubbing, writes, reads)


def _check_scrubbing(
    scrubbing: Scrubbing, writes: Sequence[WritePort], reads: Sequence[ReadPort]
) -> None:
    domain = scrubbing.domain
    if domain == ASYNCHRONOUS:
        raise BadInput("the scrubber cannot be asynchronous; give it a clock domain")
    if scrubbing.interval < 2:
        raise BadInput(
            f"an interval of {scrubbing.interval} leaves no time to read a word and then write it; "
            "give 2 or more"
        )
    for number, write in enumerate(writes):
        if write.domain != domain:
            raise BadInput(
                f"the scrubber runs in {domain}, so it cannot see the writes of port {number} in "
                f"{write.domain}, and might undo one; scrub in the one domain that writes"
            )
    borrowed = (("read", scrubbing.read_port, reads), ("write", scrubbing.write_port, writes))
    for kind, index, ports in borrowed:
        if index is not None and (index not in range(len(ports)) or ports[index].domain != domain):
            raise BadInput(
                f"the scrubber cannot borrow {kind} port {index}; give the index of one in "
                f"{domain}, or None for a port of its own"
            )
