"""What each release promised: its names, flags, JSON keys, values and stored files.

These stay for good. A failure here is a broken promise, so mend the product, not the test.
"""

import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

import unflip
from unflip.cli import main
from unflip.report import write_report

from .conftest import ROOT, cli

RELEASES = sorted((ROOT / "tests" / "released").iterdir())


def recorded(release, name):
    return json.loads((release / name).read_text())


CALLS = [
    pytest.param(release, call, id=f"{release.name}: {call['command']}")
    for release in RELEASES
    for call in recorded(release, "surface.json")["calls"]
]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    return request.param


def test_the_python_names_remain(release):
    for name in recorded(release, "surface.json")["python"]:
        assert name in unflip.__all__
        assert callable(getattr(unflip, name))


def test_the_classes_keep_their_members(release):
    for name, members in recorded(release, "members.json")["members"].items():
        kind = getattr(unflip, name)
        present = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
        assert set(members) <= present, name


def test_the_flags_remain(release):
    for name, flags in recorded(release, "surface.json")["flags"].items():
        command = main.get_command(click.Context(main), name)
        present = {flag for parameter in command.params for flag in parameter.opts}
        assert set(flags) - {"--help"} <= present, name
        assert "Usage:" in cli(name, "--help").stdout


def test_the_make_targets_remain(release):
    present = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(recorded(release, "members.json")["make"]) <= set(present)


@pytest.mark.parametrize(("folder", "call"), CALLS)
def test_a_call_gives_its_status_keys_and_values(folder, call):
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    result = cli(*shlex.split(call["command"]), "--json", status=call["status"])
    assert set(call["keys"]) <= set(result)
    for key, value in call["values"].items():
        if isinstance(value, float):
            assert result[key] == pytest.approx(value, rel=1e-9, abs=0), key
        else:
            assert result[key] == value, key


def test_a_finished_campaign_is_taken_up_and_not_run_again(release):
    calls = recorded(release, "surface.json")["calls"]
    (command,) = (call["command"] for call in calls if "--output campaign" in call["command"])
    (chunk,) = Path("campaign").glob("chunks/*/*.json")
    # A mark in the stored chunk shows in the result only if the chunk is what was counted.
    chunk.write_text(json.dumps(json.loads(chunk.read_text()) | {"injected": 12345}))

    assert cli(*shlex.split(command), "--json")["injected"] == 12345
    assert list(Path("campaign").glob("chunks/*/*.json")) == [chunk]

    def counts(path):
        with path.open(newline="") as file:
            return [(row["cycles"], row["failed"], row["trials"]) for row in csv.DictReader(file)]

    assert counts(Path("campaign/results.csv")) == counts(release / "campaign" / "results.csv")


def test_a_stored_report_opens_whole(release):
    stored = recorded(release, "report.json")
    files = write_report(stored, Path("again.html"))
    assert json.loads(files[Path("again.json")]) == stored
    assert "7.089e22" in files[Path("again.html")]


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        inner = (key_paths(item, f"{prefix}{key}.") for key, item in value.items())
        return {prefix + key for key in value}.union(*inner)
    return set()


def test_a_new_report_has_every_key_of_a_stored_one(release):
    result = unflip.run("traffic.kiss2", sim="native", jobs=1)
    fresh = json.loads(result.report.with_suffix(".json").read_text())
    stored = recorded(release, "report.json")
    for report in (fresh, stored):
        # These are keyed by the design's own net names.
        report["prediction"]["shares"] = {}
    assert key_paths(stored) <= key_paths(fresh)
