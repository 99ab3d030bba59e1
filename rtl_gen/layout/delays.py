"""The delays through an iCE40's cells, in ps, as nextpnr has them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...hdl.word_design import Json
from .domains import nets_on
from .packed import CLOCK_PINS, GLOBAL, LOGIC, LUT_PINS, RAM, is_set


class Delays(NamedTuple):
    """nextpnr takes the fast corner for the HX parts, and the slow one for the others.

    Attributes:
        lut: From each pin. A flip-flop's setup time is `lut_setup` more.
        unit: What the placer and the router take for 1, so that their weights suit any device.
    """

    corner: str
    lut: tuple[int, int, int, int]
    lut_setup: int
    carry: Mapping[str, int]
    flop: int
    ram: int
    global_buffer: int
    unit: int
    setup: int = 100

    def launch(self, cell: Json, pin: str) -> int | None:
        """From the clock's edge to an output, if that has a clock."""
        if cell["type"] == RAM:
            return self.ram
        return self.flop if pin == "O" and is_set(cell, "DFF_ENABLE") else None

    def arcs(self, cell: Json, pin: str) -> Iterator[tuple[int | None, int]]:
        """The nets that an input leads to in its cell, or None for the clock's edge."""
        if cell["type"] == GLOBAL:
            # A global may carry an enable or a reset.
            yield from ((net, self.global_buffer) for net in nets_on(cell, "output").values())
        if pin in CLOCK_PINS or cell["type"] not in (LOGIC, RAM):
            return
        stores, outputs = is_set(cell, "DFF_ENABLE"), nets_on(cell, "output")
        if cell["type"] == RAM or (stores and pin in ("CEN", "SR")):
            yield None, self.setup
        if pin in self.carry and "COUT" in outputs:
            yield outputs["COUT"], self.carry[pin]
        if pin in LUT_PINS:
            index = LUT_PINS.index(pin)
            if stores:
                yield None, self.lut[index] + self.lut_setup
            elif "O" in outputs and _reads(int(cell["parameters"]["LUT_INIT"], 2), index):
                yield outputs["O"], self.lut[index]

    def beyond_fastest(self, pin: str) -> int:
        """How much slower a pin of a LUT is than its last one."""
        return self.lut[LUT_PINS.index(pin)] - self.lut[-1] if pin in LUT_PINS else 0


def _reads(table: int, index: int) -> bool:
    return any(table >> row & 1 != table >> (row ^ 1 << index) & 1 for row in range(16))


DELAYS: Mapping[str, Delays] = {
    "8k": Delays(
        "fast_delay",
        (448, 399, 378, 315),
        20,
        {"CIN": 126, "I1": 259, "I2": 231},
        540,
        2146,
        617,
        1000,
    ),
    "5k": Delays(
        "slow_delay",
        (1284, 1231, 1205, 874),
        -50,
        {"CIN": 278, "I1": 675, "I2": 609},
        1390,
        1178,
        1589,
        2700,
    ),
}
"""By the device's name in the chip database."""
