"""A netlist that is not the design, or has lost its protection, is never called proved."""

import json
import re
import shutil
from pathlib import Path

import pytest
from pytest import approx

import unflip
from benchmarks.damaged_netlists import hunt
from unflip.hdl.netlist import Kind
from unflip.hdl.passes import with_gates
from unflip.rtl_gen.formal.proof import prove
from unflip.rtl_gen.targets.pin_files import read_lpf, read_pcf

from ..conftest import ROOT, cli, write


@pytest.fixture(autouse=True)
def _cases(_own_folder):
    shutil.copytree(ROOT / "tests" / "cases" / "proofs", ".", dirs_exist_ok=True)


def changed(path, old, new):
    text = Path(path).read_text()
    assert old in text
    return write("changed.v", text.replace(old, new))


@pytest.mark.slow
def test_a_flip_flop_that_the_reset_loads_is_not_taken_for_a_constant():
    result = unflip.prove("strap.v", scheme="tmr", netlist="strap_broken_renamed.v")
    assert result.proved is False
    assert result.equivalent is False
    assert result.replayed is True
    assert "from reset" in result.detail
    mended = changed("strap_broken_renamed.v", "= _n10; //", "= _n10 ^ or0; //")
    assert unflip.prove("strap.v", scheme="tmr", netlist=mended).proved


@pytest.mark.parametrize("edge", ["", ", posedge rst"])
def test_flip_flops_that_only_a_reset_tells_apart_may_not_be_merged(edge):
    head = f"""module m (input clk, rst, a, output y);
      reg p = 0; always @(posedge clk{edge}) if (rst) p <= 0; else p <= a;"""
    tail = "assign y = p | q; endmodule"
    design = write("m.v", f"{head} reg q = 0; always @(posedge clk) q <= a; {tail}")
    merged = write("merged.v", f"{head} assign y = p; endmodule")
    assert not unflip.prove(design, scheme="none", netlist=merged).equivalent


@pytest.mark.slow
def test_a_power_up_value_that_the_source_gives_must_be_there():
    words = ["prove", "noreset.v", "--scheme", "tmr", "--netlist", "noreset_noinit.v", "--json"]
    for command in (words, ["build", "noreset.v", "--gates", "--json"]):
        result = cli(*command, status=1)
        assert result["proved"] is False
        assert "no power-up value" in result["error"]
    assert not list(Path().rglob("*.mapped.v"))
    whole = unflip.harden("noreset.v", scheme="tmr").verilog
    assert unflip.prove("noreset.v", scheme="tmr", netlist=whole).proved


@pytest.mark.slow
def test_a_power_up_value_that_the_source_lacks_too_is_only_warned_of():
    design = changed(changed("noreset.v", " = 2'b01", ""), "s[0], s[1]", "s[0], ~s[1]")
    result = unflip.build(design, gates=True)
    assert result.proved
    assert any("neither a reset nor a power-up value" in text for text in result.warnings)


def test_an_unknown_value_may_not_spread_during_the_first_reset():
    design = write(
        "m.v",
        """module m (input clk, rst, a, output y); reg p = 0, q = 0;
          always @(posedge clk) begin p <= ~rst & a; q <= q ^ p; end assign y = q; endmodule""",
    )
    with pytest.raises(unflip.CheckFailed, match="loads from flip-flops that have no power-up"):
        unflip.prove(design, scheme="none", netlist=changed(design, "p = 0,", "p,"))


@pytest.mark.parametrize(
    ("latch", "message"),
    [
        ("re other", "not all clocked alike"),
        ("fe clk", "not all clocked alike"),
        ("re NIL", "not all clocked alike"),
        ("re stopped", "clocked by stopped"),
    ],
)
def test_every_flip_flops_clock_is_checked(latch, message):
    head = ".model m\n.inputs clk a\n.outputs y\n.latch a p re clk 0\n"
    design = write("m.blif", f"{head}.latch p y re clk 0\n")
    assert unflip.prove(design, scheme="none", netlist=design).proved
    other = f"{head}.inputs other\n.names clk stopped\n- 1\n.latch p y {latch} 0\n"
    with pytest.raises(unflip.CheckFailed, match=message):
        unflip.prove(design, scheme="none", netlist=write("other.blif", other))


def test_a_netlist_on_a_clock_of_its_own_is_not_proved():
    text = ".model m\n.inputs clk a\n.outputs y\n.latch a y re clk 0\n"
    other = write("other.blif", text.replace("clk a", "clk c2 a").replace("re clk", "re c2"))
    with pytest.raises(unflip.CheckFailed, match="clocked by c2, and m by clk"):
        unflip.prove(write("m.blif", text), scheme="none", netlist=other)


@pytest.mark.slow
def test_a_dead_alarm_is_not_proved():
    words = ["ctl.v", "--scheme", "tmr", "--alarm", "--netlist", "ctl_alarm_dead.v", "--json"]
    result = cli("prove", *words, status=1)
    assert result["proved"] is False
    assert result["tolerant"] is True
    assert result["alarm_works"] is False
    assert result["replayed"]
    unasked = unflip.prove("ctl.v", scheme="tmr", netlist="ctl_alarm_dead.v")
    assert unasked.alarm_works is None
    assert "no output alarm, so the netlist's is not checked" in unasked.warnings[0]


@pytest.mark.parametrize(
    ("design", "scheme"),
    [
        *(("example:mod4.kiss2", name) for name in ("hamming", "correct", "detect", "tmr")),
        *(("ctl.v", name) for name in ("correct", "detect", "element")),
    ],
)
def test_each_bit_of_an_emitted_alarm_is_checked(design, scheme):
    built = unflip.harden(design, scheme=scheme, alarm=scheme != "detect")._claimed
    assert prove(built).alarm is True
    for net in built.netlist.alarm_nets:
        for kind in (Kind.ZERO, Kind.ONE):
            gate = built.netlist.gate(net)
            tied = with_gates(built.netlist, {net: gate._replace(kind=kind, fanin=())})
            # Copies always have a majority, so their top bit is tied to 0 from the start.
            assert prove(built._replace(netlist=tied)).proved == (gate.kind is kind)


INVERTERS = "(* keep *) not u1(en1,en); (* keep *) not u2(en2,en1);"


@pytest.mark.parametrize(
    ("cells", "culprits"),
    [
        (INVERTERS, {"en1", "en2"}),
        ("buf #1 u1(en1, en), (en2, /* buf; */ en1);", {"en1", "en2"}),
        ("ctl_vote_y vote_y_cone_2(en, en, en, en2);", {"vote_y_cone_2.out"}),
    ],
)
def test_cells_that_all_copies_share_are_fault_sites(cells, culprits):
    netlist = changed("ctl_shared_inverters.v", INVERTERS, cells)
    result = unflip.prove("ctl.v", scheme="tmr", netlist=netlist)
    assert result.equivalent is True
    assert result.tolerant is False
    assert culprits <= set(result.culprits) <= set(result.unprotected)


def test_a_voters_name_exempts_nothing_and_a_voter_needs_no_name():
    text = Path("ctl_shared_inverters.v").read_text().replace("vote_y_cone", "first")
    text += "module pair (input a, output y); wire n = ~a; assign y = ~n; endmodule\n"
    disguised = write("disguised.v", text.replace(INVERTERS, "pair vote_y_cone (en, en2);"))
    result = unflip.prove("ctl.v", scheme="tmr", netlist=disguised)
    assert set(result.culprits) == {"vote_y_cone.n", "vote_y_cone.y"}
    result = unflip.prove(
        "ctl.v", netlist=write("whole.v", text.replace(INVERTERS, "assign en2 = en;"))
    )
    assert result.proved
    assert {"first.and0", "first.and1", "first.and2", "y"} <= set(result.unprotected)


@pytest.mark.parametrize("t", [1, 2])
def test_the_voters_of_a_flat_netlist_are_found(t):
    hardened = unflip.harden("example:mod4.kiss2", scheme="tmr", t=t)
    result = unflip.prove(hardened, netlist=hardened.blif)
    assert result.proved
    assert set(result.unprotected) == set(unflip.prove(hardened).unprotected)


@pytest.mark.parametrize(
    "words",
    [
        ["predict", "--upset-rate", "1e-12", "--require-mttf", "1e20"],
        ["inject", "--upset-rate", "0.01", "--sim", "native"],
        ["latency", "--fault", "en/0"],
        ["steady"],
    ],
)
def test_no_command_analyses_a_netlist_that_is_not_the_design(words):
    command, *rest = words
    result = cli(command, "ctl.v", "--scheme", "tmr", "--netlist", "ctl_swapped.v", *rest, status=1)
    assert "ctl_swapped.v is not equivalent to ctl" in result.stderr


def test_prove_shows_how_such_a_netlist_differs():
    result = unflip.prove("ctl.v", scheme="tmr", netlist="ctl_swapped.v")
    assert result.equivalent is False
    assert result.counterexample.exists() is True


def test_a_netlist_that_lost_its_protection_is_analysed_with_a_warning():
    result = unflip.predict("ctl.v", netlist="ctl_shared_inverters.v", site_rate={"en1": 1e-9})
    assert any("lost some of the protection" in text for text in result.warnings)
    # A wrong enable shows if it changes the state, which it does in most cycles.
    assert 1e9 < result.mttf < 4e9


@pytest.mark.parametrize("netlist", ["ctl_tmr.bench", "ctl_shared_inverters.v"])
def test_configuration_upsets_need_luts(netlist):
    rates = ["--clock", "12MHz", "--config-rate", "1e-7/bit-day", "--scrub", "1s"]
    result = cli("predict", "ctl.v", "--scheme", "tmr", "--netlist", netlist, *rates, status=2)
    assert "has no LUTs" in result.stderr


def test_a_lut_that_is_a_plain_gate_has_configuration_bits_too():
    design = write("m.blif", ".model m\n.inputs a b\n.outputs y\n.names a b y\n11 1\n")
    result = unflip.predict(design, scheme="none", netlist=design, config_rate=1e-9, scrub=1000)
    assert len(result.lut_bits["harmful"]) == 4


@pytest.mark.slow
def test_the_pin_files_clock_must_be_met():
    result = cli("build", "tick.v", "--pins", "fast.pcf", "--json", status=1)
    assert result["target_mhz"] == 200
    assert result["bitstream"] is None
    assert result["fmax_mhz"] < 200
    slow = write("slow.pcf", Path("fast.pcf").read_text().replace("clk 200", "clk 30"))
    assert cli("build", "tick.v", "--pins", slow, "--json")["target_mhz"] == 30


@pytest.mark.slow
def test_an_lpfs_clock_must_be_met():
    sites = {
        "clk": "G2",
        "rst": "B11",
        "sel[0]": "C11",
        "sel[1]": "A10",
        "n[0]": "A11",
        "n[1]": "A9",
    }
    text = "".join(f'LOCATE COMP "{port}" SITE "{site}";\n' for port, site in sites.items())
    pins = write("fast.lpf", f'{text}FREQUENCY PORT "clk" 900 MHZ;\n')
    result = unflip.build("tick.v", board="ulx3s-12f", pins=pins, clock="20MHz")
    assert result.passed is False
    assert result.target_mhz == 900
    assert result.bitstream is None
    # The cells that nextpnr used, from where it put them: a LUT and a flip-flop have one index.
    (top,) = json.loads(next(Path().rglob("*.routed.json")).read_text())["modules"].values()
    places = [cell["attributes"]["NEXTPNR_BEL"] for cell in top["cells"].values()]
    used = {re.sub(r"\.(K|FF)", ".", place) for place in places if "SLICE" in place}
    assert len(used) <= result.logic_cells <= len(used) + result.flip_flops


@pytest.mark.parametrize("board", ["icebreaker", "ulx3s"])
def test_every_port_with_no_pin_is_named(board):
    result = cli("build", "tick.v", "--pins", "empty.pcf", "--board", board, status=2)
    for port in ("clk", "rst", "sel[0]", "sel[1]", "n[0]", "n[1]"):
        assert f"'{port}'" in result.stderr


def test_pin_files_are_read_with_their_options_comments_and_units():
    pcf = "set_io -nowarn -pullup yes a 1\n# set_io b 2\nset_io c\nset_frequency clk 12.5 # MHz\n"
    assert read_pcf(pcf) == ({"a"}, [("clk", 12.5)], {"a": "1"})
    lpf = """LOCATE COMP "a[0]"\n SITE "A1"; # LOCATE COMP "b" SITE "A2";
      IOBUF PORT "c" IO_TYPE=LVCMOS33; FREQUENCY NET "clk" 500 KHZ;
      FREQUENCY 25 MHz; PERIOD PORT "clk" 8 NS;"""
    assert read_lpf(lpf)[:2] == ({"a[0]"}, [("clk", 0.5), (None, 25), ("clk", approx(125))])


@pytest.mark.slow
def test_no_damaged_netlist_is_falsely_proved():
    """A share of `make bench BENCH=damaged_netlists`."""
    cases = list(hunt(range(10), 5))
    assert [case for case in cases if case.proved and case.flaw] == []
    assert all(case.proved for case in cases if not case.harms)
    damaged = [case for case in cases if case.harms]
    assert sum(case.proved for case in damaged) >= 5
    assert sum(bool(case.flaw) for case in damaged) >= 15
