"""A design's input words, cycle by cycle, from a VCD or CSV trace."""

import csv
from pathlib import Path

from ..host.errors import BadInput
from ..host.files import read_text
from ..netlist import Netlist
from .vcd import port_value, sample_vcd


def read_trace(path: Path, netlist: Netlist) -> list[str]:
    """A VCD is sampled just before each clock edge outside reset.

    A CSV has a row for each cycle.
    """
    text = read_text(path)
    words = (_vcd if "$enddefinitions" in text else _csv)(text, path, netlist)
    if not words:
        raise BadInput.at(
            path, None, "the trace has no cycle with known inputs; record a longer one"
        )
    return words


def _csv(text: str, path: Path, netlist: Netlist) -> list[str]:
    """Columns are named after ports or their bits, and hold binary digits. Others are ignored."""
    wanted = {name for port in netlist.input_ports for name in (port.name, *port.bit_names())}
    lines = text.split("\n")
    for number, line in enumerate(lines):
        for delimiter in ",;\t":
            header = [cell.strip().strip('"') for cell in line.split(delimiter)]
            if (columns := _columns(header, netlist)) is not None:
                rows = csv.reader(lines[number + 1 :], delimiter=delimiter)
                return [
                    "".join(
                        _cell(path, at, row, column, header[column], width)
                        for column, width in columns
                    )
                    for at, row in enumerate(rows, number + 2)
                    if any(cell.strip() for cell in row)
                ]
    names = ", ".join(sorted(wanted, key=len)[:8])
    raise BadInput.at(
        path, 1, f"no row names every input; add a header with columns such as {names}"
    )


def _columns(header: list[str], netlist: Netlist) -> list[tuple[int, int]] | None:
    columns = []
    for port in netlist.input_ports:
        if port.name in header:
            columns.append((header.index(port.name), len(port.nets)))
        elif set(port.bit_names()) <= set(header):
            columns += [(header.index(name), 1) for name in port.bit_names()]
        else:
            return None
    return columns


def _cell(path: Path, line: int, row: list[str], column: int, name: str, width: int) -> str:
    cell = row[column].strip() if column < len(row) else ""
    if not cell or cell.strip("01") or len(cell) > width:
        message = f"column {name} holds {cell!r}; write at most {width} binary digits"
        raise BadInput.at(path, line, message)
    return cell.zfill(width)


def _vcd(text: str, path: Path, netlist: Netlist) -> list[str]:
    words: list[str] = []
    for sample in sample_vcd(text, path, netlist.interface):
        word = "".join(port_value(sample, port, path) for port in netlist.input_ports)
        if not word.strip("01"):
            words.append(word)
        elif words:
            message = f"an input is x or z in cycle {len(words) + 1}; cut the trace before it"
            raise BadInput.at(path, None, message)
    return words
