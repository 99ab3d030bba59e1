"""A flow table is the same machine wherever its columns and its sheet are."""

import datetime
from itertools import permutations

import openpyxl
import pytest

import unflip

from ..conftest import EXAMPLES, write
from ..samples import behaviour, source_of
from .test_spreadsheets import GRID, text_of

# State, input, next state and output. The output does not tell the input, nor the input the output.
MOVES = [
    ["a", "0", "a", "0"],
    ["a", "1", "b", "0"],
    ["b", "0", "c", "1"],
    ["b", "1", "a", "0"],
    ["c", "0", "c", "1"],
    ["c", "1", "a", "1"],
]
COVER = [["Pulse marker"], ["Author", "Q/A"], ["Date", datetime.date(2026, 1, 2)], ["Rev", 1]]
LEGEND = [["State", "Code", "Description"], ["S0", "00", "waits"], ["S1", "01", "has one"]]


@pytest.fixture
def machine():
    rows = "".join(f"{x} {state} {target} {y}\n" for state, x, target, y in MOVES)
    return behaviour(write("m.kiss2", f".i 1\n.o 1\n{rows}"))


def in_order(rows, order):
    return write("t.csv", text_of([[row[index] for index in order] for row in rows]))


def book(merged=(), hidden=(), **sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    for area in merged:
        sheet.merge_cells(area)
    made.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize(
    "header",
    [
        "Present State,Input,Next State,Output",
        "PS,x,NS,z",
        "state,x,next,y",
        "from,in1,to,out1",
        "State (Q),input: go,Next state (Q+),busy (output)",
        "state,Input go,next state,Output busy",
        "state,input,next state,busy",
        "state,go,next state,output",
    ],
)
def test_transitions_in_every_order_of_columns(header, machine):
    for order in permutations(range(4)):
        assert behaviour(in_order([header.split(","), *MOVES], order)) == machine, order


def test_columns_that_say_nothing_go_by_the_rows_or_are_refused(machine):
    rows = [["state", "go", "next state", "busy"], *MOVES]
    for order in permutations(range(4)):
        go, state, target, busy = (order.index(column) for column in (1, 0, 2, 3))
        if state < target and busy < target < go:
            # By custom busy is the input, and then its rows conflict.
            with pytest.raises(unflip.BadInput, match="both cover input"):
                unflip.load(in_order(rows, order))
            continue
        design = unflip.load(in_order(rows, order))
        assert behaviour(design.source) == machine, order
        assert bool(design.warnings) != (max(state, go) < target < busy)
    either = "state,next state,p,r\na,a,0,1\na,b,1,0\nb,b,0,0\nb,a,1,1\n"
    with pytest.raises(unflip.BadInput, match=r"t.csv:1: column p may be .* `input: p`"):
        unflip.load(write("t.csv", either))


def test_the_bundled_table_from_right_to_left():
    rows = [line.split(",") for line in (EXAMPLES / "jtag_tap.csv").read_text().splitlines()]
    table = source_of(write("t.csv", text_of(row[::-1] for row in rows)))
    wanted = source_of("example:jtag_tap.csv")
    assert (table.inputs, table.outputs.names[::-1]) == (wanted.inputs, wanted.outputs.names)


def test_what_surrounds_a_table_is_left_out(machine):
    rows = [["state", "go", "next state", "busy"], *MOVES, ["Total", "3", "", "3"]]
    assert behaviour(write("t.csv", f"```csv\n{text_of(rows)}```\n")) == machine


def test_a_row_under_a_wrong_name_is_pointed_out():
    rows = [["state", "go", "next state", "busy"], *MOVES[:-1], ["n/a", *MOVES[-1][1:]]]
    (warning,) = unflip.load(write("t.csv", text_of(rows))).warnings
    assert "no row leads to 'n/a', and it and 'c' both lack rows" in warning


@pytest.mark.parametrize(
    ("header", "inputs", "outputs"),
    [
        ("state,x,y,next state,z", "x y", "z"),
        ("state,x,y,z,next state", "x y", "z"),
        ("state,a,next state,x,y", "a", "x y"),
        ("state,out_ready,next state,in_ready,q", "out_ready", "in_ready q"),
        ("state,x1,x2,next state,x,y", "x1 x2", "x y"),
        ("state,y,z,next state,z1", "y z", "z1"),
        ("state,to,next state,target,done", "to", "target done"),
    ],
)
def test_names_that_only_look_like_roles(header, inputs, outputs):
    row = ["a" if "state" in name else "0" for name in header.split(",")]
    table = source_of(write("t.csv", text_of([header.split(","), row])))
    assert (table.inputs.names, table.outputs.names) == (inputs.split(), outputs.split())


def test_an_input_that_has_strayed_from_its_like():
    text = "state,x1,next state,x2,z\na,0,a,0,0\na,0,a,1,1\na,1,a,-,0\n"
    assert source_of(write("t.csv", text)).inputs.names == ["x1", "x2"]


def test_headings_may_be_the_names_of_states():
    assert source_of(write("t.csv", "name,0,1\n0,0/0,1/0\n1,1/1,0/0\n")).states == ("0", "1")


def test_states_in_every_order_of_columns():
    wanted = behaviour("example:mod4.kiss2")
    noted = [[*row, note] for row, note in zip(GRID, ["Notes", *"pqrs"], strict=True)]
    for order in permutations(range(4)):
        assert behaviour(in_order(noted, order)) == wanted, order
    moore = [["state", "x=0", "x=1", "output"], ["a", "a", "b", "01"], ["b", "b", "a", "10"]]
    wanted = behaviour(write("m.kiss2", ".i 1\n.o 2\n0 a a 01\n1 a b 01\n0 b b 10\n1 b a 10\n"))
    for order in permutations(range(4)):
        assert behaviour(in_order(moore, order)) == wanted, order


@pytest.mark.parametrize(
    "header",
    ["Next state,,Output,,Present state\n0,1,0,1,", "Next state,,Output,,\nx=0,x=1,x=0,x=1,State"],
)
def test_a_header_of_two_rows_with_the_states_last(header, machine):
    assert behaviour(write("t.csv", f"{header}\na,b,0,0,a\nc,a,1,0,b\nc,a,1,1,c\n")) == machine


@pytest.mark.parametrize(("heading", "first"), [("", 0), ("#", 1), ("No.", 1)])
def test_row_numbers_are_no_input(heading, first, machine):
    rows = [[str(number), *row] for number, row in enumerate(MOVES, first)]
    header = [heading, "state", "go", "next state", "busy"]
    assert behaviour(write("t.csv", text_of([header, *rows[:3], header, *rows[3:]]))) == machine


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (text_of(GRID[1:]), "t.csv:1: no row names the inputs"),
        ("# " + text_of(GRID), "t.csv:2: no row names the inputs"),
        ("x=0,x=1,out\na,b,0\nb,a,1\n", "t.csv:1: no column names the states"),
        ("State,Code\nS0,00\nS1,01\n", "t.csv:1: no row names the inputs"),
        (text_of(GRID).replace("S2,", "#REF!,"), "t.csv:4: a cell holds the error #REF!"),
    ],
)
def test_what_is_no_whole_table_is_refused(text, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(write("t.csv", text))


def test_the_table_is_found_on_a_later_sheet(machine):
    wanted = behaviour("example:mod4.kiss2")
    design = unflip.load(book(Cover=COVER, Empty=[], Legend=LEGEND, Table=GRID))
    assert behaviour(design.source) == wanted
    assert "only the sheet Table is read, not Cover, Empty, Legend" in design.warnings[0]
    listed = [["Issued", datetime.date(2026, 1, 2)], ["state", "go", "next state", "busy"], *MOVES]
    assert behaviour(book(Cover=COVER, Table=listed)) == machine
    assert behaviour(book(Cover=COVER, Old=GRID, New=listed, hidden=["Old"])) == machine


def test_several_tables_are_not_chosen_between_in_silence(machine):
    listed = [["state", "go", "next state", "busy"], *MOVES]
    faulty = [*GRID, ["S4", "S0", "S0/00"]]
    for other in GRID, faulty:
        with pytest.raises(unflip.BadInput, match="sheets Old, New each have a flow table"):
            unflip.load(book(Cover=COVER, Old=other, New=listed))
    assert behaviour(source_of("t.xlsx", top="New")) == machine
    with pytest.raises(unflip.BadInput, match=r"t.xlsx:6: the cell 'S0' has no output"):
        unflip.load(book(Old=faulty, New=listed))
    design = unflip.load(book(New=listed, Old=GRID))
    assert behaviour(design.source) == machine
    assert "not Old, where there is a flow table too" in design.warnings[0]


def test_a_merged_cell_counts_for_all_that_it_covers(machine):
    rows = [["A title"], ["state", "go", "next state", "busy"], *MOVES]
    areas = ["B1:E1", "B3:B4", "E3:E4", "E7:E8"]
    assert behaviour(book(areas, Table=[[None, *row] for row in rows])) == machine


def test_a_formula_with_no_result_is_not_an_open_entry():
    with pytest.raises(unflip.BadInput, match=r"t.xlsx:5: a formula has no stored result"):
        unflip.load(book(Table=[*GRID[:-1], ["S3", "S3/00", '="S0/"&"11"']]))


@pytest.mark.parametrize(
    "header",
    [
        "CS,go,NS,busy",
        "Source State,Event,Target State,Action",
        "Source,go,Destination,busy",
        "From State,go,To State,busy",
        "Q(t),x,Q(t+1),y",
        "Q,x,Q+,y",
        "state_q,go,state_d,busy",
        "cur_state,go,nxt_state,busy",
        "State:,Input:,Next state:,Output:",
    ],
)
def test_rarer_headings_of_the_states(header, machine):
    assert behaviour(in_order([header.split(","), *MOVES], range(4))) == machine


def test_a_list_of_signals_is_not_taken_for_the_table(machine):
    signals = [["Signal", "Source", "Destination"], ["req", "cpu", "dma"], ["ack", "dma", "cpu"]]
    usual, rare = ["state", "x", "next state", "z"], ["Source", "x", "Destination", "z"]
    assert behaviour(book(Signals=signals, Machine=[usual, *MOVES])) == machine
    assert behaviour(book(Cover=COVER, Machine=[rare, *MOVES])) == machine


def test_an_input_symbol_may_have_such_a_heading():
    table = source_of(write("t.csv", "state,source,dest,y\na,a,b,0\nb,b,a,1\n"))
    assert behaviour(table) == behaviour(write("u.csv", "state,0,1,y\na,a,b,0\nb,b,a,1\n"))


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Code", ["00", "00", "01", "01", "10", "10"]),
        ("State No.", ["0", "0", "1", "1", "2", "2"]),
        ("Next state code", ["00", "01", "10", "00", "10", "00"]),
        ("Step", ["1", "2", "3", "4", "5", "6"]),
        ("Transition", ["T1", "T2", "T3", "T4", "T5", "T6"]),
    ],
)
def test_a_column_of_codes_or_labels_is_no_input(heading, cells, machine):
    rows = [[cell, *row] for cell, row in zip(cells, MOVES, strict=True)]
    design = unflip.load(in_order([[heading, "state", "go", "next state", "z"], *rows], range(5)))
    assert behaviour(design.source) == machine
    assert "left out" in design.warnings[0]


def test_a_column_of_codes_in_a_table_with_a_row_for_each_state():
    plain = behaviour(write("u.csv", "state,0,1\na,a/0,b/0\nb,b/1,a/1\n"))
    before = write("t.csv", "State No,State,0,1\n0,a,a/0,b/0\n1,b,b/1,a/1\n")
    assert behaviour(before) == plain
    after = unflip.load(write("t.csv", "state,code,0,1\na,0,a/0,b/0\nb,1,b/1,a/1\n"))
    assert "column code is taken as an output" in after.warnings[0]


def test_a_moore_output_among_the_inputs_is_pointed_out():
    text = "state,busy,go,next state,done\na,0,0,a,0\na,0,1,b,0\nb,1,0,b,0\nb,1,1,a,1\n"
    assert "takes busy as an input, but each" in unflip.load(write("t.csv", text)).warnings[0]
    with_reset = "state,clear,go,next state,z\n*,1,-,a,0\na,0,0,a,0\na,0,1,b,0\nb,0,-,a,1\n"
    assert not unflip.load(write("t.csv", with_reset)).warnings


def test_ditto_marks_and_any_state(machine):
    rows = [["\N{DITTO MARK}" if row[1] == "1" else row[0], *row[1:]] for row in MOVES]
    assert behaviour(in_order([["state", "x", "next state", "z"], *rows], range(4))) == machine
    text = "state,x,next state,z\n{},0,a,0\na,1,b,0\nb,1,a,1\n"
    starred = behaviour(write("u.csv", text.format("*")))
    assert behaviour(write("t.csv", text.format("Any"))) == starred


@pytest.mark.parametrize(
    "cells",
    [("go", "!go", "stop"), ("go", "else", "1"), ("a && b", "a", "b"), ("0", "1", "always")],
)
def test_conditions_are_not_taken_for_symbols(cells):
    text = "state,when,next state,z\na,{},b,0\na,{},a,0\nb,{},a,1\n".format(*cells)
    with pytest.raises(unflip.BadInput, match="column when holds the condition"):
        unflip.load(write("t.csv", text))


def test_a_symbol_that_every_state_has_may_be_called_else(machine):
    rows = [[row[0], {"0": "digit", "1": "else"}[row[1]], *row[2:]] for row in MOVES]
    assert behaviour(in_order([["state", "x", "next state", "z"], *rows], range(4))) == machine


@pytest.mark.parametrize("corner", ["", "input", "event \\ state", "state"])
def test_a_table_may_have_a_column_for_each_state(machine, corner):
    turned = write("turned.csv", f"{corner},b,->a,c\n0,c/1,a/0,c/1\n1,a/0,b/0,a/1\n")
    assert behaviour(turned) == machine
