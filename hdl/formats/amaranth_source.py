"""Amaranth components, as objects or as `file.py:Class`."""

import ast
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
from amaranth.hdl import Fragment, Signal, UnusedElaboratable, Value
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

from ..elaborate.original import Original
from ..elaborate.read_options import ReadOptions
from ..elaborate.resets import with_reset
from ..host.errors import BadInput, UnflipError, suggest
from ..netlist import Netlist
from .verilog.lowering import lower

_WIDEST_STATE = 12  # Bits. Every value of a signal is tried, to find the names of its states.


def port_paths(component: Any) -> dict[str, tuple[str | int, ...]]:
    """Where in a component's signature each port of its netlist is."""
    return {
        "__".join(map(str, path)): path for path, _, _ in component.signature.flatten(component)
    }


def from_component(component: Any, path: Path, reading: ReadOptions) -> Netlist:
    """The netlist of a component, with the names of its `m.FSM()` states."""
    if not isinstance(component, wiring.Component):
        message = f"{type(component).__name__} is no wiring.Component; derive it from that class"
        raise BadInput.at(path, None, message)
    name = type(component).__name__.encode("ascii", "ignore").decode() or "top"
    with _user_code(path):
        ports = {
            "__".join(map(str, place)): (
                Value.cast(value),
                PortDirection.Input if member.flow == wiring.In else PortDirection.Output,
            )
            for place, member, value in component.signature.flatten(component)
        }
        text, signals = rtlil.convert_fragment(
            Fragment.get(component, None), ports, name, emit_src=False
        )
    found, _, elaboration = lower(
        "read_rtlil design.il\n", {"design.il": text}, path, replace(reading, top=None)
    )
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
    """Run a Python file, and make its component, with the parameters as keyword arguments."""
    arguments = {key: _literal(text) for key, text in reading.parameters.items()}
    sys.path.insert(0, str(path.parent))
    try:
        with _user_code(path):
            scope = runpy.run_path(str(path), run_name="unflip_design")
            classes = [
                key
                for key, value in scope.items()
                if isinstance(value, type)
                and issubclass(value, wiring.Component)
                and value.__module__ == "unflip_design"
            ]
            name = name or (classes[0] if len(classes) == 1 else "")
            if name not in scope:
                raise BadInput.at(
                    path,
                    None,
                    f"name its component, as in {path.name}:Class; {suggest(name, classes)}",
                )
            component = scope[name](**arguments) if callable(scope[name]) else scope[name]
        return from_component(component, path, reading)
    finally:
        sys.path.remove(str(path.parent))


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


@contextmanager
def _user_code(path: Path) -> Iterator[None]:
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
