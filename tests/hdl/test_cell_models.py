"""Every cell type that is read, against Yosys' own simulation model of it.

Each family is one netlist of many cells. Icarus runs it as instances of the models, with no
synthesis in between, and the reading is stepped through the same inputs.
"""

import json
import random
import re
import subprocess
from itertools import product

import pytest

import unflip
from unflip.cocotb_tests.source_check.translations import cell_models
from unflip.hdl.elaborate import primitives
from unflip.hdl.words import pack, spell
from unflip.rtl_gen.targets.yosys import run_yosys

from ..conftest import write
from ..samples import source_of

DATA = 12
CLOCK, RESET, INPUTS = 2, 3, list(range(4, 4 + DATA))
CYCLES = 300


class Batch:
    """Cells that read random bits of the input `d`, and drive the output `y`."""

    def __init__(self):
        self.random = random.Random(0)
        self.cells, self.outputs, self.owners = [], [], []

    def add(self, kind, inputs, outputs, **parameters):
        """An input is a width or its own bits. Outputs are widths."""
        pins = {
            pin: bits if isinstance(bits, list) else self.bits(bits) for pin, bits in inputs.items()
        }
        for pin, width in outputs.items():
            pins[pin] = [100 + len(self.outputs) + index for index in range(width)]
            self.outputs += pins[pin]
            self.owners += [len(self.cells)] * width
        self.cells.append((kind, pins, parameters))

    def bits(self, width):
        if width <= DATA:
            return self.random.sample(INPUTS, width)
        return self.random.choices(INPUTS, k=width)

    def table(self, width):
        return Binary(format(self.random.getrandbits(width), f"0{width}b"))

    def json(self):
        def text(value):
            if isinstance(value, int):
                return format(value, "032b")
            return value if isinstance(value, Binary) or value.strip("01") else f"{value} "

        cells = {
            f"c{index}": {
                "type": kind,
                "connections": pins,
                "parameters": {name: text(value) for name, value in parameters.items()},
            }
            for index, (kind, pins, parameters) in enumerate(self.cells)
        }
        ports = {
            "clk": {"direction": "input", "bits": [CLOCK]},
            "rst": {"direction": "input", "bits": [RESET]},
            "d": {"direction": "input", "bits": INPUTS},
            "y": {"direction": "output", "bits": self.outputs},
        }
        wires = {name: {"bits": port["bits"]} for name, port in ports.items()}
        module = {"ports": ports, "cells": cells, "netnames": wires}
        return write("batch.json", json.dumps({"modules": {"batch": module}}))

    def verilog(self):
        def net(bit):
            if isinstance(bit, str):
                return f"1'b{bit}"
            return {CLOCK: "clk", RESET: "rst"}.get(bit) or f"n{bit}"

        def value(given):
            if isinstance(given, Binary):
                return f"{len(given)}'b{given}"
            return given if isinstance(given, int) else f'"{given}"'

        def joined(bits):
            return "{" + ", ".join(map(net, reversed(bits))) + "}"

        lines = [f"wire {net(bit)};" for bit in INPUTS + self.outputs]
        lines += [f"assign {joined(INPUTS)} = d;"]
        lines.append(f"task show; $displayb({joined(self.outputs)}); endtask")
        for index, (kind, pins, parameters) in enumerate(self.cells):
            settings = ", ".join(f".{name}({value(given)})" for name, given in parameters.items())
            links = ", ".join(f".{pin}({joined(bits)})" for pin, bits in pins.items())
            lines.append(f"\\{kind} {f'#({settings})' if settings else ''} c{index} ({links});")
        return "\n".join(lines)


class Binary(str):
    """A parameter that is a vector of bits, and not text."""


def word_cells(batch):
    shapes = [(1, 1, 1), (3, 5, 4), (5, 2, 8), (6, 6, 3)]
    for (a, b, y), signed in product(shapes, (0, 1)):
        unary = {"A_SIGNED": signed, "A_WIDTH": a, "Y_WIDTH": y}
        reductions = [f"reduce_{name}" for name in ("and", "or", "xor", "xnor", "bool")]
        for kind in ("not", "pos", "neg", "logic_not", *reductions):
            batch.add(f"${kind}", {"A": a}, {"Y": y}, **unary)
        both = (
            "and or xor xnor lt le eq ne eqx nex ge gt add sub mul div mod divfloor modfloor "
            "logic_and logic_or"
        )
        kinds = [(kind, signed) for kind in both.split()]
        kinds += [(kind, 0) for kind in ("shl", "shr", "sshl", "sshr", "shift")] + [("shift", 1)]
        kinds += [] if signed else [("shiftx", 0), ("shiftx", 1)]
        for kind, b_signed in kinds:
            batch.add(f"${kind}", {"A": a, "B": b}, {"Y": y}, **unary, B_SIGNED=b_signed, B_WIDTH=b)
        pins = {"A": a, "B": b, "CI": 1, "BI": 1}
        batch.add("$alu", pins, {"X": y, "Y": y, "CO": y}, **unary, B_SIGNED=signed, B_WIDTH=b)
    for width in (1, 2, 5):
        out = {"Y": width}
        batch.add("$buf", {"A": width}, out, WIDTH=width)
        batch.add("$mux", {"A": width, "B": width, "S": 1}, out, WIDTH=width)
        batch.add("$bwmux", dict.fromkeys("ABS", width), out, WIDTH=width)
        batch.add("$bweqx", dict.fromkeys("AB", width), out, WIDTH=width)
        batch.add("$pmux", {"A": width, "B": 3 * width, "S": 3}, out, WIDTH=width, S_WIDTH=3)
        batch.add("$bmux", {"A": 4 * width, "S": 2}, out, WIDTH=width, S_WIDTH=2)
        batch.add("$demux", {"A": width, "S": 2}, {"Y": 4 * width}, WIDTH=width, S_WIDTH=2)
        batch.add("$fa", dict.fromkeys("ABC", width), {"X": width, "Y": width}, WIDTH=width)
        batch.add("$lcu", {"P": width, "G": width, "CI": 1}, {"CO": width}, WIDTH=width)
        batch.add("$slice", {"A": 7}, out, OFFSET=2, A_WIDTH=7, Y_WIDTH=width)
        batch.add("$concat", {"A": width, "B": 2}, {"Y": width + 2}, A_WIDTH=width, B_WIDTH=2)
        batch.add("$lut", {"A": width}, {"Y": 1}, WIDTH=width, LUT=batch.table(1 << width))
        cubes = Binary("".join(batch.random.choices(["00", "01", "10"], k=2 * width)))
        batch.add("$sop", {"A": width}, {"Y": 1}, WIDTH=width, DEPTH=2, TABLE=cubes)


def gates(batch):
    kinds = {"A": "NOT BUF", "AB": "AND NAND OR NOR XOR XNOR ANDNOT ORNOT", "ABS": "MUX NMUX"}
    for pins, names in (kinds | {"ABC": "AOI3 OAI3", "ABCD": "AOI4 OAI4"}).items():
        for name in names.split():
            batch.add(f"$_{name}_", dict.fromkeys(pins, 1), {"Y": 1})
    for width in (1, 2, 4, 8, 9, 11):
        batch.add("$lut", {"A": width}, {"Y": 1}, WIDTH=width, LUT=batch.table(1 << width))
    tied = [INPUTS[0], "1", INPUTS[0], "0", INPUTS[1]]
    batch.add("$lut", {"A": tied}, {"Y": 1}, WIDTH=5, LUT=batch.table(32))


def gate_flops(batch, edge, level):
    def add(kind, **pins):
        batch.add(f"$_{kind}_", {"C": [CLOCK], "D": 1, **pins}, {"Q": 1})

    add(f"DFF_{edge}")
    for enable in "NP":
        add(f"DFFE_{edge}{enable}", E=1)
    for value in "01":
        add(f"DFF_{edge}{level}{value}", R=[RESET])
        for other in "NP":
            add(f"DFFE_{edge}{level}{value}{other}", R=[RESET], E=1)
            add(f"SDFF_{edge}{other}{value}", R=1)
            for family, enable in product(("SDFFE", "SDFFCE"), "NP"):
                add(f"{family}_{edge}{other}{value}{enable}", R=1, E=1)


def word_flops(batch, edge, level):
    for width, enable, other in product((1, 3), (0, 1), (0, 1)):
        pins, out = {"CLK": [CLOCK], "D": width}, {"Q": width}
        common = {"WIDTH": width, "CLK_POLARITY": int(edge == "P")}
        has_async_reset = {"ARST_POLARITY": int(level == "P"), "ARST_VALUE": batch.table(width)}
        clocked = {"SRST_POLARITY": other, "SRST_VALUE": batch.table(width)}
        batch.add("$dff", pins, out, **common)
        batch.add("$adff", pins | {"ARST": [RESET]}, out, **common, **has_async_reset)
        batch.add("$sdff", pins | {"SRST": 1}, out, **common, **clocked)
        pins, common = pins | {"EN": 1}, common | {"EN_POLARITY": enable}
        batch.add("$dffe", pins, out, **common)
        batch.add("$adffe", pins | {"ARST": [RESET]}, out, **common, **has_async_reset)
        for kind in ("$sdffe", "$sdffce"):
            batch.add(kind, pins | {"SRST": 1}, out, **common, **clocked)


def ice40(batch, edge, _):
    lut = dict.fromkeys(("I0", "I1", "I2", "I3"), 1)
    for _ in range(4):
        batch.add("SB_LUT4", lut, {"O": 1}, LUT_INIT=batch.table(16))
    batch.add("SB_CARRY", {"I0": 1, "I1": 1, "CI": 1}, {"CO": 1})
    batch.add("SB_GB", {"USER_SIGNAL_TO_GLOBAL_BUFFER": 1}, {"GLOBAL_BUFFER_OUTPUT": 1})
    batch.add("SB_IO", {"PACKAGE_PIN": 1}, {"D_IN_0": 1}, PIN_TYPE=Binary("000001"))
    batch.add("SB_IO", {"D_OUT_0": 1}, {"PACKAGE_PIN": 1}, PIN_TYPE=Binary("011001"))
    for enable, kind in product(("", "E"), ("", "R", "S", "SR", "SS")):
        pins = {"C": [CLOCK], "D": 1} | dict.fromkeys(enable, 1)
        if kind:
            pins[kind[-1]] = [RESET] if len(kind) == 1 else 1
        batch.add(f"SB_DFF{'N' if edge == 'N' else ''}{enable}{kind}", pins, {"Q": 1})
    names = ("DFF_ENABLE", "SET_NORESET", "ASYNC_SR", "CIN_CONST", "CIN_SET")
    for values in product((0, 1), repeat=len(names)):
        flags = dict(zip(names, values, strict=True)) | {"NEG_CLK": int(edge == "N")}
        pins = lut | {"CIN": 1, "CLK": [CLOCK], "CEN": 1, "SR": [RESET] if flags["ASYNC_SR"] else 1}
        outputs = {"O": 1, "LO": 1, "COUT": 1}
        batch.add("ICESTORM_LC", pins, outputs, LUT_INIT=batch.table(16), CARRY_ENABLE=1, **flags)


def ecp5(batch, edge, level):
    for _ in range(4):
        batch.add("LUT4", dict.fromkeys("ABCD", 1), {"Z": 1}, INIT=batch.table(16))
        batch.add("TRELLIS_COMB", dict.fromkeys("ABCD", 1), {"F": 1}, INITVAL=batch.table(16))
    batch.add("PFUMX", {"ALUT": 1, "BLUT": 1, "C0": 1}, {"Z": 1})
    batch.add("L6MUX21", {"D0": 1, "D1": 1, "SD": 1}, {"Z": 1})
    batch.add("TRELLIS_IO", {"B": 1}, {"O": 1}, DIR="INPUT")
    batch.add("TRELLIS_IO", {"B": 1}, {"O": 1})
    batch.add("TRELLIS_IO", {"I": 1, "T": ["0"]}, {"B": 1}, DIR="OUTPUT")
    for first, second, _ in product(("YES", "NO"), ("YES", "NO"), range(3)):
        pins = {pin + half: 1 for pin in "ABCD" for half in "01"} | {"CIN": 1}
        tables = {"INIT0": batch.table(16), "INIT1": batch.table(16)}
        outputs = {"S0": 1, "S1": 1, "COUT": 1}
        batch.add("CCU2C", pins, outputs, **tables, INJECT1_0=first, INJECT1_1=second)
    resets = [
        ("ASYNC", "LSR" if level == "P" else "INV"),
        *product(["LSR_OVER_CE"], ("LSR", "INV")),
    ]
    for enable, value, (mode, mux) in product(("0", "1", "CE", "INV"), ("SET", "RESET"), resets):
        pins = {"CLK": [CLOCK], "LSR": [RESET] if mode == "ASYNC" else 1, "CE": 1, "DI": 1}
        options = {"CEMUX": enable, "REGSET": value, "SRMODE": mode, "LSRMUX": mux}
        batch.add("TRELLIS_FF", pins, {"Q": 1}, CLKMUX="CLK" if edge == "P" else "INV", **options)


def amd(batch, edge, level):
    lut = [f"I{index}" for index in range(6)]
    for size in range(1, 7):
        batch.add(f"LUT{size}", dict.fromkeys(lut[:size], 1), {"O": 1}, INIT=batch.table(1 << size))
    batch.add("LUT6_2", dict.fromkeys(lut, 1), {"O5": 1, "O6": 1}, INIT=batch.table(64))
    for kind in ("INV", "IBUF", "IBUFG", "OBUF", "BUFG"):
        batch.add(kind, {"I": 1}, {"O": 1})
    batch.add("OBUFT", {"I": 1, "T": ["0"]}, {"O": 1})
    batch.add("IOBUF", {"IO": 1, "I": 1, "T": ["1"]}, {"O": 1})
    for size in range(5, 10):
        batch.add(f"MUXF{size}", {"I0": 1, "I1": 1, "S": 1}, {"O": 1})
    batch.add("MUXCY", {"CI": 1, "DI": 1, "S": 1}, {"O": 1})
    batch.add("XORCY", {"CI": 1, "LI": 1}, {"O": 1})
    batch.add("VCC", {}, {"P": 1})
    batch.add("GND", {}, {"G": 1})
    batch.add("CARRY4", {"CI": 1, "CYINIT": 1, "DI": 4, "S": 4}, {"CO": 4, "O": 4})
    for kind in ("SINGLE_CY8", "DUAL_CY4"):
        pins = {"CI": 1, "CI_TOP": 1, "DI": 8, "S": 8}
        batch.add("CARRY8", pins, {"CO": 8, "O": 8}, CARRY_TYPE=kind)
    forced = {"R": "R", "S": "S", "C": "CLR", "P": "PRE"}
    for (kind, pin), data, other in product(forced.items(), (0, 1), (0, 1)):
        has_async_reset = kind in "CP"
        pins = {"C": [CLOCK], "CE": 1, "D": 1, pin: [RESET] if has_async_reset else 1}
        first = Binary(int(kind == "P") if has_async_reset else other)
        flags = {"IS_C_INVERTED": int(edge == "N"), "IS_D_INVERTED": data}
        flags[f"IS_{pin}_INVERTED"] = int(level == "N") if has_async_reset else other
        batch.add(f"FD{kind}E", pins, {"Q": 1}, INIT=first, **flags)
        if edge == "N" and (level == "P" or not has_async_reset):
            batch.add(f"FD{kind}E_1", pins, {"Q": 1})


def microchip(batch, *_):
    for size in range(1, 5):
        pins = dict.fromkeys("ABCD"[:size], 1)
        batch.add(f"CFG{size}", pins, {"Y": 1}, INIT=batch.table(1 << size))
        for kind in ("AND", "NAND", "OR", "NOR", "XOR") if size > 1 else ():
            batch.add(f"{kind}{size}", dict.fromkeys(pins, 1), {"Y": 1})
    batch.add("XOR8", dict.fromkeys("ABCDEFGH", 1), {"Y": 1})
    for carry, _ in product(range(16), range(2)):
        table, pins = Binary(f"{carry:04b}{batch.table(16)}"), dict.fromkeys([*"ABCD", "FCI"], 1)
        batch.add("ARI1", pins, {"Y": 1, "S": 1, "FCO": 1}, INIT=table)
    batch.add("MX2", dict.fromkeys("ABS", 1), {"Y": 1})
    batch.add("MX4", dict.fromkeys(("D0", "D1", "D2", "D3", "S0", "S1"), 1), {"Y": 1})
    for kind in ("INV", "INVD", "BUFF", "BUFD", "CLKINT", "RCLKINT", "CLKINT_PRESERVE"):
        batch.add(kind, {"A": 1}, {"Y": 1})
    for kind in ("INBUF", "CLKBUF"):
        batch.add(kind, {"PAD": 1}, {"Y": 1})
    batch.add("OUTBUF", {"D": 1}, {"PAD": 1})
    batch.add("TRIBUFF", {"D": 1, "E": ["1"]}, {"PAD": 1})
    batch.add("BIBUF", {"PAD": 1, "D": 1, "E": ["0"]}, {"Y": 1})
    for clear, value, load in product(([RESET], ["1"]), "01", (1, ["1"])):
        pins = {"CLK": [CLOCK], "ALn": clear, "ADn": [value], "LAT": ["0"], "SLn": load}
        batch.add("SLE", pins | {"D": 1, "SD": 1, "EN": 1}, {"Q": 1})


def nanoxplore(batch, edge, _):
    for _ in range(4):
        pins = dict.fromkeys(("I1", "I2", "I3", "I4"), 1)
        batch.add("NX_LUT", pins, {"O": 1}, lut_table=batch.table(16))
    for mode in range(3):
        pins = {side + place: 1 for side in "AB" for place in "1234"} | {"CI": 1}
        batch.add("NX_CY", pins, dict.fromkeys(("S1", "S2", "S3", "S4", "CO"), 1), add_carry=mode)
    for kind in ("NX_BFF", "NX_BD"):
        batch.add(kind, {"I": 1}, {"O": 1})
    batch.add("NX_IOB_I", {"IO": 1}, {"O": 1})
    batch.add("NX_IOB_O", {"I": 1, "C": ["1"]}, {"IO": 1})
    batch.add("NX_IOB", {"IO": 1, "I": 1, "C": ["0"]}, {"O": 1})
    names = ("dff_init", "dff_load", "dff_sync", "dff_type")
    for values in product("01", repeat=len(names)):
        flags = dict(zip(names, map(Binary, values), strict=True))
        flags |= {"dff_edge": Binary(int(edge == "N")), "dff_ctxt": flags["dff_type"]}
        pins = {"CK": [CLOCK], "I": 1, "L": 1, "R": 1 if flags["dff_sync"] == "1" else [RESET]}
        batch.add("NX_DFF", pins, {"O": 1}, **flags)


POLARITIES = [("P", "P"), ("N", "N"), ("P", "N"), ("N", "P")]
FAMILIES = [
    (word_cells, ["simlib.v"], ()),
    (gates, ["simcells.v", "simlib.v"], ()),
    *((gate_flops, ["simcells.v"], polarity) for polarity in POLARITIES),
    *((word_flops, ["simlib.v"], polarity) for polarity in POLARITIES[:2]),
    *((ice40, ["ice40/cells_sim.v"], (edge, "P")) for edge in "PN"),
    *((ecp5, ["ecp5/common_sim.vh", "ecp5/ccu2c_sim.vh"], polarity) for polarity in POLARITIES[:2]),
    *((amd, ["xilinx/cells_sim.v"], polarity) for polarity in POLARITIES),
    (microchip, ["microchip/cells_sim.v"], ("P", "N")),
    *((nanoxplore, ["nanoxplore/cells_sim.v"], (edge, "P")) for edge in "PN"),
]


def simulate_models(batch, models, stimulus, edge):
    idle = int(edge == "N")
    steps = "".join(
        f"#1 rst = {reset}; d = {word}; #1 show; clk = !clk; #1 show; clk = !clk;\n"
        for reset, word in stimulus
    )
    write(
        "tb.v",
        f"`timescale 1ps/1ps\nmodule tb; reg clk = {idle}, rst; reg [{DATA - 1}:0] d;\n"
        f"{batch.verilog()}\ninitial begin\n{steps}end endmodule\n",
    )
    write("models.v", cell_models(models))
    subprocess.run(["iverilog", "-g2005", "-stb", "-o", "tb.vvp", "tb.v", "models.v"], check=True)
    return subprocess.check_output(["vvp", "-n", "tb.vvp"], text=True).split()


def step_reading(netlist, stimulus):
    """The outputs before and after each clock edge."""
    interface = netlist.interface
    state, samples, rows = [flop.init for flop in netlist.flops], [], []
    for reset, word in stimulus:
        ports = {"clk": 0, "rst": reset} | {f"d[{i}]": word >> i & 1 for i in range(DATA)}
        rows.append([ports[netlist.names[net]] for net in netlist.inputs])
    if not netlist.flops:
        # Every cycle at once, one in each bit.
        values = netlist.evaluate(map(pack, zip(*rows, strict=True)), (1 << CYCLES) - 1)
        columns = [spell(values[net], CYCLES) for net in netlist.outputs]
        return ["".join(row) for row in zip(*columns, strict=True) for _ in range(2)]
    for (reset, _), inputs in zip(stimulus, rows, strict=True):
        for _ in range(2):
            if interface.reset_async and reset != interface.reset_low:
                state = [
                    f.init if f.resets else q for f, q in zip(netlist.flops, state, strict=True)
                ]
            values = netlist.evaluate(inputs + state, 1)
            samples.append("".join(str(values[net]) for net in netlist.outputs))
            if len(samples) % 2:
                state = [values[d] for d in netlist.next_nets]
    return samples


@pytest.mark.parametrize(
    ("fill", "models", "polarity"),
    FAMILIES,
    ids=[f"{fill.__name__} {''.join(polarity)}" for fill, _, polarity in FAMILIES],
)
def test_cells_do_what_their_models_do(icarus, fill, models, polarity):
    batch = Batch()
    fill(batch, *polarity)
    edge, level = polarity or ("P", "P")
    rng = random.Random(1)
    stimulus = [
        (int((cycle == 0 or rng.random() < 0.1) == (level == "P")), rng.getrandbits(DATA))
        for cycle in range(CYCLES)
    ]
    netlist = source_of(batch.json())
    if polarity:
        interface = netlist.interface
        assert (interface.falling_edge, interface.reset_low) == (edge == "N", level == "N")
    wanted, got = simulate_models(batch, models, stimulus, edge), step_reading(netlist, stimulus)

    compared, wrong = set(), set()
    for model, ours in zip(wanted, got, strict=True):
        for cell, a, b in zip(reversed(batch.owners), model, ours, strict=True):
            if a in "01":
                compared.add(cell)
                if a != b:
                    wrong.add(cell)
    assert [batch.cells[cell] for cell in sorted(wrong)] == []
    assert len(compared) == len(batch.cells)


def test_no_primitive_is_left_out():
    batch = Batch()
    for fill, _, polarity in FAMILIES:
        fill(batch, *polarity)
    # Yosys has no model of the first, and the second has no logic. The rest are refused.
    kinds = {kind for kind, _, _ in batch.cells} | {"DCCA", "$scopeinfo"}
    kinds |= {"$_DLATCH_P_", "$_DFFSR_PPP_", "$_TBUF_", "$mem_v2"}
    # This is taken only with a constant to load, as test_systemverilog.py has it.
    kinds.add("$_ALDFF_PN_")
    kinds |= {"LDCE", "FDCPE", "SRL16E", "RAMB18E1", "DSP48E1", "RAM1K20", "MACC_PA"}
    kinds |= {"NX_RAM", "NX_DSP"}
    for pattern in (
        key for own in (primitives._MODELS, *(v.MODELS for v in primitives._VENDORS)) for key in own
    ):
        assert any(re.fullmatch(pattern, kind) for kind in kinds), pattern


@pytest.mark.parametrize(
    ("kind", "inputs", "output", "parameters", "message"),
    [
        ("$_AND_", {"A": 1, "B": 1}, "Y", {"INVERT": 1}, "with INVERT = 0+1, which unflip does"),
        ("LUT4", {"A": 1}, "Z", {"INIT": "0xAAAA"}, "with INIT = 0xAAAA"),
        ("SB_LUT4", {"I0": 1}, "O", {"INIT": Binary("10")}, "with INIT = 10"),
        ("TRELLIS_FF", {"CLK": [CLOCK]}, "Q", {"SRMODE": "CE_OVER_LSR"}, "SRMODE = CE_OVER_LSR"),
        ("TRELLIS_IO", {"I": 1, "T": 1}, "B", {"DIR": "OUTPUT"}, "a tri-state pad"),
        ("$lut", {"A": 3}, "Y", {"WIDTH": 2, "LUT": Binary("0110")}, "WIDTH is not its number"),
        ("$lut", {"A": 13}, "Y", {"WIDTH": 13, "LUT": Binary("1")}, "over 12 inputs"),
        ("$not", {"A": 1}, "Y", {"A_WIDTH": 1, "Y_WIDTH": 1, "A_SIGNED": 0, "ODD": 1}, "cell"),
    ],
)
def test_what_is_not_understood_is_refused(kind, inputs, output, parameters, message):
    batch = Batch()
    batch.add(kind, inputs, {output: 1}, **parameters)
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(batch.json())


def test_an_instance_cannot_set_a_parameter_of_a_module_that_is_already_fixed():
    source = (
        "module inner #(parameter K = 0) (input a, output y); assign y = K ? 1'b0 : a; endmodule\n"
        "module outer (input a, output y); inner #(.K(1)) u (.a(a), .y(y)); endmodule\n"
    )
    script = "read_verilog m.v; proc; techmap; write_json m.json"
    with pytest.raises(unflip.BadInput, match="u sets the parameter K of inner"):
        unflip.load(run_yosys("test", {"m.v": source}, script) / "m.json")
