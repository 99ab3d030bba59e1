"""Spellings of one name, and slips that must not become one more state."""

import json
import unicodedata
from pathlib import Path

import pytest

import unflip

from ..conftest import cli, write
from ..samples import behaviour, source_of
from .test_table_layouts import book


def apart(text):
    return unicodedata.normalize("NFD", text)


FORMS = {
    "grid.csv": "state,0,1\n{0},{0}/0,go/0\ngo,go/1,{1}/1\n",
    "list.csv": "state,x,next state,z\n{0},0,{0},0\n{0},1,go,0\ngo,0,go,1\ngo,1,{1},1\n",
    "t.kiss2": ".i 1\n.o 1\n0 {0} {0} 0\n1 {0} go 0\n0 go go 1\n1 go {1} 1\n",
}


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    "spellings",
    [
        ("prêt", apart("prêt")),
        (apart("대기"), "대기"),
        ("S0", "\uff33\uff10"),
        ("\N{MICRO SIGN}op", "\N{GREEK SMALL LETTER MU}op"),
        ("idle", "idle\N{ZERO WIDTH SPACE}"),
    ],
)
def test_unicode_forms_are_one_state(name, spellings):
    design = unflip.load(write(name, FORMS[name].format(*spellings)))
    assert (len(design.source.states), design.warnings) == (2, ())
    assert behaviour(design.source) == behaviour(write(name, FORMS[name].format("a", "a")))


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    ("meant", "slip"),
    [
        ("idle", "Idle"),
        ("idle", "idle."),
        ("idle", "idel"),
        ("idle", "idlle"),
        ("running", "runing"),
        ("wait_ack", "wait-ack"),
        ("S_1", "s1"),
        ("S0", "SO"),
        ("2", "2.0"),
        ("prêt", "pret"),
        ("C1", "\N{CYRILLIC CAPITAL LETTER ES}1"),
        ("A", "\N{GREEK CAPITAL LETTER ALPHA}"),
        ("S0(idle)", "S0"),
        ("*done", "done"),
        ("wait_data", "wait_dtaa"),
    ],
)
def test_a_slip_in_a_next_state_is_refused(name, meant, slip):
    with pytest.raises(unflip.BadInput) as refused:
        unflip.load(write(name, FORMS[name].format(meant, slip)))
    assert f"the next state {slip!r} has no row; did you mean {meant!r}?" in str(refused.value)


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    "names",
    [
        ("st1", "st10"),
        ("S1_1", "S11"),
        ("S1", "S1'"),
        ("WAIT_A", "WAIT_B"),
        ("WAIT", "WAITS"),
        ("WAIT_ACK", "WAIT_NACK"),
        ("ERR_AB", "ERR_BA"),
    ],
)
def test_a_final_state_needs_no_row(name, names):
    design = unflip.load(write(name, FORMS[name].format(*names)))
    assert design.source.states == (names[0], "go", names[1])
    assert "has no row, so it is never left" in design.warnings[0]


def test_a_slip_in_a_present_state_is_refused():
    text = FORMS["list.csv"].format("idle", "idle").replace("\ngo,1", "\nGo,1")
    with pytest.raises(unflip.BadInput, match=r"t.csv:5: no row leads to the state 'Go'; .* 'go'"):
        unflip.load(write("t.csv", text))


@pytest.mark.parametrize("name", ["list.csv", "t.kiss2"])
def test_a_mistyped_present_state_is_refused(name):
    text = FORMS[name].format("idle", "idle")
    text = text.replace("\nidle,1", "\nidel,1").replace("\n1 idle", "\n1 idel")
    with pytest.raises(unflip.BadInput, match=r"no row leads to the state 'idel'; .* 'idle'"):
        unflip.load(write(name, text))


@pytest.mark.parametrize("word", ["same", "No change", "n/a"])
def test_a_remark_in_place_of_a_next_state_is_refused(word):
    with pytest.raises(unflip.BadInput, match=f"{word!r} has no row; name the state"):
        unflip.load(write("t.csv", FORMS["list.csv"].format("idle", word)))


def test_like_names_are_two_states_if_the_file_shows_it():
    for names in ("a", "A"), ("x2", "x²"):
        text = "state,0,1\n{0},{0}/0,{1}/0\n{1},{1}/1,{0}/1\n".format(*names)
        assert source_of(write("t.csv", text)).states == names
    counted = ".s 3\n" + FORMS["t.kiss2"].format("a", "A")
    assert source_of(write("t.kiss2", counted)).states == ("a", "go", "A")


def test_options_name_states_and_sheets_in_either_form():
    design = book(
        Cover=[["Title"]],
        **{apart("Été"): [["state", "0", "1"], ["é", "é/0", "è/0"], ["è", "è/1", "é/1"]]},
    )
    for form in str, apart:
        codes = {form("é"): "1", form("è"): "0"}
        found = unflip.harden(design, top=form("Été"), scheme="none", codes=codes)
        assert found.state_codes == {"é": "1", "è": "0"}
        assert unflip.prove(design, scheme="detect", safe_state=form("è")).proved


NETLISTS = {
    "t.bench": "INPUT({0})\nOUTPUT(q)\nq = DFF({1})\n",
    "t.blif": ".model t\n.inputs {0}\n.outputs q\n.latch {1} q 0\n.end\n",
    "t.v": "module t(input clk, input \\{0} , output reg q = 0);\n"
    "always @(posedge clk) q <= \\{1} ;\nendmodule\n",
}


@pytest.mark.parametrize("name", NETLISTS)
@pytest.mark.parametrize("form", [str, apart])
def test_a_net_is_named_in_either_form(name, form):
    # Verilog's own tools tell the forms apart, so a Verilog file must keep to one.
    declared = apart("entrée") if name == "t.v" else "entrée"
    design = write(name, NETLISTS[name].format(declared, apart("entrée")))
    # A 1 comes every fourth cycle, and shows one cycle later.
    words = ("--fault", form("entrée/0"), "--input-bit", form("entrée=0.25"))
    assert cli("latency", design, *words, "--json")["mean"] == pytest.approx(5)
    assert cli("prove", design, "--json")["source_check"]["matches"] is not False
    write("t.csv", form("entrée\n") + "1\n0\n0\n0\n" * 50)
    changes = "".join(f"#{2 * n}\n0!\n{int(n % 4 == 0)}%\n#{2 * n + 1}\n1!\n" for n in range(200))
    head = form("$scope module é $end $var wire 1 ! clk $end $var wire 1 % entrée $end")
    write("t.vcd", f"{head} $upscope $end $enddefinitions $end\n{changes}")
    for trace in ("t.csv",), ("t.vcd", "--scope", "é"):
        assert cli("steady", design, "--trace", *trace, "--json")["ones"]["q"] == pytest.approx(
            0.25
        )


def test_yosys_json_with_escapes():
    design = write("t.bench", NETLISTS["t.bench"].format("entrée", "entrée"))
    text = unflip.convert(design, to="json").path.read_text()
    spelled = json.dumps(json.loads(text), ensure_ascii=False)
    Path("t.json").write_text(json.dumps(json.loads(apart(spelled))))
    assert unflip.latency("t.json", fault=["entrée/0"]).mean == pytest.approx(3)


def test_a_file_that_two_editors_have_encoded():
    text = FORMS["grid.csv"].format("prêt", "@").encode().replace(b"@", "prêt".encode("cp1252"))
    Path("t.csv").write_bytes(text)
    assert source_of("t.csv").states == ("prêt", "go")


def test_a_path_keeps_its_own_form():
    write(apart("é.kiss2"), FORMS["t.kiss2"].format("a", "a"))
    assert cli("info", write("p.toml", f'design = "{apart("é")}.kiss2"'), "--json")["states"] == 2
