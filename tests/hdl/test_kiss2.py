"""KISS2, with the oddities that it has in the wild."""

import pytest

import unflip

from ..conftest import cli, write
from ..samples import behaviour, source_of

ROWS = "0 a a 0\n1 a b 0\n0 b b 0\n1 b a 1\n"
HEAD = ".i 1\n.o 1\n"


def table(text):
    return source_of(write("t.kiss2", text))


@pytest.mark.parametrize(
    "text",
    [
        "\n" + HEAD + ROWS.rstrip(),
        ROWS + ".O 1\n.I\t1\n.E\n",
        "My counter, rev. B\n" + HEAD + ROWS.replace(" ", "\t").replace("\n", " # a row\n"),
        HEAD + ".r a\n" + "".join(reversed(ROWS.splitlines(keepends=True))),
        HEAD + ROWS + "1 a * -\n- a * 0\n0 * * 0\n",
        HEAD + ROWS.replace("a", "état*1").replace("b", "01"),
        HEAD + ".type fr\n1 a b 0\n1 b a 1\n0 a ANY 0\n0 b - 0\n",
        HEAD + ROWS.replace("b", "ANY"),
        HEAD + "1 a b -\n1 b a 1\n",
        ".model m\n.inputs \\\n go\n.outputs done\n.start_kiss\n"
        + HEAD
        + ROWS
        + ".end_kiss\n.code a 0\n.code b 1\n.end\n",
    ],
)
def test_forms_of_one_table(text):
    assert behaviour(table(text)) == behaviour("example:counter.kiss2")


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding):
    (tmp_path / "t.txt").write_bytes(
        (HEAD + ROWS.replace("a", "é")).replace("\n", "  \r\n").encode(encoding)
    )
    assert source_of("t.txt").states == ("é", "b")


def test_what_was_filled_and_assumed_is_reported():
    write("t.kiss2", ".i 2\n.o 2\n.p 9\n.s 2\n11 * end 1-\n00 first first 00\n")
    found = cli("info", "t.kiss2", "--json")
    assert (found["states"], found["reset_state"], found["inputs"], found["outputs"]) == (
        2,
        "first",
        2,
        2,
    )
    assert (found["filled_transitions"], found["filled_outputs"]) == (5, 12)
    assert found["warnings"] == ["t.kiss2:3: .p says 9 rows, but the table has 2"]


@pytest.mark.parametrize(
    "text", [".i 0\n.o 1\na b 0\nb a 1\n", ".i 1\n.o 0\n0 a b\n1 b a\n", ".i 0\n.o 0\na a\n"]
)
@pytest.mark.parametrize("scheme", ["none", "hamming", "tmr", "correct", "detect"])
def test_tables_with_no_inputs_or_no_outputs(text, scheme):
    write("t.kiss2", text)
    assert unflip.harden("t.kiss2", scheme=scheme).flip_flops
    assert unflip.prove("t.kiss2", scheme=scheme).proved
    assert (unflip.predict("t.kiss2", scheme=scheme).p_never == 1) == (".o 0" in text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + ROWS + "- a b 0\n",
            "t.kiss2:7: this row and line 3 both cover input 0 in state a, but go to b and a; "
            "change",
        ),
        (
            HEAD + ROWS + "1 * * 0\n",
            "t.kiss2:7: this row and line 6 both cover input 1 in state b, "
            "but give outputs 0 and 1",
        ),
        (
            HEAD + "0 a a\n",
            "t.kiss2:3: this row has 3 fields; write it as INPUTS STATE NEXT OUTPUTS",
        ),
        (HEAD + "00 a a 1\n", "t.kiss2:3: the input field 00 is 2 wide, but .i says 1"),
        (HEAD + "0 a a 2\n", "t.kiss2:3: the output field 2 holds '2'"),
        (HEAD + ROWS + ".1 a a 0\n", "t.kiss2:7: .1 is no KISS2 directive"),
        (HEAD + ".r c\n" + ROWS, "t.kiss2:3: .r names state 'c', which is in no row"),
        (HEAD + ".ilb a b\n" + ROWS, "t.kiss2:3: .ilb has 2 labels"),
        (HEAD + ROWS + ".e\n0 c c 0\n", "t.kiss2:8: the table ended at line 7"),
        (".o 1\n" + ROWS, "t.kiss2:2: the number of inputs is not given"),
        (".i 99999999\n.o 1\n" + ROWS, "t.kiss2:1: 99999999 inputs is past the limit"),
        ("", "t.kiss2: the table has no rows"),
        ("\0\1\2\3\0\0\0", "t.kiss2: this is not a text file"),
    ],
)
def test_bad_tables_get_one_message_and_no_output(tmp_path, text, message):
    result = cli("harden", write("t.kiss2", text), status=2)
    assert result.stdout == ""
    assert result.stderr.startswith(f"unflip: {message}")
    assert result.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["t.kiss2"]


def test_a_state_with_no_row_is_warned_of():
    design = unflip.load(write("t.kiss2", HEAD + "0 idle idle 0\n1 idle done 1\n"))
    assert design.warnings[0].startswith("t.kiss2:4: state done has no row, so it is never left")
