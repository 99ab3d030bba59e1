"""Flow tables as textbooks draw them."""

import datetime

import openpyxl
import pytest

import unflip

from ..conftest import write
from ..samples import behaviour, source_of

GRID = [
    ["state", "0", "1"],
    ["S0", "S0/00", "S1/00"],
    ["S1", "S1/00", "S2/10"],
    ["S2", "S2/00", "S3/00"],
    ["S3", "S3/00", "S0/11"],
]
SPLIT = "S0,S0,S1,00,00\nS1,S1,S2,00,10\nS2,S2,S3,00,00\nS3,S3,S0,00,11\n"


def text_of(rows, mark=","):
    return "".join(mark.join(row) + "\n" for row in rows)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize(
    "text",
    [
        text_of(GRID),
        text_of(GRID, "\t"),
        "Pulse marker;;\n;;\n" + text_of(GRID, " ; ").replace("state", "STATE") + ";;\n",
        text_of([["", "x=0", "x=1"], *GRID[2:], ["-> S0", *GRID[1][1:]]]),
        text_of([["state", "idle", "pulse"], *GRID[1:]]),
        "Pulse marker, rev 2\n" + text_of(GRID),
        "| "
        + text_of([GRID[0], ["---"] * 3, *GRID[1:]], " | ")
        .replace("\nS", "\n| S")
        .replace("\n-", "\n| -"),
        text_of([["PS", "NS (x=1)", "NS (x=0)"], *([s, b, a] for s, a, b in GRID[1:])]),
        "Present State,Next State,,Output,\n,x=0,x=1,x=0,x=1\n" + SPLIT,
        ",Next state,,Output\nPresent state,0,1,0,1\n" + SPLIT,
        "Present state,Next state x=0,Next state x=1,Output x=0,Output x=1\n" + SPLIT,
        "PS,NS/z\n,x=0,x=1\n" + text_of(GRID[1:]),
        "state,go,next state,half,full,Notes\nS0,TRUE,S1,no,FALSE,first pulse\n"
        "S1,TRUE,S2,yes,FALSE\nS2,TRUE,S3,no,FALSE\nS3,TRUE,S0,yes,TRUE,wraps\n",
        "State,Input,Next State,Output\nS0,1,S1,0\nS1,1,S2,10\nS2,1,S3,0\nS3,1,S0,11\n",
        "go,from,to,half,full\n1,S0,S1,0,0\n1,S1,S2,1,0\n1,S2,S3,0,0\n1,S3,S0,1,1\n0,*,-,0,0\n",
    ],
)
def test_forms_of_one_table(text):
    assert behaviour(write("t.csv", text)) == behaviour("example:mod4.kiss2")


@pytest.mark.parametrize(
    "text",
    [
        "state,0,1,output\na,a,b,01\nb,b,a,10\n",
        "state,0,1,z1,z2\na,a,b,0,1\nb,b,a,1,0\n",
        "state,0,1,output,busy\n0,0,1,0,1\n1,1,0,1,0\n",
        "state,stay,go,high,low\na,a,b,0,1\nb,b,a,1,0\n",
        "Present State,Next State,,Output\n,w=0,w=1,z\na,a,b,01\nb,b,a,10\n",
        "state,x,z,next state\na,0,01,a\na,1,01,b\nb,0,10,b\nb,1,10,a\n",
    ],
)
def test_moore_columns_and_the_python_form(text):
    mealy = unflip.table("m", {"a": {"0": "a/01", "1": "b/01"}, "b": {"0": "b/10", "1": "a/10"}})
    assert behaviour(write("t.csv", text)) == behaviour(mealy.source)


def test_columns_that_name_several_inputs():
    table = source_of(
        write("t.csv", "state,a=0,a=1 b=1,b=0 a=1\nA,A/00,A/11,A/10\n".replace("a=0", "a=0 b=-"))
    )
    assert table.inputs.names == ["a", "b"]
    assert [table.step(0, word)[1] for word in range(4)] == [0, 0, 2, 3]


def test_a_spreadsheets_lost_zeros_are_recovered_or_reported():
    rows = [["state", 0, 1, 10, 11, "out"], [0, 0, 1, 1, 0, 1], [1, 1, 1, 0, 0, 10]]
    design = unflip.load(workbook(rows))
    assert design.source.inputs.width == 2
    assert design.source.step(0, 0b01) == (1, 1)
    assert design.source.step(1, 0b10) == (0, 2)
    assert design.warnings == (
        "t.xlsx: column out has lost its leading zeros; it is taken as 2 bits wide, "
        "but may be wider: format it as text",
    )
    assert source_of(write("t.csv", "state,0,1\n0,00/0,01/0\n1,01/0,00/1\n")).states == ("0", "1")


def test_a_workbook_is_known_by_its_content(tmp_path):
    (tmp_path / workbook([["A title"], [], *GRID])).rename("table.dat")
    assert behaviour("table.dat") == behaviour("example:mod4.kiss2")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [*GRID, ["S4", "S0/00", datetime.date(2026, 1, 1)]],
            "t.xlsx:6: the spreadsheet made a date",
        ),
        ([*GRID, ["S4", "S0/00", "1-Jan"]], "t.xlsx:6: the cell '1-Jan' has no output"),
        ([*GRID, ["S4", "S0/0q", "-"]], "t.xlsx:6: column output holds '0q' among bits"),
        ([*GRID, GRID[1]], "t.xlsx:6: this row needs a state name of its own"),
        (
            [["state", "1-", "11"], ["a", "a/0", "a/1"]],
            "t.xlsx:2: this row and line 2 both cover input 11",
        ),
        ([["state", "0", "1"], ["a", "a", "a"]], "t.xlsx:1: the table has no outputs"),
    ],
)
def test_bad_sheets(rows, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(workbook(rows))


def test_names_that_a_spreadsheet_would_run_stay_text():
    write("t.kiss2", ".i 1\n.o 1\n- =cmd|x @y 0\n- @y =cmd|x 1\n")
    path = unflip.convert("t.kiss2", to="csv").path
    assert "\n'=cmd|x," in path.read_text()
    assert (
        source_of(path).states
        == source_of(unflip.convert("t.kiss2", to="xlsx").path).states
        == ("=cmd|x", "@y")
    )


def test_exported_bits_are_read_and_a_stray_value_among_them_is_not():
    text = "state,go,next state,out\na,0,a,0\na,1,b,0\nb,0,b,1\nb,1,a,1\n"
    wanted = behaviour(write("plain.csv", text))
    for zero, one in (("0.0", "1.0"), ("\uff10", "\uff11")):
        exported = text.replace("0", "Z").replace("1", one).replace("Z", zero)
        assert behaviour(write("exported.csv", exported)) == wanted
    with pytest.raises(unflip.BadInput, match=r"stray.csv:3: .*n/a.* among bits"):
        unflip.load(write("stray.csv", text.replace("a,1,b", "a,n/a,b")))


def test_a_guessed_code_page_is_said(tmp_path):
    (tmp_path / "old.csv").write_bytes("state,0,1\nprêt,prêt/0,prêt/1\n".encode("cp1252"))
    found = unflip.info("old.csv")
    assert found.reset_state == "prêt"
    assert "Windows-1252" in found.warnings[0]
