"""Writing value change dumps. `traces` reads them."""

import io
from collections.abc import Mapping, Sequence

from vcd.writer import VCDWriter


def write_vcd(scope: str, widths: Mapping[str, int], cycles: Sequence[Mapping[str, int]]) -> str:
    """A dump with a clock, `clk`, that rises at the end of each cycle. Missing values are 0."""
    text = io.StringIO()
    with VCDWriter(text, timescale="1 ns", date="") as writer:
        clock = writer.register_var(scope, "clk", "wire", size=1, init=0)
        variables = {
            n: writer.register_var(scope, n, "wire", size=w, init=0) for n, w in widths.items()
        }
        for index, values in enumerate(cycles):
            writer.change(clock, 10 * index, 0)
            for name, variable in variables.items():
                writer.change(variable, 10 * index, values.get(name, 0))
            writer.change(clock, 10 * index + 5, 1)
        writer.change(clock, 10 * len(cycles), 0)
    return text.getvalue()
