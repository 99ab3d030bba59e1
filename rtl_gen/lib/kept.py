"""Keeping redundant logic apart in synthesis, which would otherwise merge it.

Amaranth can put attributes on an `Instance`, but not on a module of its own. So under a platform,
logic that must stay apart is converted by itself, added to the build as a file, and instantiated.
With no platform, as in Amaranth's simulator, it is ordinary logic.
"""

import hashlib
from typing import Any, NoReturn

from amaranth.back import rtlil, verilog
from amaranth.hdl import Elaboratable, Fragment, Instance, Module, Value
from amaranth.hdl._ir import PortDirection
from amaranth.lib import wiring

from ...hdl.host.errors import BadInput
from ..emit.attributes import ON_INSTANCE, ON_MODULE
from ..emit.identifiers import plain

# These toolchains read Yosys' own format, which saves a slow conversion for each module.
_READ_RTLIL = ("Apicula", "IceStorm", "Mistral", "Oxide", "Trellis", "Yosys")

# A module is named after a digest of its text, so it is converted under this name first.
_PLACEHOLDER = "unflip$kept"


class Kept(Elaboratable):
    """Makes a combinational component a module that synthesis merges with nothing.

    Add this to `m.submodules` in the component's place, and use the component's own ports.
    Flip-flops stay apart too, if each is loaded from a different kept output.
    """

    def __init__(self, component: wiring.Component) -> None:
        self._component = component

    def elaborate(self, platform: Any) -> Any:
        return keep_apart(self._component, self._component, platform)


class Barrier(wiring.Component):
    """Wires that synthesis cannot see through, from `i` to `o`. They cost no logic."""

    def __init__(self, width: int) -> None:
        super().__init__({"i": wiring.In(width), "o": wiring.Out(width)})

    def elaborate(self, platform: Any) -> Any:
        m = Module()
        m.d.comb += self.o.eq(self.i)
        return keep_apart(m, self, platform)


def through_barrier(m: Module, name: str, value: Value) -> Value:
    """A copy of a value that synthesis does not know to be equal to anything."""
    if len(value) == 0:
        return value
    m.submodules[f"{name}_barrier"] = barrier = Barrier(len(value))
    m.d.comb += barrier.i.eq(value)
    return barrier.o


def keep_apart(logic: Any, component: wiring.Component, platform: Any) -> Any:
    """What `elaborate` should return for combinational logic between a component's ports."""
    if platform is None:
        return logic
    kind = type(component).__name__

    def refuse_clock(domain: str) -> NoReturn:
        raise BadInput(
            f"{kind} uses the clock domain {domain}, but only combinational logic can be kept "
            "apart; move its flip-flops out, and load them from its outputs"
        )

    ports, links = {}, []
    for path, member, signal in component.signature.flatten(component):
        name, value = "__".join(map(str, path)), Value.cast(signal)
        if len(value):
            is_input = member.flow == wiring.In
            ports[name] = (value, PortDirection.Input if is_input else PortDirection.Output)
            links.append(("i" if is_input else "o", name, value))
    text, _ = rtlil.convert_fragment(
        Fragment.get(logic, platform),
        ports,
        _PLACEHOLDER,
        emit_src=False,
        missing_domain=refuse_clock,
    )
    digest = hashlib.sha256(text.encode()).hexdigest()[:12]
    module = f"unflip_{plain(kind).strip('_').lower()}_{digest}"
    kept = "".join(f'attribute \\{name} "{value}"\n' for name, value in ON_MODULE.items())
    text = text.replace(_PLACEHOLDER, module).replace("attribute \\top 1\n", kept)
    _add_module(platform, module, text)
    attributes = [("a", name, value) for name, value in {**ON_INSTANCE, **ON_MODULE}.items()]
    # An instance cannot itself be the top of a design.
    m = Module()
    m.submodules.kept = Instance(module, *links, *attributes)
    return m


def _add_module(platform: Any, module: str, text: str) -> None:
    if getattr(platform, "toolchain", None) in _READ_RTLIL:
        platform.add_file(f"{module}.il", text)
    elif f"{module}.v" not in platform.extra_files:
        platform.add_file(f"{module}.v", rtlil_to_verilog(text))


def rtlil_to_verilog(text: str) -> str:
    """Amaranth has no public way to convert text that it has already made."""
    return str(verilog._convert_rtlil_text(text, strip_internal_attrs=True))
