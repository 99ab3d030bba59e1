"""ABC, as it comes in Yosys, reads each `.bench` that unflip writes as the same machine."""

from pathlib import Path

import pytest

import unflip
from unflip.hdl.host import tools
from unflip.rtl_gen.schemes import SCHEMES

from ..conftest import write
from ..samples import behaviour

INPUTS = [f"i{n}" for n in range(40)]
# Constants, gates of one input and of many, an input that is an output, and awkward names.
AWKWARD = "".join(f"INPUT({name})\n" for name in INPUTS) + (
    "OUTPUT(i0)\nOUTPUT(one)\nOUTPUT(zero)\nOUTPUT(q)\nOUTPUT(y)\n"
    "one = vdd\nzero = gnd\nlone = XNOR(i1)\nalone = NAND(lone)\n"
    f"INPUT_OK = NOR({', '.join(INPUTS)})\nOUTPUT_OK = XNOR({', '.join(INPUTS[:9])})\n"
    "gnd = XOR(alone, INPUT_OK, OUTPUT_OK, q, one)\nq = DFF(gnd)\ny = AND(q, one, i2)\n"
)


def abc_verdicts(pairs):
    """For each `.bench` and BLIF, whether ABC proves that they act alike from power-up."""
    lines = []
    for number, (bench, blif) in enumerate(pairs):
        lines += [f"read_bench {bench}; strash; zero; write_blif a{number}.blif"]
        lines += [f"miter -n a{number}.blif {blif}; dprove; write_status {number}.status"]
    # Yosys starts ABC only if it has some logic to give it, and wants that back.
    write("any.v", "module any(input a, b, output y); assign y = a & b; endmodule\n")
    write("check.abc", "\n".join(["write_blif back.blif", *lines, "read_blif back.blif", ""]))
    script = "read_verilog any.v; techmap; abc -script check.abc"
    tools.run("yosys", ["-q", "-l", "yosys.log", "-p", script], Path.cwd(), "yosys.log")
    statuses = [Path(f"{number}.status").read_text().split()[0] for number in range(len(pairs))]
    return [{"snl_UNSAT": True, "snl_SAT": False}[status] for status in statuses]


@pytest.mark.slow
def test_abc_proves_each_bench_equal_to_the_unhardened_design():
    pairs = []
    for design in "example:traffic.kiss2", write("awkward.bench", AWKWARD):
        plain = unflip.convert(design, to=f"plain{len(pairs)}.blif").path
        for name, scheme in SCHEMES.items():
            if scheme.needs_table and design == "awkward.bench":
                continue
            path = unflip.convert(design, scheme=name, to=f"{name}{len(pairs)}.bench").path
            if "alarm" in path.read_text():
                plain_too = unflip.convert(design, scheme=name, to=f"{path.stem}.blif").path
                pairs.append((path, plain_too))
            else:
                assert behaviour(path) == behaviour(design)
                pairs.append((path, plain))
    wrong = write("wrong.bench", pairs[0][0].read_text().replace("= AND(", "= NAND(", 1))
    assert abc_verdicts([*pairs, (wrong, pairs[0][1])]) == [True] * len(pairs) + [False]
