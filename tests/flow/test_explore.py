"""Choosing a design, and the report in a real browser."""

import json
import os
import re
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import unflip
from unflip.results.exploration import exploration_verdict

from ..conftest import cli, need, write

DESIGN = "example:mod4.kiss2"
PROBE = """<script>addEventListener("load", () =>
document.body.append(Object.assign(document.createElement("pre"), {
  id: "probe", textContent: JSON.stringify({
    plots: [...document.querySelectorAll("figure svg")].filter(p => p.getBoundingClientRect().height
        > 50).length,
    fetched: performance.getEntriesByType("resource").length,
    overflow: document.documentElement.scrollWidth > innerWidth,
    scripts: document.scripts.length,
    first: document.querySelector("p, div").id,
  })})))</script>"""


def chromium(path, *flags):
    need("chromium")
    quiet = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [
        "chromium",
        *quiet,
        f"--user-data-dir={Path('profile').absolute()}",
        *["--no-sandbox"] * (os.geteuid() == 0),
        *flags,
    ]
    return subprocess.run(
        [*command, Path(path).absolute().as_uri()],
        capture_output=True,
        text=True,
        check=True,
        timeout=120,
    ).stdout


def in_browser(report):
    page = chromium(
        write("probed.html", Path(report).read_text() + PROBE),
        "--dump-dom",
        "--window-size=800,600",
    )
    return json.loads(re.search(r'<pre id="probe">(.*?)</pre>', page)[1])


@pytest.mark.slow
def test_the_smallest_design_that_meets_the_target_is_recommended():
    found = cli("explore", DESIGN, "--upset-rate", 1e-15, "--require-mttf", 1e28, "-t", 1, "--json")
    by_name = {candidate["name"]: candidate for candidate in found["candidates"]}
    assert {"none", "correct", "tmr", "hamming", "detect"} <= set(by_name)
    assert all(candidate["proved"] for candidate in by_name.values())
    assert by_name["tmr"]["mttf"] == unflip.predict(DESIGN, scheme="tmr", upset_rate=1e-15).mttf
    assert found["recommended"] == min(
        (c for c in by_name.values() if c["mttf"] >= 1e28), key=lambda c: c["luts"]
    )
    for c in by_name.values():
        assert c["pareto"] != any(
            o["luts"] <= c["luts"]
            and o["mttf"] >= c["mttf"]
            and (o["luts"], o["mttf"]) != (c["luts"], c["mttf"])
            for o in by_name.values()
        )
    assert in_browser(found["report"]) == {
        "plots": 6,
        "fetched": 0,
        "overflow": False,
        "scripts": 1,
        "first": "verdict",
    }


@pytest.mark.slow
def test_with_no_target_it_gives_its_rule():
    found = unflip.explore(DESIGN, t=1, jobs=1)
    assert (found.recommended.scheme, "a tenth of the best" in found.rule) == ("local", True)
    smaller = [each for each in found.candidates if each.luts < found.recommended.luts]
    assert smaller and all(each.mttf < found.recommended.mttf / 10 for each in smaller)


@pytest.mark.slow
def test_it_says_what_limits_the_designs_and_when_hardening_is_worse():
    found = unflip.explore("example:counter.bench", gate_error=1e-9, require_mttf=1e15, t=1, jobs=1)
    assert (found.recommended, found.passed) == (None, False)
    assert "the last voters" in found.limit
    assert "Hardening makes things worse with: correct" in found.verdict

    refuted, first = replace(found.run, agrees=False, verdict="Do not quote."), found.candidates[0]
    assert "Do not quote." in exploration_verdict([first], first, first, refuted, found.limit)


@pytest.mark.slow
def test_the_report_escapes_names_prints_and_has_its_data_beside_it():
    name = "<script>alert($1$)</script>"
    found = unflip.run(
        write("a<b>.kiss2", f".i 1\n.o 1\n.ilb <i>\n1 {name} z 0\n1 z {name} 1\n"),
        sim="native",
        clock="1MHz",
        mission="5y",
        require_reliability="99%",
    )
    page = found.report.read_text()
    assert re.search(r"<th>Requirement</th><td>met: .* and 0.01 is allowed", page)
    assert '<span class="unbroken">1e-12</span>' in page and "<code>unflip build</code>" in page
    assert in_browser(found.report) == {
        "plots": 5,
        "fetched": 0,
        "overflow": False,
        "scripts": 1,
        "first": "verdict",
    }
    assert ("<i>" not in page, found.sha256 in page, "--mission 5y" in page) == (True, True, True)
    assert json.loads(found.report.with_suffix(".json").read_text()) == {
        "format": 1,
        **found.to_json(),
        "arrows": {"inputs": ["<i>"], "conditions": [["1"], ["0"], ["1"], ["0"]]},
    }
    assert len([ElementTree.parse(path) for path in found.report.parent.glob("*.svg")]) == 5
    chromium(found.report, f"--print-to-pdf={Path('report.pdf').absolute()}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", Path("report.pdf").read_bytes())) <= 6


@pytest.mark.parametrize(("design", "plots"), [("example:counter.bench", 4), ("ring", 5)])
@pytest.mark.slow
def test_reports_for_a_netlist_and_for_many_states(design, plots):
    write(
        "ring",
        ".i 1\n.o 2\n"
        + "".join(f"{x} s{n} s{(n + 1 + x) % 40} {n % 4:02b}\n" for n in range(40) for x in (0, 1)),
    )
    found = in_browser(unflip.run(design, scheme="correct", sim="native", search=0).report)
    assert (found["plots"], found["overflow"]) == (plots, False)


@pytest.mark.slow
def test_nothing_is_recommended_if_the_source_simulates_otherwise(icarus):
    source = """module shy (input clk, input a, output reg y = 0);
      wire seen = a
      // synthesis translate_off
        ^ 1'b1
      // synthesis translate_on
      ;
      always @(posedge clk) y <= seen;
    endmodule"""
    found = unflip.explore(write("shy.v", source), scheme="local", t=1, sim=icarus, trials=200)
    assert found.recommended is None
    assert found.verdict.startswith("No candidate is recommended: the proof of local fails.")


@pytest.mark.slow
def test_the_plain_row_has_the_size_of_the_users_own_files():
    source = """module slots (input clk, we, input [1:0] wa, ra, input [3:0] d, output [3:0] q);
      reg [3:0] slot [0:3];
      always @(posedge clk) if (we) slot[wa] <= d;
      assign q = slot[ra];
    endmodule"""
    design = write("slots.v", source)
    found = unflip.explore(design, scheme="local", t=1, sim="native", trials=200)
    plain = next(candidate for candidate in found.candidates if candidate.name == "none")
    built = unflip.build(design, scheme="none")
    assert plain.luts == built.plain["luts"] < built.luts


@pytest.mark.slow
def test_cached_figures_are_not_taken_for_another_reading_of_the_same_verilog():
    design = write(
        "pipe.v",
        "module pipe(input clk, input rst, input d, output reg q = 0); reg a = 0;\n"
        "always @(posedge clk) if (rst) begin a <= 0; q <= 0; end else begin a <= d; q <= a; end\n"
        "endmodule\n",
    )

    def mttf(**reading):
        options = {"scheme": "none", "upset_rate": 1e-9, "trials": 100, "jobs": 1}
        (plain,) = unflip.explore(design, **options, **reading).candidates
        return plain.mttf

    # Every upset shows, unless rst is a random input: it then wipes out half of those in `a`.
    assert mttf() == pytest.approx(1 / 2e-9)
    assert mttf(reset="none") == pytest.approx(1 / 1.5e-9)


@pytest.mark.slow
def test_the_plain_row_does_not_take_a_block_ram_that_outweighs_its_luts():
    source = """module slots (input clk, we, input [3:0] wa, ra, input [5:0] d, output reg [5:0] q);
      reg [5:0] slot [0:15];
      always @(posedge clk) begin if (we) slot[wa] <= d; q <= slot[ra]; end
    endmodule"""
    options = {"sim": "native", "trials": 200, "precision": 0.1, "upset_rate": 1e-12}
    found = unflip.explore(write("slots.v", source), scheme="local", t=1, **options)
    plain = next(candidate for candidate in found.candidates if candidate.name == "none")
    assert (plain.block_rams, plain.flip_flops) == (0, 16 * 6 + 6)
    assert plain.flip_flops <= plain.logic_cells
