"""Long campaigns: workers, resuming, results, and Dask on loopback."""

import csv
import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client
from pyarrow import parquet

import unflip

from ..conftest import cli

DESIGN = "example:traffic.kiss2"
OPTIONS = {"sim": "native", "upset_rate": 0.003, "trials": 700_000}
COMMAND = [
    sys.executable,
    "-m",
    "unflip",
    "inject",
    DESIGN,
    "--sim",
    "native",
    "--upset-rate",
    "0.003",
    "--trials",
    "700000",
    "--json",
]


def figures(result):
    data = result if isinstance(result, dict) else result.to_json()
    return [data[key] for key in ("trials", "measured", "cycles", "injected", "p_value")]


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return figures(
        unflip.inject(DESIGN, jobs=1, output=tmp_path_factory.mktemp("alone"), **OPTIONS)
    )


def chunks(folder="out"):
    return sorted(Path(folder).glob("chunks/*/*.json"))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_campaign_resumes_with_nothing_lost_or_counted_twice(alone, stop):
    restore = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = subprocess.Popen(
        [*COMMAND, "-o", "out", "--jobs", "2"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **restore,
    )
    wait_for(chunks)
    process.send_signal(stop)
    output, errors = process.communicate()
    if stop == signal.SIGINT:
        assert (json.loads(output)["error_kind"], process.returncode) == ("interrupted", 130)
    else:
        assert (output, process.returncode) == ("", -9)
    assert "Traceback" not in errors
    saved = {path: path.stat().st_mtime_ns for path in chunks()}
    assert figures(unflip.inject(DESIGN, jobs=2, output="out", **OPTIONS)) == alone
    assert len(chunks()) > len(saved)
    assert {path: path.stat().st_mtime_ns for path in saved} == saved


@pytest.mark.slow
def test_a_write_that_fails_leaves_no_damaged_chunk(alone):
    def full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    done = subprocess.run(
        [*COMMAND, "-o", "out", "--jobs", "1"], capture_output=True, text=True, preexec_fn=full_disk
    )
    assert (done.returncode, "cannot write" in done.stderr) == (2, True)
    assert not [path for path in Path("out").rglob("*") if path.is_file()]


@pytest.mark.slow
def test_two_runs_at_once_share_a_cold_cache_and_a_folder(tmp_path):
    environment = os.environ | {"UNFLIP_CACHE": str(tmp_path / "a cache")}
    runs = [
        subprocess.Popen(
            [*COMMAND, "--trials", "50000", "--jobs", "1"], env=environment, stdout=subprocess.PIPE
        )
        for _ in range(2)
    ]
    first, second = (json.loads(run.communicate()[0]) for run in runs)
    assert (first["agrees"], first) == (True, second)


def test_it_stops_at_the_wanted_precision():
    found = unflip.inject(DESIGN, sim="native", upset_rate=0.03, precision=0.01)
    assert 0.008 < found.ci[1] / found.measured - 1 <= 0.01


def test_chunks_of_format_1_are_read_and_a_newer_format_is_refused():
    options = {"sim": "native", "upset_rate": 0.03, "trials": 4, "cycles": 50, "output": "out"}
    unflip.inject(DESIGN, **options)
    (path,) = chunks()
    path.write_text(
        '{"format": 1, "results": [10, 30], "counts": [3, 1], "cycles": 60, "injected": 9}'
    )
    assert figures(unflip.inject(DESIGN, **options))[:4] == [4, 15, 60, 9]
    path.write_text('{"format": 2}')
    with pytest.raises(unflip.BadInput, match="upgrade unflip"):
        unflip.inject(DESIGN, **options)


def test_results_hold_the_times_the_seed_the_options_and_the_tools():
    words = ("inject", DESIGN, "--sim", "native", "--upset-rate", 0.03, "--seed", 5, "--json")
    found = cli(*words)
    with Path(found["results"]).open() as file:
        rows = list(csv.DictReader(file))
    assert sum(int(row["cycles"]) * int(row["trials"]) for row in rows) == found["cycles"]
    assert rows[0]["format"] == "1"
    assert rows[0]["seed"] == "5"
    assert json.loads(rows[0]["options"])["upset_rate"] == "0.03"
    assert {"unflip", "cc", "numpy"} < set(json.loads(rows[0]["tools"]))
    table = parquet.read_table(cli(*words, "--results", "r.parquet")["results"]).to_pydict()
    assert (table["trials"], table["seed"][0]) == ([int(row["trials"]) for row in rows], 5)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers_though_a_worker_is_killed(alone, tmp_path):
    def dask(*words, folder):
        (tmp_path / folder).mkdir()
        environment = os.environ | {"UNFLIP_CACHE": str(tmp_path / folder)}
        command = [
            sys.executable,
            "-m",
            "dask",
            *words,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        processes.append(
            subprocess.Popen(
                command, cwd=tmp_path / folder, env=environment, stderr=subprocess.DEVNULL
            )
        )

    processes, file = [], tmp_path / "scheduler.json"
    try:
        dask("scheduler", "--port", "0", "--scheduler-file", file, folder="scheduler")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for name in ("one", "two"):
            dask("worker", address, "--nthreads", "1", "--no-nanny", folder=name)
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        processes.append(
            subprocess.Popen([*COMMAND, "-o", "out", "--cluster", address], stdout=subprocess.PIPE)
        )
        wait_for(chunks)
        processes[1].kill()
        done = len(chunks())
        assert figures(json.loads(processes[-1].communicate(timeout=300)[0])) == alone
        assert len(chunks()) > done + 2
        assert all(list((tmp_path / name).glob("engines/*/library.so")) for name in ("one", "two"))
    finally:
        for process in processes:
            process.kill()
            process.wait()
