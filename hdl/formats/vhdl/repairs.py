"""Making the Verilog that GHDL writes say what the VHDL says.

GHDL 2.0 leaves out the default of every case statement and some initial values, writes wide
constants as strings and some signed operators as unsigned, and slips into VHDL here and there.
Its VHDL netlist has the same names, and supplies what is missing. Nothing here is trusted: each
conversion is checked against GHDL's simulation of the source.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from .black_boxes import Component, repair_generics
from .netlist_text import NAME, GhdlModule, Statement, modules_in
from .register_names import name_registers

_OPERAND = r"\S+ ?"  # A name, with the space that ends an escaped one, or a literal.
_SIGNED_DIVISION = re.compile(rf"assign ({NAME}) = ({_OPERAND}) [/%] ({_OPERAND});")
_ABSOLUTE = re.compile(rf"({NAME}) <= \\std_logic_vector \(abs (.*)\);")
_CHOICE = re.compile(rf"({NAME}) <= (.*) when (.*) else (.*);")
_SIGNAL = re.compile(rf"always @\* ({NAME}) = (.*);")
_INITIAL = re.compile(rf"initial ({NAME}) <= (.*);")
_CASE = re.compile(rf"always @\* case \((.*?)\) (\S+: ({NAME}) <= .*) endcase")
_ARM = re.compile(r"\d+'b([01]+): (.*?;)")
_WIRING = re.compile(rf"assign ({NAME}) = ([^?]*);")
_CLOCKED = re.compile(rf"always @\((?:pos|neg)edge .*?({NAME}) <= .*")

_ARCHITECTURE = re.compile(r"(?ims)^architecture \w+ of (\w+) is$(.*?)^end \w+;")
_OTHERS = re.compile(r"(?s)\bwith [^;]*? select (\w+) <=[^;]*?([^\n;]*) when others;")
_SIGNAL_VALUE = re.compile(r"\bsignal (\w+) : [^;]*? := ([^;]*);")


class RepairedVerilog(NamedTuple):
    """`top` is spelled as in the Verilog, and `widths` has its ports."""

    verilog: str
    top: str
    widths: Mapping[str, int]


def convert(
    verilog: str,
    vhdl: str,
    files: Collection[str],
    port_lines: Mapping[str, tuple[str, int]],
    has_open_signals: bool,
    components: Collection[Component] = (),
) -> RepairedVerilog:
    """GHDL's two netlists as one, whose `line directives point into the source's `files`.

    `port_lines` has the file and line of the top's ports. If GHDL found signals that nothing
    drives, the z that it ties them to is taken as 0, as every x is. The unbound `components`
    are left undefined.
    """
    architectures = {name.lower(): body for name, body in _ARCHITECTURE.findall(vhdl)}
    boxes = {component.name.lower() for component in components}
    modules = [own for own in modules_in(verilog, files) if own.name.lower() not in boxes]
    for module in modules:
        twin = architectures.get(module.name.lower(), "")
        _repair_signals_and_registers(module, dict(_SIGNAL_VALUE.findall(twin)))
        _release_pads(module)
        defaults = dict(_OTHERS.findall(twin))
        for statement in module.statements:
            repaired = _repaired(statement, module, defaults)
            statement.text = _unknowns_as_zero(repaired, has_open_signals)
        name_registers(module)
        repair_generics(module, components)
    top = modules[-1]
    text = "".join(module.written(port_lines if module is top else {}) for module in modules)
    return RepairedVerilog(text, top.name, {name: top.widths[name] for name in top.ports})


def _repair_signals_and_registers(module: GhdlModule, values: Mapping[str, str]) -> None:
    """Put each initial value on its register, and not on the signal that the register drives."""
    initial: dict[str, str] = {}
    signals: dict[str, str] = {}
    kept = []
    for statement in module.statements:
        if found := _INITIAL.fullmatch(statement.text):
            initial[found[1]] = found[2]
            continue
        if statement.note == "(isignal)" and (found := _SIGNAL.fullmatch(statement.text)):
            statement.text, statement.note = f"assign {found[1]} = {found[2]};", "(signal)"
            module.kinds[found[1][1:-1]] = "wire"
            signals[found[2]] = found[1]
        kept.append(statement)
    module.statements = kept
    for statement in list(kept):
        found = _CLOCKED.fullmatch(statement.text)
        if not found or (name := found[1][1:-1]) not in module.widths:
            continue
        module.registers.append(name)
        value = initial.get(found[1]) or initial.get(signals.get(found[1], ""))
        if name in values:
            value = _from_vhdl(values[name], module.widths[name])
        if value and not re.fullmatch(r"\d+'b[XZ]+", value):
            kept.append(Statement(f"initial {found[1]} = {value};", "", statement.place))


def _release_pads(module: GhdlModule) -> None:
    """An inout bit that is always Z gets a wire that nothing drives, and so is only read."""
    wiring = {found[1]: s for s in module.statements if (found := _WIRING.fullmatch(s.text))}

    def undriven(literal: re.Match[str]) -> str:
        name = f"released${len(module.kinds)}"
        module.declare("wire", str(int(literal[1]) - 1), name)
        return f"\\{name} "

    waiting = [s for s in module.statements if s.note == "(inout - port)"]
    while waiting:
        statement = waiting.pop()
        statement.text = re.sub(r"\b(\d+)'bZ+\b", undriven, statement.text)
        reads = re.findall(NAME, statement.text)[1:]
        waiting += [wiring.pop(name) for name in reads if name in wiring]


def _repaired(statement: Statement, module: GhdlModule, defaults: Mapping[str, str]) -> str:
    text = statement.text
    if found := _CASE.fullmatch(text):
        return _case(found, module, defaults)
    if found := _ABSOLUTE.fullmatch(text):
        return f"assign {found[1]} = {found[2]} < 0 ? -{found[2]} : {found[2]};"
    if found := _CHOICE.fullmatch(text):
        return f"assign {found[1]} = {found[3]} ? {found[2]} : {found[4]};"
    if statement.note in ("sdiv", "srem", "smod") and (found := _SIGNED_DIVISION.fullmatch(text)):
        result, dividend, divisor = found[1], f"$signed({found[2]})", f"$signed({found[3]})"
        if statement.note != "smod":
            operator = "/" if statement.note == "sdiv" else "%"
            return f"assign {result} = {dividend} {operator} {divisor};"
        # mod has the sign of the divisor, and % that of the dividend.
        rest = f"{result.rstrip()}$rem "
        return (
            f"wire signed [{module.widths[result[1:-1]] - 1}:0] {rest} = {dividend} % {divisor}; "
            f"assign {result} = {rest} != 0 && ({rest} < 0) != ({divisor} < 0) "
            f"? {rest} + {divisor} : {rest};"
        )
    return re.sub(r"(= \$signed\(.*\)) >> ", r"\1 >>> ", text)


def _case(found: re.Match[str], module: GhdlModule, defaults: Mapping[str, str]) -> str:
    selector, arms, target = found[1], _ARM.findall(found[2]), found[3]
    name = target[1:-1]
    if name not in defaults:
        return found[0]
    default = f"default: {target} <= {_from_vhdl(defaults[name], module.widths[name])};"
    if len(arms) > 1 and all(
        len(label) == len(arms) and label.count("1") == 1 for label, _ in arms
    ):
        # The selector has a bit for each choice, and VHDL's choices never overlap.
        body = " ".join(f"{selector}[{label[::-1].index('1')}]: {action}" for label, action in arms)
        return f"always @* (* parallel_case *) case (1'b1) {body} {default} endcase"
    return f"always @* case ({selector}) {found[2]} {default} endcase"


def _from_vhdl(value: str, width: int) -> str:
    """A name or a literal of the VHDL netlist, in Verilog."""
    if found := re.search(r'"(\w*)"', value):
        return f"{width}'b{found[1]}"
    if found := re.search(r"'(\w)'", value):
        return f"{width}'b{found[1] * width}"
    return f"\\{value.strip()} "


def _unknowns_as_zero(text: str, has_open_signals: bool) -> str:
    """A z in a choice is a tri-state driver, and stays."""
    is_choice = " ? " in text or " case " in text
    unknown = "[XZ]" if has_open_signals and not is_choice else "X"
    return re.sub(r"(?<='b)[01XZ]+", lambda digits: re.sub(unknown, "0", digits[0]), text)
