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
def test_the_redundancy_survives(vendor):
    source, folder, design = timer(vendor)
    assert CELLS[vendor] <= {cell["type"] for cell in cells_of(design)}
    for name in ("out.json", "out.v"):
        proof = unflip.prove(source, netlist=folder / name)
        assert (proof.proved, proof.tolerant) == (True, True)
        assert not [text for text in proof.warnings if "ASYNC_REG" in text or "merged" in text]


@pytest.mark.parametrize("vendor", FLOWS)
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
