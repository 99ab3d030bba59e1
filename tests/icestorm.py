"""An iCE40 as IceStorm's own text database describes it, and as icebox_vlog does.

This shares no code and no data with unflip. It knows logic cells, plain pads, globals and column
buffers, and follows each pin back wire by wire through whatever switches are on.
"""

import csv
import re
import subprocess
from collections import defaultdict
from functools import cache
from pathlib import Path

DATABASES = Path("/usr/share/fpga-icestorm/chipdb")
PACKAGES = {"8k": "ct256", "5k": "sg48"}
LUT_ORDER = (4, 14, 15, 5, 6, 16, 17, 7, 3, 13, 12, 2, 1, 11, 10, 0)


def _places(words):
    return [tuple(map(int, re.findall(r"\d+", word))) for word in words]


class Database:
    """`switches` has for each wire those that can drive it, as their heading and their options."""

    def __init__(self, device):
        self.device = device
        self.switches, self.order = defaultdict(list), []
        self.nets, self.settings, self.tables, self.tiles = {}, {}, {}, {}
        for block in (DATABASES / f"chipdb-{device}.txt").read_text().split("\n.")[1:]:
            heading, _, body = block.partition("\n")
            command, *words = heading.split()
            if command in ("buffer", "routing"):
                self.switches[int(words[2])].append((words, body))
                self.order.append((words, body))
            elif command == "net":
                self.nets[int(words[0])] = body
            elif command.endswith("_tile"):
                self.tiles[int(words[0]), int(words[1])] = command
            elif command.endswith("_tile_bits"):
                rows = [line.split() for line in body.splitlines() if line]
                self.settings[command.removesuffix("_bits")] = {r[0]: _places(r[1:]) for r in rows}
            else:
                self.tables[heading] = [line.split() for line in body.splitlines() if line]
        self.wires, self.roles = {}, {}
        own = re.compile(r"(\d+) (\d+) ((?:lutff_|io_\d|carry_in_mux|fabout|glb_netwk_)\S*)")
        for wire, body in self.nets.items():
            for x, y, name in own.findall(body):
                self.wires[int(x), int(y), name] = wire
                self.roles[wire] = int(x), int(y), name
        self.buffer_of = {
            (int(c), int(d)): (int(a), int(b)) for a, b, c, d in self.tables["colbuf"]
        }
        self.pins = {
            name: tuple(map(int, place)) for name, *place in self.tables[f"pins {PACKAGES[device]}"]
        }


@cache
def database(device):
    return Database(device)


class Chip:
    """Values are integers with a bit for each run. `undriven` is what such a wire reads, and what
    one reads whose drivers differ."""

    def __init__(self, text, pin_file, flips=()):
        self.db = database(re.search(r"^\.device (\S+)", text, re.MULTILINE)[1])
        self.rows = {
            (int(x), int(y)): rows.split()
            for x, y, rows in re.findall(r"_tile (\d+) (\d+)\n([01\n]+)", text)
        }
        self.extra = re.findall(r"^\.extra_bit (.*)", text, re.MULTILINE)
        self.flips = set(flips)
        self.pads = {
            port: self.db.pins[pin] for port, pin in re.findall(r"set_io (\S+) (\S+)", pin_file)
        }
        self.outputs = {
            port: self.db.wires[x, y, f"io_{z}/D_OUT_0"]
            for port, (x, y, z) in self.pads.items()
            if self.setting(x, y, f"IOB_{z}.PINTYPE_4") == [1]
        }
        self.meanings, self.flops = {}, {}
        self.pending = []
        for wire in self.outputs.values():
            self.meaning(wire)
        while self.pending:
            self.meaning(self.pending.pop())

    def bit(self, x, y, row, column):
        return int(self.rows[x, y][row][column]) ^ ((x, y, row, column) in self.flips)

    def setting(self, x, y, name):
        return [self.bit(x, y, *place) for place in self.db.settings[self.db.tiles[x, y]][name]]

    def meaning(self, wire):
        if wire not in self.meanings:
            kind, *rest = self.meanings[wire] = self._meaning(wire)
            if kind in ("drivers", "lut", "carry"):
                self.pending += [read for read in rest[0] if isinstance(read, int)]
        return self.meanings[wire]

    def _drivers(self, wire):
        for (x, y, _, *names), options in self.db.switches[wire]:
            x, y = int(x), int(y)
            pattern = "".join(str(self.bit(x, y, *place)) for place in _places(names))
            if found := re.search(rf"^{pattern} (\d+)", options, re.MULTILINE):
                name = self.db.roles.get(int(found[1]), (0, 0, ""))[2]
                is_cut = name.startswith("glb_netwk") and self.setting(
                    *self.db.buffer_of[x, y], f"ColBufCtrl.{name}"
                ) == [0]
                yield "undriven" if is_cut else int(found[1])

    def _meaning(self, wire):
        x, y, name = self.db.roles.get(wire, (0, 0, ""))
        wires, is_logic = self.db.wires, self.db.tiles.get((x, y)) == "logic_tile"
        if name.startswith("glb_netwk"):
            return self._global(name[-1])
        if found := re.fullmatch(r"io_(\d)/D_IN_0", name):
            ports = [port for port, pad in self.pads.items() if pad == (x, y, int(found[1]))]
            return ("input", ports[0]) if ports and ports[0] not in self.outputs else ("undriven",)
        if is_logic and (found := re.fullmatch(r"lutff_(\d)/(out|lout|cout)", name)):
            z = int(found[1])
            bits = self.setting(x, y, f"LC_{z}")
            inputs = [wires[x, y, f"lutff_{z}/in_{slot}"] for slot in range(4)]
            if found[2] == "cout":
                below = wires[x, y, f"lutff_{z - 1}/cout" if z else "carry_in_mux"]
                return ("carry", [inputs[1], inputs[2], below]) if bits[8] else ("undriven",)
            lut = ("lut", inputs, [bits[place] for place in LUT_ORDER])
            if found[2] == "lout" or not bits[9]:
                return lut
            self.meanings[-wire] = lut
            controls = [wires[x, y, f"lutff_global/{pin}"] for pin in ("cen", "s_r", "clk")]
            self.pending += [*inputs, *controls]
            self.flops[wire] = controls, self.setting(x, y, "NegClk")[0], bits[18], bits[19]
            return ("flop",)
        drivers = list(self._drivers(wire))
        if name == "carry_in_mux" and self.setting(x, y, "CarryInSet") == [1]:
            drivers.append("one")
        if not drivers and is_logic and name and not name.endswith("clk"):
            return ("one",) if name.endswith("cen") else ("zero",)
        return ("drivers", drivers) if drivers else ("undriven",)

    def _global(self, number):
        tables, wires = self.db.tables, self.db.wires
        (bit,) = (" ".join(r[1:]) for r in tables["extra_bits"] if r[0].endswith(f".{number}"))
        if bit in self.extra:
            ((x, y, z),) = (row[:3] for row in tables["gbufpin"] if row[3] == number)
            return "drivers", [wires[int(x), int(y), f"io_{z}/D_IN_0"]]
        ((x, y),) = (row[:2] for row in tables["gbufin"] if row[2] == number)
        return "drivers", [wires[int(x), int(y), "fabout"]]

    def run(self, cycles, clocks, ones=1):
        """Each cycle is a dict of the inputs and `undriven`. Yields the outputs in each."""
        held, levels = dict.fromkeys(self.flops, 0), {}
        values, ticked = {}, dict.fromkeys(clocks, 0)
        for given in cycles:
            low = dict.fromkeys(clocks, 0)
            for step, own in enumerate((ticked, low, low, {})):
                values = self._settle(given | own, held, values, ones)
                if step == 2:
                    yield {port: values[wire] for port, wire in self.outputs.items()}
                for wire, ((enable, reset, clock), falling, sets, at_once) in self.flops.items():
                    level = values[clock] ^ ones * falling
                    loads = level & ~levels.get(wire, level) & values[enable]
                    forced = values[reset] & (ones if at_once else loads)
                    value = held[wire] & ~loads | values[-wire] & loads
                    held[wire], levels[wire] = value & ~forced | forced * sets, level
            ticked = {name: given[name] for name in clocks}

    def _settle(self, given, held, last, ones):
        """A wire that is met again on the way back to itself reads what it last had."""
        fixed = {"zero": 0, "one": ones, "undriven": given["undriven"]}
        for _ in range(4):
            values, open_wires, looped = dict(fixed), set(), set()

            def value(wire, values=values, open_wires=open_wires, looped=looped, last=last):
                if wire in values:
                    return values[wire]
                if wire in open_wires:
                    looped.add(wire)
                    return last.get(wire, 0)
                open_wires.add(wire)
                kind, *rest = self.meanings[wire]
                reads = [value(read) for read in rest[0]] if kind in _GATES else None
                if reads:
                    result = _GATES[kind](reads, rest, fixed)
                else:
                    result = (
                        held[wire] if kind == "flop" else given[rest[0]] if rest else fixed[kind]
                    )
                values[wire] = result
                return result

            for wire in self.meanings:
                value(wire)
            if all(values[wire] == last.get(wire, 0) for wire in looped):
                break
            last = values
        return values


def _lut(reads, rest, fixed):
    layer = [fixed["one"] * bit for bit in rest[1]]
    for read in reads:
        layer = [layer[n] & ~read | layer[n + 1] & read for n in range(0, len(layer), 2)]
    return layer[0]


def _majority(a, b, c):
    return a & b | a & c | b & c


_GATES = {
    "lut": _lut,
    "carry": lambda reads, rest, fixed: _majority(*reads),
    "drivers": lambda reads, rest, fixed: _majority(reads[0], reads[-1], fixed["undriven"]),
}


def read_waveform(text):
    """A replay's cycles, each as its inputs, and its outputs as expected and as found."""
    cycles = []
    for row in csv.DictReader(text.splitlines()):
        parts = {"": {}, "expected": {}, "found": {}}
        for column, value in row.items():
            name, _, part = column.partition(" ")
            parts[part][name] = int(value)
        cycles.append(tuple(parts.values()))
    return cycles


def run_icebox(asc, pin_file, cycles, clocks, outputs, folder, libraries=()):
    """The outputs in each cycle, as text, from icebox_vlog's Verilog in Icarus."""
    device = re.search(r"^\.device (\S+)", Path(asc).read_text(), re.MULTILINE)[1]
    command = ["icebox_vlog", "-s", "-p", pin_file, "-d", PACKAGES[device], asc]
    chip = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    inputs = [name for name in cycles[0] if name not in ("cycle", "undriven")]
    lines = ["module bench;", *(f"reg \\{name} = 0;" for name in inputs)]
    lines += [f"wire \\{name} ;" for name in outputs]
    ports = ", ".join(f".\\{name} (\\{name} )" for name in (*inputs, *outputs))
    lines += [f"chip chip ({ports});", "initial begin"]
    shown = ", ".join(f"\\{name} " for name in outputs)
    for given in cycles:
        lines.append("#1;" + "".join(f"\\{n} = {given[n]};" for n in inputs if n not in clocks))
        lines.append("#1;" + "".join(f"\\{name} = 0;" for name in clocks))
        lines.append(f'#1; $display("{"%b" * len(outputs)}", {shown});')
        lines.append("#1;" + "".join(f"\\{name} = {given[name]};" for name in clocks))
    (folder / "bench.v").write_text("\n".join([*lines, "$finish; end", "endmodule", chip]))
    build = ["iverilog", "-g2012", "-DNO_ICE40_DEFAULT_ASSIGNMENTS", "-s", "bench", "-o", "bench"]
    subprocess.run([*build, "bench.v", *libraries], cwd=folder, check=True, capture_output=True)
    done = subprocess.run(["vvp", "-n", "bench"], cwd=folder, capture_output=True, text=True)
    rows = re.findall(r"^[01xz]+$", done.stdout, re.MULTILINE)
    return [dict(zip(outputs, row, strict=True)) for row in rows]
