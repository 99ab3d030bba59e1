"""Designs as hierarchical, word-level JSON."""

from pathlib import Path

from unflip.hdl.elaborate.read_options import ReadOptions
from unflip.hdl.formats import read_design
from unflip.hdl.formats.word_level import word_level

EXAMPLES = Path(__file__).parents[2] / "examples"

NESTED = """\
module store #(parameter W = 2) (input clk, input [1:0] a, input [W-1:0] d, output [W-1:0] q);
  (* ram_style = "block" *) reg [W-1:0] words [0:3];
  always @(posedge clk) words[a] <= d + words[a];
  assign q = words[a];
endmodule
module top #(parameter N = 3) (input clk, input [1:0] a, input [N-1:0] d, output [N-1:0] q);
  store #(N) inner (clk, a, d, q);
endmodule
"""


def words_of(source, **options):
    reading = ReadOptions(**options)
    read_design(source, reading)
    return word_level(reading.originals[0])


def test_hierarchy_words_memories_and_attributes_are_kept(tmp_path):
    path = tmp_path / "nested.v"
    path.write_text(NESTED)
    modules = words_of(path, parameters={"N": "5"})["modules"]
    assert int(modules["top"]["parameter_default_values"]["N"], 2) == 5
    store = modules[modules["top"]["cells"]["inner"]["type"]]
    cells = {cell["type"]: cell for cell in store["cells"].values()}
    assert len(cells["$add"]["connections"]["Y"]) == 5
    assert cells["$add"]["attributes"]["src"].startswith(f"{path}:3.")
    assert cells["$mem_v2"]["attributes"]["ram_style"] == "block"


def test_amaranth_has_words_and_gates_have_none():
    assert words_of(EXAMPLES / "arbiter.py")["modules"]
    assert words_of(EXAMPLES / "counter.bench") is None
