"""Our redundancy through Yosys' synthesis for AMD, Microchip and NanoXplore."""

import json

import pytest

import unflip
from unflip.rtl_gen.targets.yosys import run_yosys

from ..conftest import write

# Microchip's flip-flops have no power-up values, so Yosys refuses any.
FLOWS = {
    "amd": "synth_xilinx -nosrl",
    "microchip": "proc; setattr -unset init; synth_microchip",
    "nanoxplore": "synth_nanoxplore -iopad",
}
CELLS = {
    "amd": {"FDCE", "CARRY4", "LUT3", "IBUF", "BUFG", "IOBUF"},
    "microchip": {"SLE", "ARI1", "CFG3", "INBUF", "BIBUF"},
    "nanoxplore": {"NX_DFF", "NX_CY", "NX_LUT", "NX_IOB_I", "NX_IOB"},
}
# It has a synchroniser, a carry chain, an enable, a bit that is reset to 1, and a tri-state pad.
TIMER = """module timer (input clk, rst_n, tick, input [7:0] step, inout pad, output top);
  (* ASYNC_REG = "TRUE" *) reg [1:0] seen;
  reg [7:0] count;
  always @(posedge clk or negedge rst_n)
    if (!rst_n) begin seen <= 0; count <= 1; end
    else begin seen <= {seen[0], tick}; if (seen[1]) count <= count + step; end
  assign pad = count[0] ? count[1] : 1'bz, top = count[7] ^ pad;
endmodule
"""
STORE = """module store (input clk, rst, put, input [3:0] a, b, output reg [7:0] word);
  reg [9:0] place;
  reg [7:0] words [0:1023];
  always @(posedge clk) begin
    place <= rst ? 0 : place + 1;
    if (put) words[place] <= a * b;
    else word <= words[place];
  end
endmodule
"""


def synthesised(hardened, command):
    script = (
        f"read_verilog design.v; hierarchy -top {hardened.top}; {command}; "
        "hierarchy -purge_lib; write_json out.json; write_verilog out.v"
    )
    return run_yosys("test", {"design.v": hardened.verilog.read_text()}, script)


def cells_of(design):
    own = (
        module for module in design["modules"].values() if "blackbox" not in module["attributes"]
    )
    return [cell for module in own for cell in module["cells"].values()]


def timer(vendor):
    source = write("timer.v", TIMER)
    folder = synthesised(unflip.harden(source), FLOWS[vendor])
    return source, folder, json.loads((folder / "out.json").read_text())


@pytest.mark.parametrize("vendor", FLOWS)
@pytest.mark.slow
def test_the_redundancy_survives(vendor):
    source, folder, design = timer(vendor)
    assert CELLS[vendor] <= {cell["type"] for cell in cells_of(design)}
    for name in ("out.json", "out.v"):
        proof = unflip.prove(source, netlist=folder / name)
        assert (proof.proved, proof.tolerant) == (True, True)
        assert not [text for text in proof.warnings if "ASYNC_REG" in text or "merged" in text]


@pytest.mark.parametrize("vendor", FLOWS)
@pytest.mark.slow
def test_a_voter_that_passes_one_copy_on_is_caught(vendor):
    source, _, design = timer(vendor)
    voters = [module for name, module in design["modules"].items() if "voter" in name]
    widest = max(voters, key=lambda module: len(module["cells"]))
    cell = next(cell for cell in widest["cells"].values() if cell["type"] in CELLS[vendor])
    inputs = [
        pin
        for pin, bits in cell["connections"].items()
        if set(bits) <= set(widest["ports"]["copies"]["bits"])
    ]
    assert len(inputs) == 3
    cell["connections"][inputs[1]] = cell["connections"][inputs[0]]
    proof = unflip.prove(source, netlist=write("bad.json", json.dumps(design)))
    assert (proof.equivalent, proof.tolerant, proof.proved) == (True, False, False)


def test_a_synchroniser_that_has_lost_its_mark_gets_a_warning():
    source, _, design = timer("amd")
    text = json.dumps(design)
    assert "ASYNC_REG" in text
    proof = unflip.prove(source, netlist=write("bare.json", text.replace("ASYNC_REG", "OTHER")))
    (warning,) = (text for text in proof.warnings if "ASYNC_REG" in text)
    assert proof.proved
    assert all(f"copy{copy}.seen_reg" in warning for copy in range(3))


@pytest.mark.slow
def test_a_memorys_rams_are_set_aside_and_its_voters_proved():
    source = write("store.v", STORE)
    folder = synthesised(unflip.harden(source), f"{FLOWS['microchip']} -nodsp")
    kinds = {cell["type"] for cell in cells_of(json.loads((folder / "out.json").read_text()))}
    assert any("RAM" in kind for kind in kinds)
    proof = unflip.prove(source, netlist=folder / "out.json")
    assert proof.proved
    assert any("not read back: the cells that hold the memory" in text for text in proof.warnings)


def test_a_dsp_block_is_refused():
    _, _, design = timer("amd")
    next(cell for cell in cells_of(design) if cell["type"] == "CARRY4")["type"] = "DSP48E1"
    with pytest.raises(unflip.BadInput, match=r"a DSP block.*-nodsp"):
        unflip.prove("timer.v", netlist=write("dsp.json", json.dumps(design)))


TOGGLE = (
    "module toggle (input clk, a, output reg y = 0); always @(posedge clk) y <= y ^ a; endmodule"
)
AMD = """module toggle (input clk, a, output y);
  wire d, q;
  LUT2 #(.INIT(4'b0110)) next (.I0(q), .I1(a), .O(d));
  FDRE #(.INIT(1'b0)) flop (.C(clk), .CE(1'b1), .R(1'b0), .D(d), .Q(q));
  assign y = q;
endmodule
"""


def toggle(old="", new=""):
    assert old in AMD
    netlist = write("built.v", AMD.replace(old, new))
    return unflip.prove(write("toggle.v", TOGGLE), scheme="none", netlist=netlist)


@pytest.mark.slow
def test_a_pin_takes_the_lowest_bit_of_an_unsized_constant():
    assert toggle(".CE(1'b1), .R(1'b0)", ".CE(1), .R(0)").equivalent
    assert not toggle(".R(1'b0)", ".R(1)").equivalent


def test_a_flip_flop_starts_as_its_parameter_says_and_not_as_its_net_does():
    assert toggle("wire d, q;", "wire d; (* init = 1'b1 *) wire q;").equivalent
    wrong = AMD.replace("wire d, q;", "wire d; (* init = 1'b0 *) wire q;")
    assert not toggle(AMD, wrong.replace(".INIT(1'b0)", ".INIT(1'b1)")).equivalent


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (".R(1'b0)", ".R(1'b0), .CLR(1'b1)", "FDRE with a pin CLR, which unflip does not"),
        (".R(1'b0), ", "", "FDRE with nothing on its input R"),
        (".CE(1'b1)", ".CE()", "FDRE with nothing on its input CE"),
        ("LUT2 #(.INIT(4'b0110))", "LUT3 #(.INIT(8'b00000110))", "nothing on its input I2"),
        ("4'b0110", "4'bx110", "LUT2 with INIT = x110"),
    ],
)
def test_a_cell_whose_meaning_would_be_a_guess_is_refused(old, new, message):
    with pytest.raises(unflip.BadInput, match=message):
        toggle(old, new)


def test_a_carry_cell_may_have_open_inputs_only_where_it_has_no_outputs():
    gate = "LUT2 #(.INIT(4'b0110)) next (.I0(q), .I1(a), .O(d));"
    assert toggle(gate, "NX_CY next (.A1(q), .B1(a), .S1(d));").equivalent
    with pytest.raises(unflip.BadInput, match="NX_CY with nothing on its input A1"):
        toggle(gate, "NX_CY next (.A2(q), .B2(a), .S2(d));")


def test_constants_may_come_from_cells():
    source = """module toggle (input clk, rst_n, a, output reg y);
      always @(posedge clk or negedge rst_n) if (!rst_n) y <= 0; else y <= y ^ a;
    endmodule"""
    netlist = """module toggle (input clk, rst_n, a, output y);
      wire d, low, high;
      SLE flop (.CLK(clk), .D(d), .EN(high), .ALn(rst_n), .ADn(high), .SLn(high), .SD(low),
                .LAT(low), .Q(y));
      CFG2 #(.INIT(4'b0110)) next (.A(y), .B(a), .Y(d));
      GND zero (.Y(low));
      VCC one (.Y(high));
    endmodule"""
    found = unflip.prove(write("toggle.v", source), scheme="none", netlist=write("b.v", netlist))
    assert found.equivalent


@pytest.mark.parametrize(("select", "tolerant"), [("1'b1", True), ("1'b0", False)])
def test_two_copies_in_one_lut_must_have_a_half_of_its_table_each(select, tolerant):
    """While I5 is 0, both outputs of a LUT6_2 read the same bit."""
    # The majority of I0 to I2, inverted if I3 is 1.
    table = "17e8"
    flops = "".join(
        f"FDRE flop{k} (.C(clk), .CE(1'b1), .R(1'b0), .D(d[{k}]), .Q(q[{k}]));" for k in range(3)
    )
    votes = ".I0(q[0]), .I1(q[1]), .I2(q[2])"
    netlist = f"""module toggle (input clk, a, output y);
      wire [2:0] d, q;
      LUT6_2 #(.INIT(64'h{table * 4})) both (
        {votes}, .I3(a), .I4(1'b0), .I5({select}), .O5(d[0]), .O6(d[1]));
      LUT4 #(.INIT(16'h{table})) third ({votes}, .I3(a), .O(d[2]));
      {flops}
      LUT3 #(.INIT(8'he8)) voter ({votes}, .O(y));
    endmodule"""
    found = unflip.prove(write("toggle.v", TOGGLE), scheme="tmr", netlist=write("b.v", netlist))
    assert (found.equivalent, found.tolerant) == (True, tolerant)
