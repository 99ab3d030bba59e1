"""A design's own text, kept so that a simulator can check our reading of it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..netlist import Netlist
from ..word_design import Instance


class IntegerParameter(NamedTuple):
    """`instance` is a path without its indices, so the rounds of a loop share one."""

    instance: str
    name: str
    value: int
    signed: bool


@dataclass(frozen=True)
class Elaboration:
    """How Yosys gets a design as modules of word-level cells.

    Attributes:
        script: The commands that read `files`, up to and including `proc`.
        files: What Yosys is given: copies, with plain names and with our repairs.
        origins: The user's file for each copy.
        top_ports: Whether each port is signed, in order, if the front end does not keep that.
        parameters: The top's values as Verilog, in order.
        keeps_signs: An integer that Yosys has as unsigned is unsigned in the source too.
        integers: The parameters of every instance, if the front end does not keep their signs.
        box_parameters: The Verilog for each black box's name and parameter.
        timescale: The one in force for the top.
        top: The design that the script gave, once it has been run.
    """

    script: str
    files: Mapping[str, str]
    origins: Mapping[str, Path] = field(default_factory=dict)
    top_ports: Mapping[str, bool] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)
    keeps_signs: bool = False
    integers: frozenset[IntegerParameter] = frozenset()
    box_parameters: Mapping[tuple[str, str], str] = field(default_factory=dict)
    timescale: str | None = None
    top: Instance | None = field(default=None, repr=False, compare=False)

    def restore_top_ports(self, design: dict[str, Any]) -> None:
        """Give the top module of Yosys' JSON its `top_ports`."""
        for module in design["modules"].values():
            if self.top_ports and "top" in module["attributes"]:
                ports = module["ports"]
                declared = [name for name in self.top_ports if name in ports]
                module["ports"] = {name: ports[name] for name in (*declared, *ports)}
                for name in declared:
                    if self.top_ports[name]:
                        ports[name]["signed"] = module["netnames"][name]["signed"] = 1

    def with_own_names(self, text: str) -> str:
        """A tool's text, with the user's name for each copy that it mentions."""
        return re.sub(r"source\d+\.\w+", lambda name: str(self.origins.get(name[0], name[0])), text)


@dataclass(frozen=True, kw_only=True)
class Original:
    """A snapshot of the user's files. Only the names of the files that they mention are changed.

    Attributes:
        language: A key of `TRANSLATIONS` in `cocotb_tests/source_check/translations.py`.
        files: The text of every file, with include files and memory images, by a plain name.
        units: The files to compile, in order.
        parameters: The top module's parameters that the user set, as Verilog values.
        registers: The hierarchical name and width of each register and memory word. A simulator
            starts them at 0 where the source gives no value, as unflip does.
        power_up: Each flip-flop's value at power-up in the source, in the netlist's order. The
            netlist's own differs where the reset forces another.
        bitwise_ports: Each bit of a bus is a port of its own, as in BLIF.
        elaboration: None for a format that holds only gates.
        needs_slang: Only slang could read it, so Icarus is unlikely to.
    """

    language: str
    top: str
    files: Mapping[str, str]
    units: tuple[str, ...]
    parameters: Mapping[str, str] = field(default_factory=dict)
    registers: Mapping[str, int] = field(default_factory=dict)
    power_up: tuple[int, ...] = ()
    bitwise_ports: bool = False
    elaboration: Elaboration | None = None
    needs_slang: bool = False

    @staticmethod
    def of_file(
        language: str, text: str, netlist: Netlist, elaboration: Elaboration | None = None
    ) -> "Original":
        """A design that is one file, given its netlist from before the reset is looked for."""
        name = f"design.{language}"
        return Original(
            language=language,
            top=netlist.name,
            files={name: text},
            units=(name,),
            power_up=tuple(flop.init for flop in netlist.flops),
            elaboration=elaboration,
        )
