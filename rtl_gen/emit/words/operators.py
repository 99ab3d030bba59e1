"""Yosys' word-level cells as Verilog expressions.

A cell means what `assign Y = A op B` does, so most are written just so, and reading them back gives
the same cell. One whose operands are as wide as its result means the same inside a larger
expression, and may be nested there.
"""

from collections import Counter
from collections.abc import Callable, Sequence

from ....hdl.memory import Bit
from ....hdl.word_design import FLIP_FLOPS, Instance, Json
from .arrays import ARRAY_CELLS
from .text import Unwritable

Operand = Callable[[Sequence[Bit]], str]
"""Some bits as an unsigned expression of just their width, which needs no brackets."""

# The low bits of these depend only on their operands' low bits.
_ELEMENTWISE = {
    "$and": "{a} & {b}",
    "$or": "{a} | {b}",
    "$xor": "{a} ^ {b}",
    "$xnor": "{a} ~^ {b}",
    "$add": "{a} + {b}",
    "$sub": "{a} - {b}",
    "$not": "~{a}",
    "$neg": "-{a}",
    "$pos": "{a}",
    "$buf": "{a}",
}
_TESTS = {
    "$reduce_and": "&{a}",
    "$reduce_or": "|{a}",
    "$reduce_bool": "|{a}",
    "$reduce_xor": "^{a}",
    "$reduce_xnor": "~^{a}",
    "$logic_not": "!{a}",
    "$logic_and": "{a} && {b}",
    "$logic_or": "{a} || {b}",
}
_COMPARISONS = {"$lt": "<", "$le": "<=", "$gt": ">", "$ge": ">=", "$eq": "==", "$ne": "!="}
_COMPARISONS |= {"$eqx": "==", "$nex": "!="}
_ARITHMETIC = {"$mul": "*", "$div": "/", "$mod": "%", "$pow": "**"}
_SHIFTS = {"$shl": "<<", "$shr": ">>", "$sshl": "<<<", "$sshr": ">>>", "$shift": ">>"}
_CHOICES = ("$mux", "$pmux")
_FLOORED = ("$divfloor", "$modfloor")

OPERATORS = frozenset(
    [
        *_ELEMENTWISE,
        *_TESTS,
        *_COMPARISONS,
        *_ARITHMETIC,
        *_SHIFTS,
        *_CHOICES,
        *_FLOORED,
        *ARRAY_CELLS,
    ]
)


def driven_bits(cell: Json) -> list[Bit]:
    """The outputs of an operator or a flip-flop. Any other cell has none."""
    bits: list[Bit] = []
    if cell["type"] in OPERATORS:
        bits = cell["connections"]["Y"]
    elif cell["type"] in FLIP_FLOPS:
        bits = cell["connections"]["Q"]
    return bits


def readers_and_results(instance: Instance) -> tuple[Counter[Bit], list[tuple[Json, list[Bit]]]]:
    """How often each bit is read, and each operator with the bits that its `expression` gives.

    Its other bits are 0 or unused: an unsized number makes a whole expression 32 bits wide.
    """
    readers: Counter[Bit] = Counter()
    for cell in instance.module["cells"].values():
        for pin, bits in cell["connections"].items():
            if cell["type"] not in OPERATORS or pin != "Y":
                readers.update(bits)
    cells = [cell for _, cell in instance.cells_of(*OPERATORS)]
    results = [cell["connections"]["Y"][: 1 if is_test(cell) else None] for cell in cells]
    narrowable = [
        (cell["connections"], result)
        for cell, result in zip(cells, results, strict=True)
        if cell["type"] in _ELEMENTWISE or cell["type"] == "$mux"
    ]
    narrowed = True
    while narrowed:
        narrowed = False
        for pins, result in narrowable:
            while len(result) > 1 and not (readers[result[-1]] or result[-1] in instance.wires_of):
                result.pop()
                place = len(result)
                readers.subtract(
                    bit for pin in "AB" for bit in pins.get(pin, [])[place : place + 1]
                )
                narrowed = True
    return readers, list(zip(cells, results, strict=True))


def is_test(cell: Json) -> bool:
    return cell["type"] in _TESTS or cell["type"] in _COMPARISONS


def can_nest(cell: Json) -> bool:
    return is_test(cell) or cell["type"] in _ELEMENTWISE or cell["type"] == "$mux"


def expression(cell: Json, width: int, operand: Operand, named: Operand) -> str:
    """The low `width` bits of the result. `named` is for an operand that is written twice."""
    kind, pins = cell["type"], cell["connections"]
    if kind in _ELEMENTWISE:
        values = {pin.lower(): operand(_resized(cell, pin, width)) for pin in "AB" if pin in pins}
        return _ELEMENTWISE[kind].format(**values)
    if kind in _TESTS:
        values = {pin.lower(): operand(pins[pin] or ["0"]) for pin in "AB" if pin in pins}
        if not pins["A"] and kind == "$reduce_and":
            return "1'b1"
        return _TESTS[kind].format(**values)
    if kind == "$mux" and (pins["A"][:width], pins["B"][:width]) == (["0"], ["1"]):
        return operand(pins["S"])
    if kind == "$mux":
        return f"{operand(pins['S'])} ? {operand(pins['B'][:width])} : {operand(pins['A'][:width])}"
    if kind == "$pmux":
        return _one_hot_choice(pins, operand, named)
    if kind in _COMPARISONS:
        common = max(len(pins["A"]), len(pins["B"]), 1)
        a, b = (_with_sign(cell, pin, operand(_resized(cell, pin, common))) for pin in "AB")
        return f"{a} {_COMPARISONS[kind]} {b}"

    repeats = kind in _FLOORED or (kind == "$shift" and _is_signed(cell, "B"))
    a, b = ((named if repeats else operand)(pins[pin] or ["0"]) for pin in "AB")
    if kind in _ARITHMETIC:
        return f"{_with_sign(cell, 'A', a)} {_ARITHMETIC[kind]} {_with_sign(cell, 'B', b)}"
    if kind in _FLOORED:
        return _floored(cell, a, b)
    a = _with_sign(cell, "A", a)
    if kind == "$shift" and _is_signed(cell, "B") and pins["B"][-1] != "0":
        return f"{named(pins['B'][-1:])} ? {a} << -{b} : {a} >> {b}"
    return f"{a} {_SHIFTS[kind]} {b}"


def _is_signed(cell: Json, pin: str) -> bool:
    return "1" in cell["parameters"].get(f"{pin}_SIGNED", "")


def _with_sign(cell: Json, pin: str, text: str) -> str:
    # A nested expression would take its width and sign from around it, but for the braces.
    if text.startswith("(") and not is_test(cell):
        text = f"{{{text[1:-1]}}}"
    return f"$signed({text})" if _is_signed(cell, pin) else text


def _resized(cell: Json, pin: str, width: int) -> list[Bit]:
    bits: list[Bit] = cell["connections"][pin]
    fill = bits[-1] if bits and _is_signed(cell, pin) else "0"
    return bits[:width] + [fill] * (width - len(bits))


def _one_hot_choice(pins: Json, operand: Operand, named: Operand) -> str:
    """A case statement, whose arms exclude each other."""
    width = len(pins["Y"])
    terms = []
    for index, select in enumerate(pins["S"]):
        arm = pins["B"][index * width : (index + 1) * width]
        if set(arm) <= {"0", "x"}:
            continue
        mask = named([select] * width)
        terms.append(mask if set(arm) == {"1"} else f"{mask} & {operand(arm)}")
    chosen = " | ".join(terms) or operand(["0"] * width)
    if set(pins["A"]) <= {"0", "x"}:
        return chosen
    return f"|{named(pins['S'])} ? {chosen} : {operand(pins['A'])}"


def _floored(cell: Json, a: str, b: str) -> str:
    """Python's division, which Amaranth has. It rounds down, and Verilog's towards zero."""
    operator = "/" if cell["type"] == "$divfloor" else "%"
    if not _is_signed(cell, "A"):
        return f"{a} {operator} {b}"
    if not _is_signed(cell, "B"):
        raise Unwritable("it divides a signed value by an unsigned one")
    a, b = f"$signed({a})", f"$signed({b})"
    inexact = f"{a} % {b} != 0 && ({a} < 0) != ({b} < 0)"
    if operator == "/":
        return f"{inexact} ? {a} / {b} - 2'sd1 : {a} / {b}"
    return f"{inexact} ? {a} % {b} + {b} : {a} % {b}"
