"""Giving GHDL's numbered registers the names of the signals that they hold."""

import re

from .netlist_text import NAME, GhdlModule

_ASSIGNMENT = re.compile(rf"assign ({NAME}) = (.*);")
_JOINED = re.compile(rf"\{{{NAME}(, {NAME})*\}}")
_NUMBERED = re.compile(r"n\d+_(?:o|q|data)")
# A process's variable has the process's number in front.
_VARIABLE = re.compile(r"n\d+_(\w+)")


def name_registers(module: GhdlModule) -> None:
    """A register that is all of a signal or an output becomes it.

    One that is only a part, such as a record's field, gets the signal's name and its first bit.
    """
    assignments = [(s, _ASSIGNMENT.fullmatch(s.text)) for s in module.statements]
    drivers = {found[1][1:-1]: found[2] for _, found in assignments if found}
    named = [name for name in drivers if not _NUMBERED.fullmatch(name)]
    unnamed = set(module.registers)
    names: dict[str, str] = {}
    merged: set[str] = set()
    # A register that drives a signal and a port takes the signal's name.
    for signal in sorted(named, key=lambda name: name in module.ports):
        source = drivers[signal][1:-1]
        if source in unnamed:
            unnamed.remove(source)
            merged.add(signal)
            names[source] = names[signal] = _plain(signal, module, names)
            continue
        joined = drivers.get(source, "") if _NUMBERED.fullmatch(source) else drivers[signal]
        parts = [part[1:-1] for part in re.findall(NAME, joined)]
        if _JOINED.fullmatch(joined) and all(part in module.widths for part in parts):
            bit = 0
            for part in reversed(parts):
                if part in unnamed and _is_free(f"{signal}_{bit}", module, names):
                    unnamed.remove(part)
                    names[part] = f"{signal}_{bit}"
                bit += module.widths[part]

    module.statements = [s for s, found in assignments if not (found and found[1][1:-1] in merged)]
    for statement in module.statements:
        statement.text = _renamed(statement.text, names)
    for old, new in names.items():
        if old != new:
            del module.kinds[old]
        module.kinds[new], module.widths[new] = "reg", module.widths[old]


def _plain(signal: str, module: GhdlModule, names: dict[str, str]) -> str:
    variable = _VARIABLE.fullmatch(signal)
    if variable and signal not in module.ports and _is_free(variable[1], module, names):
        return variable[1]
    return signal


def _is_free(name: str, module: GhdlModule, names: dict[str, str]) -> bool:
    """Memories and instances are named only in statements."""
    if name in module.kinds or name in names.values():
        return False
    return not any(f"\\{name} " in statement.text for statement in module.statements)


def _renamed(text: str, names: dict[str, str]) -> str:
    """A name after a dot is a port of another module."""
    return re.sub(rf"(?<!\.){NAME}", lambda n: f"\\{names.get(n[0][1:-1], n[0][1:-1])} ", text)
