"""Spreadsheets that could pass for another machine, each beside the same one written plainly."""

import pytest

import unflip

from ..conftest import write
from ..samples import behaviour

MEALY = "state,0,1\nA,A/0,B/0\nB,A/0,C/0\nC,A/1,C/0\n"
MOORE = "state,0,1,output\nA,A,B,0\nB,A,C,0\nC,A,C,1\n"
SPLIT = "A,A,B,0,0\nB,A,C,0,0\nC,A,C,1,0\n"
ROWS = "state,go,next state,output\n"


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("state,0,1,output\nA,A,B,\nB,A,C,\nC,A,C,alarm\n", MOORE),
        ("state,0,1,output\nA,A,B,-\nB,A,C,-\nC,A,C,alarm\n", MOORE),
        (
            f"{ROWS}A,1,B,unlock\nA,0,A,\nB,1,B,\nB,0,A,lock\n",
            f"{ROWS}A,1,B,01\nA,0,A,00\nB,1,B,00\nB,0,A,10\n",
        ),
        # An open transition is no blank, and needs no code of its own.
        ("state,0,1\nA,A/red,B/green\nB,A/green,-\n", "state,0,1\nA,A/0,B/1\nB,A/1,-\n"),
        (f"state,Next state,,Output,\n,a,b,a,b\n{SPLIT}", MEALY),
        (f"state,NS (I1),NS (I2),Output (I1),Output (I2)\n{SPLIT}", MEALY),
        ("event,A,B,C\nC,A/0,A/0,A/1\ngo,B/0,C/0,C/0\n", MEALY),
        ("input,1,2,3\n0,1/0,1/0,1/1\n1,2/0,3/0,3/0\n", MEALY),
        ("input,00,01,10\nx=0,00/0,00/0,00/1\nx=1,01/0,10/0,10/0\n", MEALY),
        ("x,A,B,C\n0,A,A,A\n1,B,C,C\nz,0,0,1\n", MOORE),
        ("input,A,B,C\nnotes,idle,one,two\n0,A,A,A\n1,B,C,C\noutput,0,0,1\n", MOORE),
        ("state,N,T,output\n00,00,01,N\n01,00,10,N\n10,00,10,T\n", MOORE),
    ],
)
def test_a_table_is_the_machine_that_it_shows(text, plain):
    assert behaviour(write("shown.csv", text)) == behaviour(write("plain.csv", plain))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{ROWS}A,0,A,\nA,1,B,\nB,-,A,X\n", "only X and blanks"),
        ("input,0,1\n0,0/0,1/1\n1,1/0,1/0\n", "both the rows and the columns"),
        ("x \\ state,0,1\n0,0/0,1/1\n1,1/0,1/0\n", "both the rows and the columns"),
        (f"{ROWS}A,go=1,B,0\nA,go=0,A,0\nB,done=1,A,1\nB,done=0,B,0\n", "condition 'go=1'"),
        (f"{ROWS}A,go,B,0\nA,not go,A,0\nB,done,A,1\n", "condition 'not go'"),
        (f"{ROWS}A,go,B,0\nA,go',A,0\nB,done,A,1\n", "the condition"),
        (f"{ROWS}A,a and b,B,0\nB,a,A,1\n", "condition 'a and b'"),
        (f"{ROWS}A,coin,B,1\nA,push,A,0\nB,any,A,0\n", "condition 'any'"),
        (f"{ROWS}A,coin,B,1\nA,push,A,0\nB,X,A,0\n", "condition 'X'"),
        (f"{ROWS}A,1,B,1\nA,0,A,0\nB,d,C,0\nC,d,A,1\n", "condition 'd'"),
    ],
)
def test_a_table_with_two_meanings_is_refused(text, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(write("unclear.csv", text))


@pytest.mark.parametrize(
    "rows",
    [
        "A,a,B,0\nA,b,A,0\nB,c,B,0\nB,d,A,1\n",
        "A,n == 7,B,0\nA,n != 7,A,0\nB,-,A,1\n",
        "A,yes,B,0\nA,no,A,0\nB,x,A,1\n",
    ],
)
def test_symbols_that_exclude_each_other_are_taken(rows):
    assert unflip.info(write("symbols.csv", ROWS + rows)).states == 2


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("state,start=0,stop=1\nA,B/0,A/1\nB,B/1,A/0\n", "values of one input"),
        (f"{ROWS}A,0,A,0\nA,1,B,0\nB,-,A,X\n", "never 1"),
        (f"{ROWS}A,0,A,-\nA,1,B,load\nB,-,A,done\n", "any of its symbols"),
    ],
)
def test_a_doubtful_reading_is_said(text, warning):
    assert any(warning in said for said in unflip.info(write("doubt.csv", text)).warnings)
