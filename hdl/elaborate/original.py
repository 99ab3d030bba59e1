"""A design's own text, kept so that a simulator can check our reading of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..netlist import Netlist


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
    """

    language: str
    top: str
    files: Mapping[str, str]
    units: tuple[str, ...]
    parameters: Mapping[str, str] = field(default_factory=dict)
    registers: Mapping[str, int] = field(default_factory=dict)
    power_up: tuple[int, ...] = ()
    bitwise_ports: bool = False

    @staticmethod
    def of_file(language: str, text: str, netlist: Netlist) -> "Original":
        """A design that is one file, given its netlist from before the reset is looked for."""
        name = f"design.{language}"
        return Original(
            language=language,
            top=netlist.name,
            files={name: text},
            units=(name,),
            power_up=tuple(flop.init for flop in netlist.flops),
        )
