"""Spreadsheets that could pass for another machine, each beside the same one written plainly."""

import pytest

import unflip

from ..conftest import write
from ..samples import behaviour

MEALY = "state,0,1\nA,A/0,B/0\nB,A/0,C/0\nC,A/1,C/0\n"
MOORE = "state,0,1,output\nA,A,B,0\nB,A,C,0\nC,A,C,1\n"
SPLIT = "A,A,B,0,0\nB,A,C,0,0\nC,A,C,1,0\n"
ROWS = "state,go,next state,output\n"
PULSE = "state,0,1,output\nA,A,B,0\nB,A,A,1\n"
TURNSTILE = "state,0,1\nA,B/01,A/00\nB,B/00,A/10\n"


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
        # A transition that is left out, or left blank, has no action.
        (f"{ROWS}A,coin,B,beep\nB,push,A,beep\n", "state,0,1\nA,B/1,A/0\nB,B/0,A/1\n"),
        (f"{ROWS}A,coin,B,unlock\nB,push,A,lock\n", TURNSTILE),
        (f"{ROWS}A,0,B,unlock\nB,1,A,lock\n", TURNSTILE),
        (f"{ROWS}A,1,B,on_\nB,1,A,off_\n", "state,0,1\nA,A/00,B/01\nB,B/00,A/10\n"),
        ("state,coin,push\nA,B/unlock,\nB,,A/lock\n", TURNSTILE),
        # The fourth code of three symbols is no such transition.
        (
            "state,a,b,c\nA,A/red,B/red,A/red\nB,A/green,B/red,B/red\n",
            "state,00,01,10\nA,A/0,B/0,A/0\nB,A/1,B/0,B/0\n",
        ),
        (
            f"{ROWS}A,-,-,red\nB,-,-,green\nA,1,B,\nB,1,A,\n",
            "state,0,1,output\nA,A,B,01\nB,B,A,10\n",
        ),
        (f"{ROWS}A,0,A,red\nditto,1,B,ditto\nB,-,A,green\n", PULSE),
        (f"{ROWS}A,Y,B,N\nA,N,A,N\nB,X,A,Y\n", PULSE),
        (f"{ROWS}A,1'b1,B,1'b0\nA,1'b0,A,1'b0\nB,1'bx,A,1'b1\n", PULSE),
        (f"{ROWS}A,'1',B,'0'\nA,'0',A,'0'\nB,'-',A,'1'\n", PULSE),
        (f"{ROWS}A,x,A,0\nA,y,B,0\nB,-,A,1\n", PULSE),
        (
            f"{ROWS}A,2'b1?,B,0\nA,2'b1,A,1\nB,2'bx,A,0\n",
            f"{ROWS}A,1-,B,0\nA,01,A,1\nB,--,A,0\n",
        ),
        # Turned, with states that are never left.
        (
            "event,OK,TRIP\nfault,TRIP,-\ntick,OK,-\noutput,0,1\n",
            "state,0,1,output\nOK,TRIP,OK,0\nTRIP,-,-,1\n",
        ),
        (
            "event,A,B,C,D\ngo,B/1,C/0,,\nstop,,D/1,,\n",
            "state,0,1\nA,B/1,-\nB,C/0,D/1\nC,-,-\nD,-,-\n",
        ),
        (",00,01,10\n0,00,00,00\n1,01,10,10\nz,0,0,1\n", MOORE),
        # Not turned, though a state that is never left is named like an input.
        (
            "state,run,halt\nidle,run/1,halt/0\nrun,run/0,halt/1\n",
            "state,0,1\nidle,run/1,end/0\nrun,run/0,end/1\n",
        ),
        (
            "state,idle,run\nrun,run/0,run/1\nstop,idle/0,idle/0\n",
            "state,0,1\nA,B/0,A/0\nB,B/1,A/0\n",
        ),
        # The input 2 leads to states that look like an output's bits.
        (
            "state,0,1,2,output\n0,0,0,1,0\n1,1,1,0,1\n",
            "state,0,1,2,output\nA,A,A,B,0\nB,B,B,A,1\n",
        ),
        (f"state,Next state,,Output z,\n,a,b,a,b\n{SPLIT}", MEALY),
        (f"state,Next state,,read enable,\n,0,1,0,1\n{SPLIT}", MEALY),
        (f"{ROWS}A,e,B,none\nB,f,A,beep\n", "state,0,1\nA,B/0,A/0\nB,B/0,A/1\n"),
        # These only look like the cases above.
        (
            "state,up,down,motor up,motor down\nA,B,C,0,0\nB,B,A,1,0\nC,A,C,0,1\n",
            "state,0,1,output\nA,B,C,00\nB,B,A,10\nC,A,C,01\n",
        ),
        (
            f"{ROWS}A,00,A,left\nA,01,B,left\nB,00,B,right\nB,01,A,right\n",
            "state,00,01\nA,A/0,B/0\nB,B/1,A/1\n",
        ),
        (f"{ROWS}A,0,A,1'bz\nA,1,B,1'bz\nB,-,A,1'b0\n", PULSE),
        (f"{ROWS}A,'-',B,1\nB,digit,A,1\n", "state,0,1\nA,B/1,A/0\nB,B/0,A/1\n"),
        (f'{ROWS}A,a,B,1\nB,"""",A,1\n', "state,0,1\nA,B/1,A/0\nB,B/0,A/1\n"),
        (
            "state,0,1,z,skip\n0,0,1,0,2\n1,1,2,0,0\n2,2,0,1,1\n",
            "state,0,1,2,z\nA,A,B,C,0\nB,B,C,A,0\nC,C,A,B,1\n",
        ),
        (
            "state,coin,push,output,locked\nA,B,A,0,yes\nB,B,A,1,no\n",
            "state,0,1,output\nA,B,A,01\nB,B,A,10\n",
        ),
        (
            "state,0,1,z,count\n0,0,1,0,0\n1,1,2,0,1\n2,2,0,1,2\n",
            "state,0,1,output\nA,A,B,000\nB,B,C,001\nC,C,A,110\n",
        ),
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
        (f"{ROWS}A,1,B,1\nA,0,A,0\nB,?,C,0\nC,?,A,1\n", r"'\?' among bits"),
        (f'{ROWS}A,"coin, token",B,0\nB,coin,A,1\n', "condition 'coin, token'"),
        (f"{ROWS}A,a+b,B,0\nB,a,A,1\n", r"condition 'a\+b'"),
        (f"{ROWS}A,a=1 b=1,B,0\nB,a=0,A,1\n", "condition 'a=1 b=1'"),
        (f"{ROWS}A,n>3,B,0\nB,n>7,A,1\n", "condition 'n>3'"),
        (f"{ROWS}A,0,A,\nA,1,B,\nB,-,A,*\n", r"only \* and blanks"),
        (f"{ROWS}A,0,A,\nA,1,B,L\nB,-,A,\n", "no output is ever 1"),
        ("Input / Present state,0,1\n0,0/0,1/1\n1,0/0,1/0\n", "both the rows and the columns"),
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
        "A,n < 7,B,0\nA,n >= 7,A,0\nB,-,A,1\n",
        "A,ctrl+c,B,0\nB,ctrl+v,A,1\n",
        "A,SYN,B,0\nB,SYN+ACK,A,1\n",
        "A,press,B,0\nB,long press,A,1\n",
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
        ("state,0,1,z,cs_n\nA,A,B,0,\nB,A,A,1,0\n", "cs_n is never 1"),
        ("state,0,1,z,history\nA,A,B,0,empty\nB,A,A,1,saw one\n", "head it notes"),
        (f"{ROWS}A,go,B,0\nB,1,C,0\nC,done,A,1\n", "for always, write -"),
        ("state,0,1,2\n0,0/0,0/0,0/1\n1,1/0,2/0,2/0\n", "if each column is a state"),
    ],
)
def test_a_doubtful_reading_is_said(text, warning):
    assert any(warning in said for said in unflip.info(write("doubt.csv", text)).warnings)
