"""The cells of a Liberty file that Yosys does not find by itself: ties, and scan flip-flops."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

_TOKEN = re.compile(
    r'/\*.*?\*/|//[^\n]*|("[^"]*"|[(){}:;\n]|[^\s(){}:;,"\\]+)|\\[ \t]*\n', re.DOTALL
)
_PIN_NAME = re.compile(r"[A-Za-z_]\w*")
# A flip-flop with scan, an enable and synchronous resets has six pins in its next state.
_MOST_PINS = 8


@dataclass
class _Group:
    """Such as `pin(D) { ... }`."""

    kind: str
    names: list[str]
    attributes: dict[str, str] = field(default_factory=dict)
    groups: list["_Group"] = field(default_factory=list)

    def all(self, kind: str) -> list["_Group"]:
        return [group for group in self.groups if group.kind == kind]

    def pins(self, direction: str) -> dict[str, "_Group"]:
        own = [pin for pin in self.all("pin") if pin.attributes.get("direction") == direction]
        return {name: pin for pin in own for name in pin.names}


class Helpers(NamedTuple):
    """What mapping needs beside the library.

    Attributes:
        flops: A library of stand-ins, each a scan flip-flop without its scan pins. It may be empty.
        flop_map: Verilog for `techmap`, which makes each the real cell with those pins tied off.
        ties: The options of `hilomap` that name the tie cells. There may be none.
    """

    flops: str
    flop_map: str
    ties: str


def helpers_for(text: str) -> Helpers:
    cells = [cell for library in _parse(text).all("library") for cell in library.all("cell")]
    cells = [cell for cell in cells if cell.attributes.get("dont_use") != "true" and cell.names]
    stand_ins = list(_stand_ins(cells))
    flops = "\n".join(cell for cell, _ in stand_ins)
    return Helpers(flops, "".join(module for _, module in stand_ins), _tie_options(cells))


def _parse(text: str) -> _Group:
    """Yosys reads the file too, and says what is wrong with it. So nothing is refused here."""
    stack = [_Group("", [])]
    words: list[str] = []
    for found in _TOKEN.finditer(text):
        token = found[1]
        if token == "{" and words:
            stack.append(_Group(words[0], [word for word in words[1:] if word not in "()"]))
            stack[-2].groups.append(stack[-1])
            words = []
        elif token in (";", "}") or (token == "\n" and words[1:2] == [":"] and words[2:]):
            if words[1:2] == [":"]:
                stack[-1].attributes[words[0]] = " ".join(words[2:])
            if token == "}" and len(stack) > 1:
                stack.pop()
            words = []
        elif token and token != "\n":
            # A list such as `values(...)` may end without a semicolon.
            is_over = words[-1:] == [")"] and words[1:2] == ["("]
            words = [token.strip('"')] if is_over else [*words, token.strip('"')]
    return stack[0]


def _tie_options(cells: list[_Group]) -> str:
    options = {}
    for cell in sorted(cells, key=_area, reverse=True):
        if not cell.pins("input") and not cell.pins("inout"):
            for name, pin in cell.pins("output").items():
                flag = {"1": "-hicell", "0": "-locell"}.get(pin.attributes.get("function", ""))
                if flag and _PIN_NAME.fullmatch(cell.names[0]) and _PIN_NAME.fullmatch(name):
                    options[flag] = f"{flag} {cell.names[0]} {name}"
    return " ".join(options.values())


def _area(cell: _Group) -> float:
    try:
        return float(cell.attributes.get("area", 0))
    except ValueError:
        return 0.0


def _stand_ins(cells: list[_Group]) -> Iterator[tuple[str, str]]:
    """A scan flip-flop is used only where no plain one can do its job."""
    flops = [(cell, cell.all("ff")[0]) for cell in cells if len(cell.all("ff")) == 1]

    def is_plain(flop: _Group) -> bool:
        return len(_PIN_NAME.findall(flop.attributes.get("next_state", ""))) == 1

    def has_reset(flop: _Group) -> bool:
        return "clear" in flop.attributes or "preset" in flop.attributes

    plain = [flop for _, flop in flops if is_plain(flop)]
    for cell, flop in flops:
        is_needed = not plain or (has_reset(flop) and not any(map(has_reset, plain)))
        if is_needed and not is_plain(flop) and (found := _data_pin(cell, flop)):
            yield _stand_in(cell, flop, *found)


def _data_pin(cell: _Group, flop: _Group) -> tuple[str, dict[str, int]] | None:
    """The next state as one pin or its inverse, and the other pins' levels that make it so."""
    function, inputs = flop.attributes.get("next_state", ""), cell.pins("input")
    names = list(dict.fromkeys(_PIN_NAME.findall(function)))
    pins = [name for name in names if name in inputs]
    if len(pins) > _MOST_PINS or len(flop.names) != 2 or not set(names) <= {*pins, *flop.names}:
        return None

    def is_data(name: str) -> tuple[bool, bool]:
        return inputs[name].attributes.get("nextstate_type") == "data", name.upper() == "D"

    # The four bits are the four cases of the data and the present state.
    data, state, ones = 0b1010, 0b1100, 0b1111
    for pin in sorted(pins, key=is_data, reverse=True):
        others = [name for name in pins if name != pin]
        for levels in product((0, 1), repeat=len(others)):
            tied = dict(zip(others, levels, strict=True))
            values = {name: ones * level for name, level in tied.items()}
            values |= {pin: data, flop.names[0]: state, flop.names[1]: state ^ ones}
            following = _evaluate(function, values) & ones
            if following in (data, data ^ ones):
                return (pin if following == data else f"!{pin}"), tied
    return None


def _evaluate(function: str, values: Mapping[str, int]) -> int:
    """Liberty binds inversion tightest, and then XOR, AND and OR. A space is an AND too."""
    tokens = [*re.findall(r"\w+|\S", function), ""]

    def take(*wanted: str) -> bool:
        return tokens[0] in wanted and bool(tokens.pop(0))

    def factor() -> int:
        if take("!"):
            return ~factor()
        if take("("):
            value = total()
            take(")")
        else:
            name = tokens.pop(0) if tokens[0] else ""
            value = -1 if name == "1" else values.get(name, 0)
        while take("'"):
            value = ~value
        return value ^ factor() if take("^") else value

    def term() -> int:
        value = factor()
        while take("&", "*") or tokens[0] not in ("|", "+", ")", ""):
            value &= factor()
        return value

    def total() -> int:
        value = term()
        while take("|", "+"):
            value |= term()
        return value

    return total()


def _stand_in(cell: _Group, flop: _Group, data: str, tied: Mapping[str, int]) -> tuple[str, str]:
    """Its Liberty, and its Verilog."""
    name = cell.names[0]
    inputs = [pin for pin in cell.pins("input") if pin not in tied]
    functions = {
        pin: own.attributes.get("function", "") for pin, own in cell.pins("output").items()
    }
    outputs = {pin: text for pin, text in functions.items() if text.strip("!'() ") in flop.names}

    attributes = flop.attributes | {"next_state": data}
    storage = " ".join(f'{key} : "{value}";' for key, value in attributes.items())
    parts = [f"area : {_area(cell)};", f"ff({', '.join(flop.names)}) {{ {storage} }}"]
    parts += [f"pin({pin}) {{ direction : input; }}" for pin in inputs]
    for pin, text in outputs.items():
        parts.append(f'pin({pin}) {{ direction : output; function : "{text}"; }}')

    ports = [*(f"input {pin}" for pin in inputs), *(f"output {pin}" for pin in outputs)]
    wires = [f".{pin}({pin})" for pin in (*inputs, *outputs)]
    wires += [f".{pin}(1'b{level})" for pin, level in tied.items()]
    module = (
        f"module unscanned_{name}({', '.join(ports)});\n"
        f"  {name} _TECHMAP_REPLACE_({', '.join(wires)});\nendmodule\n"
    )
    return f"cell(unscanned_{name}) {{ {' '.join(parts)} }}", module
