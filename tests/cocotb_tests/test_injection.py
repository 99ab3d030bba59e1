"""Fault injection in the real simulators, against the predictions."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

import unflip
from unflip.cocotb_tests.rtl_sim import harness
from unflip.cocotb_tests.rtl_sim.compare_top import compare_top
from unflip.cocotb_tests.rtl_sim.replay import check_table
from unflip.cocotb_tests.rtl_sim.stimulus import RandomStimulus
from unflip.cocotb_tests.saboteur import plan
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import scenario_of
from unflip.flow.estimation.estimate import estimate_lifetime
from unflip.flow.measurement.measure import measure
from unflip.hdl.faults import Faults

from ..conftest import EXAMPLES, cli
from ..samples import source_of

COUNTER = "example:counter.bench"
BOTH = {"upset_rate": 0.01, "gate_error": 0.01}
VOLOVNIK = {"fail_on": "state", "intermittent": ["c/1:0.01:0.5", "b/1:0.002"]}


@pytest.mark.parametrize(
    ("design", "options", "mean"),
    [
        (COUNTER, BOTH, 25.1216067705927),
        (COUNTER, BOTH | {"fail_on": "state"}, 22.8472935064126),
        (COUNTER, VOLOVNIK, 180.927080255573),
        (COUNTER, VOLOVNIK | {"from_first_cycle": True}, 179.599924930947),
        ("example:frenkel.kiss2", {"scheme": "none", "fault": "x4/1"}, 10.3292122107538),
    ],
)
@pytest.mark.slow
def test_measurement_gives_the_papers_values(engine, design, options, mean):
    found = unflip.inject(design, sim=engine, trials=2000, **options)
    assert found.ci[0] < mean < found.ci[1] < 1.2 * mean
    assert found.agrees is True
    assert found.decisive is True
    assert found.cut_off == 0


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("example:counter.kiss2", {"gate_error": 0.01}),
        ("example:mod4.kiss2", {"upset_rate": 0.06, "input_prob": 0.3}),
        ("example:mod4.kiss2", {"upset_rate": 0.06, "fail_on": "state"}),
        (
            "example:definite.kiss2",
            {"scheme": "tmr", "upset_rise": 0.1, "upset_fall": 0.02, "burst": {"2": 0.01}},
        ),
        (
            COUNTER,
            BOTH
            | {
                "markov": {"0:0": 0.9, "0:1": 0.1, "1:0": 0.3, "1:1": 0.7},
                "site_rate": {"y": "0,0.05,0,0.2"},
            },
        ),
        (COUNTER, {"intermittent": ["n/0:0.4:0.6", "n/1:0.3:0.9"], "from_first_cycle": True}),
    ],
)
def test_every_model_agrees(engine, design, options):
    found = unflip.inject(design, sim=engine, trials=2000, **options)
    assert found.agrees is True
    assert found.decisive is True
    assert found.method == "exact"


@pytest.mark.slow
def test_the_steady_state_error_is_measured(engine):
    found = unflip.steady(COUNTER, fault="c/1", sim=engine, trials=20)
    assert found.agrees
    assert found.measured["c/1"]["ci"] == approx((0.25, 0.25), abs=0.02)


@pytest.mark.slow
def test_both_simulators_give_the_same_trials(icarus):
    first, second = (
        unflip.inject(COUNTER, sim=sim, trials=300, seed=7, **BOTH) for sim in (icarus, "verilator")
    )
    assert first.measured == second.measured
    assert first.cycles == second.cycles
    assert first.injected == second.injected
    assert first.measured != unflip.inject(COUNTER, sim=icarus, trials=300, seed=8, **BOTH).measured
    assert first.injected == approx(first.cycles * 5 * 0.01, rel=0.2)


@pytest.mark.slow
def test_a_real_campaign_rejects_a_prediction_that_is_ten_percent_off():
    with open_request("inject", COUNTER, BOTH, "tables") as request:
        scenario = scenario_of(request)
        wrong = estimate_lifetime(scenario.scaled(0.9), request.sampling)
        assert wrong.mean.value == approx(1.1 * 25.1216, rel=0.01)
        found = measure(scenario, request.sampling, wrong, request.workspace)
    assert (found.agrees, found.passed) == (False, False)


def test_trials_that_are_cut_off_are_compared_but_give_no_mean():
    found = cli(
        "inject", COUNTER, "--upset-rate", 0.01, "--gate-error", 0.01, "--cycles", 10, "--json"
    )
    assert found["agrees"] is True
    assert found["measured"] is None
    assert found["ci"][1] is None
    assert 0.5 < found["cut_off"] / found["trials"] < 0.8


def rigged(simulator, old, new):
    """A harness whose Verilog has been edited."""
    netlist = source_of(COUNTER)
    lines, sources, held = plan(netlist, Faults(**BOTH))
    pair = compare_top(netlist, lines, held)
    files = {name: text.replace(old, new) for name, text in pair.files.items()}
    assert files != pair.files
    return harness.Harness(simulator, pair._replace(files=files)), netlist, lines, sources


@pytest.mark.slow
def test_faults_that_do_not_land_are_noticed(simulator):
    bench, netlist, lines, _ = rigged(simulator, "strike[3]", "1'b0")
    with pytest.raises(unflip.CheckFailed, match="did not land"):
        harness.check_landing(bench, netlist, lines, {})


def test_a_campaign_whose_faults_do_not_land_gives_no_figure(icarus, monkeypatch):
    bench, *_ = rigged(icarus, "strike[3]", "1'b0")
    monkeypatch.setattr(harness, "harness_for", lambda campaign, simulator: bench)
    with pytest.raises(unflip.CheckFailed, match="did not land"):
        unflip.inject(COUNTER, scheme="none", sim=icarus, trials=10, **BOTH)


def test_the_testbench_ends_by_itself_if_cocotb_never_starts(icarus):
    bench, *_ = rigged(icarus, "strike[3]", "1'b0")
    model = bench._compiled.folder / "sim.vvp"
    subprocess.run(["vvp", "-n", model, "+trials=2", "+horizon=5"], timeout=30, check=True)
    assert len(Path("results.txt").read_text().splitlines()) == 3


def test_an_unknown_output_is_a_failure_even_in_both_copies(icarus):
    bench, *_ = rigged(icarus, "= 1'b0;", "= 1'bx;")
    assert "0" not in bench.play(RandomStimulus([1.0], [], 0), 5, ["+horizon=50"])[:-1]


def test_verilog_that_differs_from_the_table_is_noticed(icarus):
    table = source_of("example:counter.kiss2")
    bench = harness.Harness(icarus, compare_top(source_of(COUNTER), [], {}))
    assert check_table(table, bench) == (500, 4, 4)
    with pytest.raises(unflip.CheckFailed, match="where the table has"):
        check_table(replace(table, entries=table.entries[::-1]), bench)


def test_the_shipped_design_has_no_injection_logic():
    assert "strike" not in unflip.harden("example:traffic.kiss2").verilog.read_text()


def test_a_rate_that_is_too_low_to_simulate_is_refused():
    with pytest.raises(unflip.BadInput, match="--sim native"):
        unflip.inject(COUNTER, upset_rate=1e-15)


@pytest.mark.parametrize(("scheme", "failures"), [("correct", 0), ("none", 1)])
@pytest.mark.slow
def test_the_injector_works_in_a_users_own_bench(simulator, scheme, failures):
    command = [
        "env",
        "-u",
        "PYTEST_CURRENT_TEST",
        sys.executable,
        EXAMPLES / "own_bench.py",
        simulator,
        scheme,
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == failures, done.stdout + done.stderr
    assert f"PASS={1 - failures} FAIL={failures}" in done.stdout
    assert ("assert received == sent" in done.stdout) == bool(failures)


@pytest.mark.slow
def test_the_table_check_takes_entries_that_chance_would_miss(icarus):
    """A combination lock, in which any wrong input is final."""
    rows = {f"s{n}": {"0": "dead/0", "1": f"s{(n + 1) % 20}/{n % 2}"} for n in range(20)}
    lock = unflip.table("lock", rows | {"dead": {"0": "dead/1", "1": "dead/0"}})
    found = unflip.run(lock, scheme="none", sim=icarus, trials=100).conformance
    assert found["taken"] == found["entries"] == 42
