"""What a memory's scrubber does in one cycle. The library and the hardened Verilog both build this.

It reads a word in one cycle, and in the next writes back the lanes that were corrected. It keeps no
data. If the write port is busy it reads the word again, so what it writes is never more than a
cycle old; and it leaves alone each lane that the user wrote in those two cycles. Its timing depends
on the ports alone, and never on what it finds.

The values are Amaranth's, or any others that have its operators.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


class State(NamedTuple):
    """Its registers, which start at 0.

    Attributes:
        fetched: It read in the cycle before.
        current: The lanes that it read then, and that the user did not write then.
        wait: The cycles until it may read. None at an interval of 2.
        position: The word that it is at. None if there is only one.
    """

    fetched: Any
    current: Any
    wait: Any
    position: Any


class Ports(NamedTuple):
    """What it sees.

    Attributes:
        can_read, can_write: The port is free in this cycle.
        written: The lanes of its word that the user is writing in this cycle.
        corrected, lost: The flags of each lane that was read in the cycle before.
    """

    can_read: Any
    can_write: Any
    written: Any
    corrected: Any
    lost: Any


class Step(NamedTuple):
    """`write` has the lanes to write back, and the two flags say what it has found."""

    next: State
    read: Any
    write: Any
    corrected: Any
    uncorrectable: Any


def state_widths(depth: int, lanes: int, interval: int) -> State:
    """0 for a register that it has not."""
    return State(1, lanes, (interval - 2).bit_length(), (depth - 1).bit_length())


def step(
    state: State, ports: Ports, depth: int, interval: int, mux: Callable[[Any, Any, Any], Any]
) -> Step:
    fetched, current, wait, position = state
    done = fetched & ports.can_write
    read = ports.can_read & ~done
    if wait is not None:
        read = read & ~wait.any()
        wait = mux(done, interval - 2, mux(wait.any(), wait - 1, wait))
    if position is not None:
        position = mux(done, mux(position >= depth - 1, 0, position + 1), position)
    wrong = current & ports.corrected
    return Step(
        next=State(read, mux(read, ~ports.written, 0), wait, position),
        read=read,
        write=mux(ports.can_write, wrong & ~ports.written, 0),
        corrected=wrong.any(),
        uncorrectable=(current & ports.lost).any(),
    )
