"""The slips that a new user makes, and what a reviewer must be able to read off a result."""

import pytest

import unflip
from unflip.config.missing_units import missing_units
from unflip.results.formatting import as_ranges

from ..conftest import cli, write

TABLE = "example:traffic.kiss2"
FLOP = "INPUT(x)\nOUTPUT(q)\nq = DFF(x)\n"


def printed(*words):
    return " ".join(cli(*words).stdout.split())


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"clock": "12"}, "--clock 12 has no unit, so it is 12 Hz"),
        ({"domain_clock": {"rx": 25}}, "--domain-clock rx=25 has no unit, so it is 25 Hz"),
        ({"clock": "1kHz", "mission": 10}, "--mission 10 has no unit, so it is 10 cycles, or 0.01"),
        ({"clock": "1MHz", "require_mttf": "1e6"}, "it is 1e6 cycles, or 1 s"),
        ({"clock": "1MHz", "scrub": "1"}, "--scrub 1 has no unit"),
        ({"clock": "1MHz", "upset_rate": "1e-7"}, "or 8.64e+03 a day"),
        ({"clock": "1MHz", "burst": {"2": 1e-9}}, "--burst 2=1e-09 has no unit"),
    ],
)
def test_a_number_that_seems_to_lack_its_unit_gets_a_warning(options, warning):
    (found,) = missing_units("predict", options)
    assert warning in found


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("predict", {"mission": 10, "upset_rate": 1e-3}),
        ("predict", {"clock": 12e6, "mission": "10cycles", "upset_rate": 1e-15}),
        ("predict", {"clock": "12Hz", "upset_rate": "5/bit-s"}),
        ("inject", {"clock": "12MHz", "upset_rate": 0.03}),
    ],
)
def test_numbers_that_are_plainly_meant_get_none(command, options):
    assert missing_units(command, options) == []


def test_a_project_file_gets_that_warning_too():
    write("flop.bench", FLOP)
    project = write("flop.toml", 'design = "flop.bench"\nclock = "12MHz"\nmission = 10\n')
    assert any("--mission 10 has no unit" in text for text in unflip.predict(project).warnings)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("top.v",), "as in: unflip info top.v"),
        (("verify", TABLE), "choose from run, "),
        (("predikt", TABLE), "did you mean predict?"),
        (("predict", TABLE, "--clock", 12, "MHz"), "no file MHz. If it is a unit"),
        (("predict", TABLE, "--clock", "1MHz", "--mission", 5, "years"), "no file years"),
        (("predict", TABLE, "--clock", "clk"), "name a port with --clock-port"),
        (("predict", TABLE, "--clock", "83ns"), "use Hz, kHz, MHz or GHz"),
        (("predict", TABLE, "--clock", "1MHz", "--mission", "18months"), "min, h, d or y"),
        (("info", "."), "give the files in it"),
        (("info", "list.toml"), "list.toml:1: design is a list; give one file, and the rest as"),
    ],
)
def test_a_slip_is_named_with_its_remedy(words, message):
    write("list.toml", 'design = ["a.v", "b.v"]\n')
    assert message in cli(*words, status=2).stderr


def test_every_command_warns_of_a_file_that_was_forgotten():
    top = """module top (input clk, a, output reg y);
      wire b; part inner (.a(a), .b(b)); always @(posedge clk) y <= b;
    endmodule"""
    design = unflip.load(write("top.v", top))
    for result in unflip.info(design), unflip.predict(design, method="floor"):
        assert sum("no file has the logic of inner (part)" in w for w in result.warnings) == 1


def test_a_header_may_be_the_first_file():
    header = write("defs.vh", "`define WIDTH 3\n")
    top = "module top (input [`WIDTH-1:0] a, output y); assign y = ^a; endmodule"
    assert "Inputs 3: a[2:0]" in printed("info", header, write("top.v", top))


def test_logic_with_no_flip_flops_is_not_said_to_gain_a_clock():
    path = write("gate.v", "module gate (input a, b, output y); assign y = a ^ b; endmodule")
    assert "clk" not in unflip.harden(path).verilog.read_text()
    assert "clk" not in " ".join(unflip.info(path).assumptions)


def test_only_descending_runs_of_one_vector_become_a_range():
    bits = ["a[3]", "a[2]", "a[0]", "b[1]", "c[0]", "en", "m[0][1]", "m[0][0]", "u[0]", "u[1]"]
    assert as_ranges(bits) == ["a[3:2]", "a[0]", "b[1]", "c[0]", "en", "m[0][1:0]", "u[0]", "u[1]"]


def test_a_prediction_shows_its_clock_and_rate_in_real_units():
    words = ("--clock", "1kHz", "--upset-rate", "2.4e-6/bit-day", "--at", "2h")
    text = printed("predict", write("flop.bench", FLOP), *words)
    # 2.4e-6 a day is 1e-7 an hour.
    assert "Clock 1 kHz, at which the upset rate is 2.4e-6/bit-day, or 100 FIT per bit" in text
    assert "7,200,000 2 hours" in text


def test_a_classical_bound_is_shown_only_if_it_says_something():
    words = ("predict", TABLE, "--upset-rate", 1e-9)
    assert "bound" not in printed(*words)
    assert "Parhami's bound" in printed(*words, "--at", 10)


@pytest.mark.slow
def test_the_report_has_the_clock_and_the_project_files_options():
    options = 'clock = "12MHz"\nupset_rate = "100FIT"\nscheme = "tmr"\n'
    write("flop.bench", FLOP)
    project = write("flop.toml", f'design = "flop.bench"\n{options}')
    found = unflip.run(project, scheme="local", sim="native", trials=200)
    assert found.assumptions[-1].endswith("`--clock 12MHz --upset-rate 100FIT`.")
    assert found.command.startswith("unflip run flop.toml --scheme local")
    assert "<th>Clock</th><td>12 MHz, at which" in found.report.read_text()


def test_exposed_sites_are_counted_by_kind():
    path = write("two.bench", "INPUT(x)\nOUTPUT(r)\nq = DFF(x)\nr = DFF(q)\n")
    # A voter is three ANDs and an OR. The inputs are x, the clock and the reset.
    assert unflip.prove(path, scheme="local").unprotected_kinds == {"gate": 8, "input": 3}
    assert "Still exposed 1 flip-flop, 4 gates and 3 inputs: " in printed(
        "prove", path, "--scheme", "local", "--exclude", "q"
    )


def test_the_source_check_names_the_outputs_that_never_changed():
    timer = """module timer (input clk, rst, output tick, output [1:0] late, output tied);
      reg [31:0] count;
      always @(posedge clk) count <= rst ? 0 : count + 1;
      assign {tick, late, tied} = {count[0], count[31:30], 1'b1};
    endmodule"""
    check = unflip.harden(write("timer.v", timer)).source_check
    assert check.matches
    assert "2 of its 4 output bits never changed, so this shows little about late[1:0]" in (
        check.detail
    )


@pytest.mark.parametrize(
    ("stored", "words", "warned"),
    [("en ? d : 2'bzz", 512, True), ("{d[0], 1'bz}", 4, True), ("pad", 4, False)],
)
def test_a_z_that_is_written_into_a_memory_gets_a_warning(stored, words, warned):
    ram = f"""module ram (input clk, en, input [8:0] at, input [1:0] d, inout [1:0] pad,
      output [1:0] q);
      reg [1:0] store [0:{words - 1}];
      always @(posedge clk) if (at[8]) store[at] <= {stored};
      assign q = store[at];
      assign pad = en ? d : 2'bzz;
    endmodule"""
    warnings = unflip.load(write("ram.v", ram)).warnings
    wanted = "ram.v:4: a z is written into the memory store,"
    assert any(text.startswith(wanted) for text in warnings) == warned
