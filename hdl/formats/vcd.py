"""Value change dumps, as one sample of every signal for each clock cycle."""

import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from vcd.reader import TokenKind, VCDParseError, tokenize
from vcd.writer import VCDWriter

from ..host.errors import BadInput, suggest
from ..netlist import Bus, Interface


def sample_vcd(text: str, path: Path, interface: Interface) -> Iterator[dict[str, str]]:
    """Each signal's bits just before each active clock edge, outside reset.

    Of several signals with one name, the one nearest the top of the hierarchy counts.
    """
    signals: dict[str, tuple[int, str, int]] = {}
    before: dict[str, str] = {}
    changes: dict[str, str] = {}
    edge = ("1", "0") if interface.falling_edge else ("0", "1")
    depth, clock = 0, ""
    try:
        for token in tokenize(io.BytesIO(text.encode("ascii", "replace") + b"\n#0\n")):
            if token.kind in (TokenKind.SCOPE, TokenKind.UPSCOPE):
                depth += 1 if token.kind is TokenKind.SCOPE else -1
            elif token.kind is TokenKind.VAR:
                var = token.var
                for name in [var.reference] * (var.size > 1) or [var.ref_str, var.reference]:
                    if name not in signals or depth < signals[name][0]:
                        signals[name] = (depth, var.id_code, var.size)
            elif token.kind is TokenKind.ENDDEFINITIONS:
                if interface.clock not in signals:
                    raise _missing(interface.clock, signals, path)
                clock = signals[interface.clock][1]
            elif token.kind is TokenKind.CHANGE_SCALAR:
                changes[token.scalar_change.id_code] = token.scalar_change.value
            elif token.kind is TokenKind.CHANGE_VECTOR:
                code, value = token.vector_change
                changes[code] = format(value, "b") if isinstance(value, int) else value
            elif token.kind is TokenKind.CHANGE_TIME:
                if (before.get(clock), changes.get(clock)) == edge:
                    sample = {
                        n: before.get(c, "x").zfill(size) for n, (_, c, size) in signals.items()
                    }
                    if sample.get(interface.reset or "") != ("0" if interface.reset_low else "1"):
                        yield sample
                before |= changes
                changes = {}
    except ValueError as error:
        raise BadInput.at(path, None, f"not valid VCD ({error}); export it again") from None
    except VCDParseError as error:
        raise BadInput.at(
            path, error.loc.line, f"not valid VCD ({error}); export it again"
        ) from None


def port_value(sample: Mapping[str, str], port: Bus, path: Path) -> str:
    """A port's bits in a sample, from one vector or from a signal for each bit."""
    if len(sample.get(port.name, "")) == len(port.nets):
        return sample[port.name]
    if all(len(sample.get(name, "")) == 1 for name in port.bit_names()):
        return "".join(sample[name] for name in port.bit_names())
    if port.name in sample:
        message = f"{port.name} is not {len(port.nets)} bits wide; give this design's trace"
        raise BadInput.at(path, None, message)
    raise _missing(port.name, sample, path)


def _missing(name: str, known: Mapping[str, object], path: Path) -> BadInput:
    return BadInput.at(path, None, f"the trace has no signal {name}; {suggest(name, known)}")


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
