"""The command line, project files, and the Python API that mirrors them."""

import inspect
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from rich.progress import Progress

import unflip
from unflip.cli.terminal import time_left
from unflip.config import options

from ..conftest import EXAMPLES, cli, write

DESIGN = "example:counter.kiss2"


@pytest.mark.parametrize(
    ("words", "keys"),
    [
        ("run --sim native", "agrees report"),
        ("info", "inputs outputs states"),
        ("harden", "top verilog blif state_codes"),
        ("prove", "proved unprotected"),
        ("predict", "mttf variance method p_never"),
        ("predict --method sampled --jobs 1", "mttf variance method mttf_bounds"),
        ("latency --fault x/0", "pmf mean p_never"),
        ("latency", "faults never_show test_length"),
        ("steady --fault x/0", "states ones error"),
        ("inject --sim native --trials 1e3", "measured ci predicted agrees cycles"),
        ("inject --all-faults", "coverage not_seen"),
        ("size --reliability 0.99 --mission 10 --element-reliability 0.9999", "m failure_bound"),
        ("decompose", "partitions washout_cycles"),
        ("convert --to blif", "path"),
        ("doctor", "tools"),
    ],
)
def test_every_command_has_its_keys_and_prints_tables(words, keys):
    command, *rest = words.split()
    common = ("--scheme", "none", "-t", 1, "-o", "my out", "--seed", 3)
    assert set(keys.split()) <= set(cli(command, DESIGN, *rest, *common, "--json"))
    text = cli(command, DESIGN, *rest, *common).stdout
    assert "\x1b" not in text
    assert 1 < text.count("\n") < 45
    assert not Path("build").exists()
    assert f"unflip {command}" in cli(command, "--help").stdout.partition("Examples:")[2]


@pytest.mark.slow
def test_standard_output_holds_json_alone_and_its_paths_open():
    write("noisy.py", "print('noise')\n" + (EXAMPLES / "arbiter.py").read_text())
    done = subprocess.run(
        [sys.executable, "-m", "unflip", "run", "noisy.py:Arbiter", "--trials", "300", "--json"],
        capture_output=True,
        text=True,
        check=True,
    )
    found = json.loads(done.stdout)
    assert Path(found["report"]).is_file()
    assert Path(found["hardened"]["verilog"]).parts[0] == "build"


@pytest.mark.slow
def test_a_machine_that_cannot_fail_is_said_to():
    write("dark.kiss2", ".i 1\n.o 1\n- a b 1\n- b c 1\n- c a 1\n")
    found = cli("run", "dark.kiss2", "--trials", 300, "--json")
    assert (found["mttf"], found["prediction"]["p_never"], found["agrees"]) == (None, 1, None)
    assert found["injection"]["injected"] > 0
    assert "cannot make this design fail" in found["verdict"]


@pytest.mark.slow
def test_run_predicts_at_the_users_rate_and_says_that_it_checks_at_another():
    found = unflip.run(DESIGN, upset_rate=1e-15, sim="native")
    assert (found.prediction.upset_rate, found.mttf) == (1e-15, pytest.approx(1 / 3e-30))
    assert found.injection.upset_rate > 0.01
    assert "raised rate" in found._repr_html_()


def test_requirements_set_the_exit_status_and_the_junit_file():
    words = (
        "predict",
        DESIGN,
        "--upset-rate",
        1e-9,
        "--clock",
        "1GHz",
        "--junit",
        "checks.xml",
        "--mission",
        "1y",
    )
    cli(*words, "--require-mttf", "10y", "--require-fit", 11_000, "--require-reliability", "90%")
    assert len(ElementTree.parse("checks.xml").findall(".//testcase")) == 3
    cli(
        *words,
        "--require-mttf",
        "11y",
        "--require-fit",
        10_000,
        "--require-reliability",
        0.91,
        status=1,
    )
    assert len(ElementTree.parse("checks.xml").findall(".//failure")) == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("harden", "missing.kiss2"), "missing.kiss2: cannot read it"),
        (("harden", "."), ".: cannot read it"),
        (("harden", DESIGN, "--scheme", "haming"), "did you mean hamming"),
        (("harden", DESIGN, "-t", 0), "t is 0; give 1 to 5"),
        (("harden", DESIGN, "-o", "/dev/null/x"), "cannot write it"),
        (("harden", DESIGN, "--top", "m"), "KISS2, which has no use for --top"),
        (("latency", DESIGN, "--fault", "x"), "write NET/0 or NET/1"),
        (("latency", DESIGN, "--fault", "stat[0]/1"), "did you mean state[0]"),
        (("predict", DESIGN, "--input-prob", 1.5), "no probability"),
        (("predict", DESIGN, "--input-word", "0=0.5"), "sum to 0.5"),
        (("predict", DESIGN, "--input-bit", "x"), "write NAME=P"),
        (("inject", DESIGN, "--trials", 0), "cannot run 0 trials"),
        (("build", DESIGN, "--board", "arty"), "no board called arty"),
    ],
)
def test_bad_usage_gets_status_2_and_one_line(words, message):
    result = cli(*words, status=2)
    assert (result.stdout, result.stderr.count("\n"), message in result.stderr) == ("", 1, True)


def test_a_missing_tool_gets_status_3_and_doctor_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "apt install iverilog" in cli("inject", DESIGN, "--sim", "icarus", status=3).stderr
    found = cli("doctor", "--json")["tools"]
    assert (
        found["iverilog"]["found"],
        found["iverilog"]["install"],
        found["verilator"]["found"],
    ) == (False, "apt install iverilog", True)


def test_the_design_is_never_overwritten():
    text = (EXAMPLES / "uart_rx.v").read_text()
    assert (
        "the design's own file"
        in cli("harden", write("uart_rx.v", text), "-o", ".", status=2).stderr
    )
    assert Path("uart_rx.v").read_text() == text


def test_a_project_file_holds_options_and_the_command_line_overrides_them():
    write("my dir/c.kiss2", (EXAMPLES / "counter.kiss2").read_text())
    project = write(
        "my dir/p.toml",
        'design = "c.kiss2"\nScheme = "tmr"\nunvoted = true\nupset-rate = 1e-9\noutput = '
        '"out"\ntrials = 10\n[input_bit]\nx = 0.25\n',
    )
    direct = unflip.predict(DESIGN, scheme="tmr", upset_rate=1e-9, input_prob=0.25)
    assert cli("predict", project, "--json")["mttf"] == pytest.approx(direct.mttf, rel=1e-12)
    assert cli("predict", project, "--scheme", "none", "--json")["mttf"] == pytest.approx(1e9)
    assert cli("harden", project, "--json")["verilog"] == "my dir/out/c.v"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("upset_rte = 1", "p.toml:2: there is no option upset_rte; did you mean upset_rate"),
        ('t = "two"', "p.toml:2: t is 'two'; give a whole number"),
        ("format = 2", "upgrade unflip"),
        ("t = ", "p.toml:2: not valid TOML"),
    ],
)
def test_bad_project_files(line, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(write("p.toml", f'design = "c.kiss2"\n{line}\n'))


def test_the_api_has_every_command_and_checks_its_keywords():
    assert (
        set(options.COMMANDS)
        < set(unflip.__all__)
        == {n for names in unflip._MODULES.values() for n in names}
    )
    assert all(inspect.getdoc(getattr(unflip, name)) for name in unflip.__all__)
    with pytest.raises(unflip.BadInput, match="did you mean upset_rate"):
        unflip.predict(DESIGN, upsetrate=1e-9)


def test_results_escape_names_in_a_notebook():
    design = unflip.table("t", {"<b>": {"0": "<b>/0", "1": "<b>/1"}})
    assert "&lt;b&gt; 000" in unflip.harden(design)._repr_html_()


def test_help_and_completion_load_nothing_heavy():
    code = (
        "import sys; from unflip.cli import main; main(['predict', '--help'], "
        "standalone_mode=False); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "scipy", "amaranth", "rich", "matplotlib"} & set(loaded)
    asking = {
        "_UNFLIP_COMPLETE": "bash_complete",
        "COMP_WORDS": "unflip predict x --upset-ra",
        "COMP_CWORD": "3",
    }
    done = subprocess.run(
        [sys.executable, "-m", "unflip"], env=os.environ | asking, capture_output=True, text=True
    )
    assert done.stdout.split() == ["plain,--upset-rate"]


def test_keywords_take_any_letter_case_but_cannot_be_empty():
    project = 'design = "a.csv"\nscheme = "{}"\nunspecified = "Free"\n'
    write("a.csv", "state,0,1\nS0,S0/0,S1/0\nS1,S1/0,S0/1\n")
    assert cli("harden", write("a.toml", project.format("TMR")), "--json")["scheme"] == "tmr"
    assert "a.toml:2" in cli("harden", write("a.toml", project.format("")), status=2).stderr


@pytest.mark.slow
def test_names_that_the_terminal_cannot_show_are_escaped():
    design = write("a.csv", "state,0,1\n開始,開始/0,停止/0\n停止,停止/0,開始/1\n")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for more in ([], ["--json"]):
        command = [sys.executable, "-m", "unflip", "harden", design, *more]
        assert b"\\u958b" in subprocess.check_output(command, env=ascii_only)


def test_a_command_that_stops_still_writes_its_junit_file():
    write("old.xml", "an earlier run's")
    cli("run", "missing.v", "--junit", "old.xml", status=2)
    assert 'failures="1"' in Path("old.xml").read_text()


def test_the_time_left_is_not_taken_from_a_burst():
    """Two of eight parts end together after 20 s, so the other six need a minute."""
    now = [0.0]
    display = Progress(get_time=lambda: now[0], disable=True)
    number = display.add_task("work", total=8)
    assert time_left(display.tasks[0]) == ""
    for now[0] in (19.9, 20.0):
        display.advance(number)
    assert time_left(display.tasks[0]) == "about 60 s left"
