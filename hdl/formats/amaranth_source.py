"""Amaranth designs, as objects or as `file.py:Class`."""

import ast
import importlib
import runpy
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

from amaranth.back import rtlil
from amaranth.hdl import Elaboratable, Fragment, Signal, UnusedElaboratable, Value, ValueCastable
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

from ..elaborate.original import Elaboration, Original
from ..elaborate.read_options import ReadOptions
from ..elaborate.resets import with_reset
from ..host.errors import BadInput, UnflipError, suggest
from ..netlist import Netlist
from .verilog.lowering import lower

_WIDEST_STATE = 12  # Bits. Every value of a signal is tried, to find the names of its states.


def port_paths(component: Any) -> dict[str, tuple[str | int, ...]]:
    """Where in a component's signature each port of its netlist is."""
    if not isinstance(component, wiring.Component):
        raise BadInput(
            f"{type(component).__name__} has no signature for the hardened component to copy; "
            "derive it from wiring.Component, or give `unflip.load` of it to get Verilog"
        )
    return {
        "__".join(map(str, path)): path for path, _, _ in component.signature.flatten(component)
    }


def _ports(design: Elaboratable) -> dict[str, tuple[Value, PortDirection | None]]:
    """A component's signature, or else the public signals and interfaces of an elaboratable.

    With no direction, Amaranth makes a signal an output if the design drives it.
    """
    ports: dict[str, tuple[Value, PortDirection | None]] = {}
    if isinstance(design, wiring.Component):
        for place, member, value in design.signature.flatten(design):
            direction = PortDirection.Input if member.flow == wiring.In else PortDirection.Output
            ports["__".join(map(str, place))] = (Value.cast(value), direction)
        return ports
    seen: set[int] = set()
    for attribute, held in vars(design).items():
        if not attribute.startswith("_"):
            for name, signal in _signals(attribute, held):
                if id(signal) not in seen:
                    seen.add(id(signal))
                    ports[name] = (signal, None)
    return ports


def _signals(name: str, held: Any) -> Iterator[tuple[str, Signal]]:
    """The signals in an attribute. Those of a submodule are its own ports, and not the design's."""
    if isinstance(held, Value | ValueCastable):
        if isinstance(value := Value.cast(held), Signal):
            yield name, value
    elif isinstance(held, list | tuple):
        for index, item in enumerate(held):
            yield from _signals(f"{name}__{index}", item)
    elif isinstance(held, wiring.PureInterface | wiring.FlippedInterface):
        for place, _, value in held.signature.flatten(held):
            yield from _signals("__".join([name, *map(str, place)]), value)


def from_component(component: Any, path: Path, reading: ReadOptions) -> Netlist:
    """The netlist of a component or other elaboratable, with the names of its `m.FSM()` states."""
    if not isinstance(component, Elaboratable):
        message = f"{type(component).__name__} is no Elaboratable; derive it from wiring.Component"
        raise BadInput.at(path, None, message)
    name = type(component).__name__.encode("ascii", "ignore").decode() or "top"
    with user_code(path):
        ports = _ports(component)
        text, signals = rtlil.convert_fragment(
            Fragment.get(component, None), ports, name, emit_src=False
        )
    read = Elaboration("read_rtlil design.il\n", {"design.il": text})
    found, _, elaboration = lower(read, path, replace(reading, top=None))
    reading.originals.append(Original.of_file("amaranth", text, found.netlist, elaboration))
    # A domain from outside brings its clock and its reset as ports that the signature has not.
    brought = [bus for bus in found.netlist.input_ports if bus.name not in ports]
    netlist = with_reset(found, path, reading, brought[0] if len(brought) == 1 else None)

    labels = {}
    for signal, place in signals.items():
        first = ".".join(place[1:])
        if len(signal) > 1:
            first += "[0]"
        if (
            isinstance(signal, Signal)
            and signal.decoder
            and len(signal) <= _WIDEST_STATE
            and first in found.nets
        ):
            labels[found.netlist.names[found.nets[first]]] = tuple(_state_names(signal))
    registers = (
        bus._replace(labels=labels.get(netlist.names[bus.nets[-1]]) or bus.labels)
        for bus in netlist.registers
    )
    return replace(netlist, registers=tuple(registers))


def _state_names(signal: Signal) -> Iterator[tuple[int, str]]:
    for value in range(1 << len(signal)):
        try:
            text = str(signal.decoder(value))
        except (KeyError, ValueError):
            continue
        if text.endswith(f"/{value}"):
            yield value, text.removesuffix(f"/{value}")


def from_file(path: Path, name: str | None, reading: ReadOptions) -> Netlist:
    with component_in(path, name, reading) as component:
        return from_component(component, path, reading)


@contextmanager
def component_in(path: Path, name: str | None, reading: ReadOptions) -> Iterator[Any]:
    """Run a Python file, and make its component, with the parameters as keyword arguments."""
    arguments = {key: _literal(text) for key, text in reading.parameters.items()}
    with _importable(path) as module_name:
        with user_code(path):
            scope = runpy.run_path(str(path), run_name=module_name)
            classes = [
                key
                for key, value in scope.items()
                if isinstance(value, type)
                and issubclass(value, Elaboratable)
                and value.__module__ == module_name
            ]
            components = [key for key in classes if issubclass(scope[key], wiring.Component)]
            likely = components or classes
            name = name or (likely[0] if len(likely) == 1 else "")
            if name not in scope:
                raise BadInput.at(
                    path,
                    None,
                    f"name its component, as in {path.name}:Class; {suggest(name, classes)}",
                )
            component = scope[name](**arguments) if callable(scope[name]) else scope[name]
        yield component


@contextmanager
def _importable(path: Path) -> Iterator[str]:
    """Let a file import its neighbours and its own package. Yields the name to run it under.

    What it imports from there is forgotten afterwards, so that a later design gets its own modules.
    """
    folder = root = path.resolve().parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    # A package needs no __init__.py, so the working folder is searched too, as `python -m` does.
    if root == folder and folder.is_relative_to(Path.cwd()):
        package = folder.relative_to(Path.cwd()).parts
    else:
        package = folder.relative_to(root).parts
    first, last = (folder, Path.cwd()) if root == folder else (root, folder)
    search_path, loaded = sys.path.copy(), set(sys.modules)
    sys.path[:] = [str(first), *search_path, str(last), str(Path.cwd())]
    importlib.invalidate_caches()
    try:
        yield ".".join([*package, "unflip_design"])
    finally:
        sys.path[:] = search_path
        for name in set(sys.modules) - loaded:
            top = name.partition(".")[0]
            places = [base / top for base in (root, folder, Path.cwd())]
            if top not in loaded and any(
                p.is_dir() or p.with_suffix(".py").exists() for p in places
            ):
                del sys.modules[name]


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


@contextmanager
def user_code(path: Path) -> Iterator[None]:
    """What the user's own Python raises is bad input, and what it prints is no result."""
    try:
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.simplefilter("ignore", UnusedElaboratable)
            yield
    except UnflipError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        raise BadInput.at(
            path, line, f"{type(error).__name__}: {error}; correct the design"
        ) from None
