"""What the cells of AMD's, Microchip's and NanoXplore's netlists have in common."""

from collections.abc import Sequence

from ..netlist import Gate, Kind
from .cell_table import CONSTANTS, BoxCell
from .placer import Model, Placer, refusal

RAM = refusal(
    "a RAM outside the module of any memory",
    "keep the hierarchy of the memories' modules, and give the same --memory-scheme",
)
DSP = refusal("a DSP block", "synthesise with none, as Yosys does with -nodsp")
LATCH = refusal("a latch", "assign it on every path, or make it a flip-flop")


def lut_model(output: str, inputs: Sequence[str], parameter: str) -> Model:
    """`inputs` are from the least significant."""
    return lambda placer, _: placer.lut(
        output, placer.number(parameter), [placer.net(pin) for pin in reversed(inputs)]
    )


def wire_model(output: str, source: str) -> Model:
    """For a pad or a clock's buffer, which counts as the net that it carries."""
    return lambda placer, _: placer.wire(output, placer.net(source))


def inverse(placer: Placer, net: str) -> str:
    """An inversion inside a cell, which is no fault site of its own."""
    if net in CONSTANTS:
        return CONSTANTS[1 - CONSTANTS.index(net)]
    return placer.gate(None, Gate(Kind.NOT, ()), [net], ideal=True)


def first_value(placer: Placer, parameter: str, default: int | None) -> int | None:
    """A flip-flop's, from a parameter that may be x."""
    text = placer.text(parameter)
    if not text:
        return default
    return None if text.endswith("x") else placer.number(parameter)


def place_pad(placer: Placer, pad: str, value: str, enable: str, read: str | None) -> None:
    """A pad that may have an enable. `pad` and `read` are pins, and the other two are nets."""
    cell = placer.cell
    placer.ignore(pad)
    if enable == CONSTANTS[1]:
        placer.wire(pad, value)
    elif enable != CONSTANTS[0]:
        pins = {"A": [value], "E": [enable], "Y": [placer.net(pad)]}
        placer.cells.boxes.append(
            BoxCell(cell.name, "tri-state buffer", "$_TBUF_", pins, frozenset("AE"), {}, cell.line)
        )
    if read:
        placer.wire(read, placer.net(pad))
