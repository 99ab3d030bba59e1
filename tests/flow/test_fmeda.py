"""The FMEDA table and the report, on a design in which each bit's upsets all end one way."""

import csv
import random
import re
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import pytest
from openpyxl import load_workbook
from pytest import approx

import unflip
from unflip.config.settings import Sampling
from unflip.report.tree_map import Box, squarify

from ..conftest import write

# `a` fails and is detected, `b` is only detected, and `y` fails. `peek` is never 1, so the two bits
# of `idle` stay latent and the three of `spare` are masked.
PARTS = """
module guard(input clk, d, output reg a = 0, output err);
  reg b = 1;
  always @(posedge clk) begin a <= d; b <= !d; end
  assign err = a == b;
endmodule
module parts(input clk, peek, input [4:0] d, output q, err, output reg y = 0, output [4:0] seen);
  reg [1:0] idle = 0;
  reg [2:0] spare = 0;
  wire a;
  guard g(clk, d[0], a, err);
  always @(posedge clk) begin y <= d[1]; idle <= idle + 1; spare <= d[4:2]; end
  assign q = a & !peek, seen = peek ? {idle, spare} : 0;
endmodule
"""
# Word 0 of 1,024 is read in every cycle, and none is ever written.
STORE = """
module store(input clk, we, input [9:0] at, input [7:0] d, output [7:0] q, output reg y = 0);
  reg [7:0] words [0:1023];
  integer i;
  initial for (i = 0; i < 1024; i = i + 1) words[i] = i;
  always @(posedge clk) begin if (we) words[at] <= d; y <= !y; end
  assign q = words[at];
endmodule
"""
# An upset in the last of the 40 cycles has no time to show, and is latent.
SHOWN = 39 / 40
RATES = {"upset_rate": "100FIT", "clock": "50MHz"}


def campaign(text=PARTS, workload=40, **options):
    if text == PARTS:
        options["detected_by"] = ["err"]
    return unflip.inject(write("design.v", text), workload=workload, all_upsets=True, **options)


@pytest.mark.slow
def test_the_metrics_and_the_rows_are_those_worked_out_by_hand():
    fmeda = campaign(**RATES).fmeda
    failed, detected, masked = SHOWN / 8, 2 * SHOWN / 8, 3 * SHOWN / 8
    latent = 1 - failed - detected - masked
    spfm = 1 - failed - latent
    assert fmeda["spfm"] == {"share": approx(spfm), "ci": approx((spfm, spfm))}
    assert fmeda["spfm_at_best"]["share"] == approx(1 - failed)
    assert fmeda["lfm"]["share"] == approx(1 - latent / (1 - failed))
    assert [part["register"] for part in fmeda["registers"][:2]] == ["y", "idle"]

    rows = list(csv.DictReader(fmeda["csv"].read_text().splitlines()))
    names = "bits raw_fit failed detected latent masked diagnostic_coverage failed_fit residual_fit"
    # `a` gives as many detected failures as `y` gives undetected ones.
    total = [failed, detected, latent, masked, failed / (2 * failed + latent)]
    top = [SHOWN / 6, 0, 1 - 4 * SHOWN / 6, SHOWN / 2, 0]
    assert {row["module"]: [float(row[name]) for name in names.split()] for row in rows} == {
        "parts": approx([6, 600, *top, 100 * SHOWN, 600 - 300 * SHOWN]),
        "g": approx([2, 200, 0, SHOWN, 1 / 40, 0, 39 / 41, 0, 200 / 40]),
        "total": approx([8, 800, *total, 100 * SHOWN, 800 - 500 * SHOWN]),
    }
    book = load_workbook(fmeda["xlsx"])
    header, *cells = book["Modules"].values
    assert list(header) == list(rows[0])
    assert [row[2:] for row in cells] == [
        approx([*map(float, [*own.values()][2:])]) for own in rows
    ]
    assert book["Registers"].max_row == 1 + 5
    assert book["Metrics"]["C2"].value == approx(spfm)
    assert any("certify nothing" in str(row[1]) for row in book["Metrics"].values)


def test_a_sample_s_intervals_hold_the_true_values():
    found = campaign(workload=100_000, precision=0.2)
    total = found.fmeda["total"]
    assert found.method == "sampled"
    assert total["raw_fit"] is total["residual_fit"] is None
    truths = [(found.fmeda["spfm"], 5 / 8), (found.fmeda["lfm"], 5 / 7)]
    for share, truth in [*truths, (total["diagnostic_coverage"], 1 / 4)]:
        assert truth - 0.15 < share["ci"][0] < truth < share["ci"][1] < truth + 0.15


@pytest.mark.slow
def test_a_memory_s_bits_weigh_as_much_as_they_are_upset():
    fmeda = campaign(STORE, memory_rate="0.0625FIT", **RATES).fmeda
    assert [(own["kind"], own["raw_fit"]) for own in fmeda["modules"]] == [
        ("flip-flops", approx(100)),
        ("memory", approx(512)),
    ]
    assert fmeda["total"]["failed_fit"]["fit"] == approx(100.5 * SHOWN)
    assert fmeda["total"]["residual_fit"]["fit"] == approx(612)
    assert fmeda["spfm_at_best"]["share"] == approx(1 - 100.5 * SHOWN / 612)
    assert fmeda["spfm"]["share"] == fmeda["lfm"]["share"] == 0


def test_the_report_draws_each_register_by_its_bits():
    found = campaign()
    page = found.report.read_text()
    assert "certify nothing" in page
    assert re.search(r"Single-point fault metric.*?<b>(.*?)</b>", page)[1] == "60.9%"
    assert Path(found.report.with_name("timeline.svg")).is_file()

    def areas(name):
        groups = ElementTree.parse(found.report.with_name(name)).getroot().findall("{*}g")
        return {
            own[0].text.partition(":")[0]: float(own[1].get("width")) * float(own[1].get("height"))
            for own in groups
            if own[0].tag.endswith("title")
        }

    assert list(areas("failures.svg")) == ["y"]
    drawn = areas("flip_flops.svg")
    assert [drawn[name] / drawn["y"] for name in ("spare", "idle")] == approx([3, 2], rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_map_fills_its_box_with_no_overlap(seed):
    rng = random.Random(seed)
    sizes = sorted((10 ** rng.uniform(-4 * seed, 1) for _ in range(30)), reverse=True)
    boxes = squarify(sizes, Box(0, 0, 80, 50))
    shares = [size / sum(sizes) for size in sizes]
    assert [box.width * box.height / 4000 for box in boxes] == approx(shares)
    assert all(box.x + box.width < 80.001 and box.y + box.height < 50.001 for box in boxes)
    for a, b in combinations(boxes, 2):
        across = min(a.x + a.width, b.x + b.width) - max(a.x, b.x)
        down = min(a.y + a.height, b.y + b.height) - max(a.y, b.y)
        assert min(across, down) < 1e-9
    if seed == 0:
        assert all(1 / 4 < box.width / box.height < 4 for box in boxes)


def test_a_flip_flop_with_a_rate_of_its_own_weighs_that_much():
    total = campaign(site_rate={"y": "900FIT"}, **RATES).fmeda["total"]
    assert total["raw_fit"] == approx(1600)
    assert total["failed"]["share"] == approx(SHOWN * 900 / 1600)


@pytest.mark.slow
def test_explore_hardens_the_registers_that_matter_and_no_more():
    # Only `y` and `g.a` reach `y` and `q`. `idle` stays wrong, but never shows.
    found = unflip.explore(
        write("design.v", PARTS),
        workload=40,
        compare=["y", "q"],
        scheme="local",
        t=1,
        sim="native",
        jobs=1,
        require_fit=250,
        **RATES,
    )
    assert {*found.ranking[:2]} == {"y", "g.a"}
    assert found.ranking[2] == "idle"
    hour = 50e6 * 3600
    by_count = {len(own.options.get("register", ())): own for own in found.candidates if own.t}
    # Candidates are sampled, to the default precision.
    assert 1e9 * hour / by_count[1].mttf == approx(100 * SHOWN, rel=Sampling.precision)
    # What can be counted on takes in `idle`, and the last cycle of the four other bits.
    assert 200 + 400 / 40 <= 1e9 * hour / by_count[2].least_mttf <= 250
    assert found.recommended == by_count[2]
    assert found.recommended.flip_flops == 8 + 2 * 2
    page = found.report.read_text()
    assert all(f'id="{name}"' in page for name in ("trade_off", "modules", "plain_modules"))
    assert found.run.plain_upsets.fmeda["csv"].read_text().count("\n") == 4


def test_a_design_that_corrects_has_no_coverage_figure():
    total = campaign(scheme="local", alarm=True).fmeda["total"]
    assert total["detected"]["share"] == approx(SHOWN)
    assert total["diagnostic_coverage"] is None
