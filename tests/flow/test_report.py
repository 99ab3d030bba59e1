"""The state diagram's labels are right and legible, and no plot has just two points."""

import json
import random
from itertools import combinations
from pathlib import Path

import pytest

import unflip
from unflip.report import write_report
from unflip.report.state_diagram import StateDiagram
from unflip.rtl_gen.fsm.conditions import arrow_conditions

from ..conftest import ROOT

WORDS = [f"{word:03b}" for word in range(8)]


def random_rows(states, seed):
    """For each state and input word, the next state."""
    rng = random.Random(seed)
    names = [f"s{number}" + "_" * rng.choice((0, 5, 30)) for number in range(states)]
    rows = {}
    for name in names:
        targets = [name, *rng.choices(names, k=2)]
        rows[name] = {word: rng.choice(targets) for word in WORDS}
    return rows


def diagram_of(rows, inputs):
    cells = {name: {word: f"{to}/0" for word, to in row.items()} for name, row in rows.items()}
    table = unflip.table("machine", cells).source
    conditions = {
        (table.states[source], table.states[target]): [cube.text(3) for cube in cubes]
        for (source, target), cubes in arrow_conditions(table).items()
    }
    return StateDiagram(dict.fromkeys(rows, "0" * 15), list(conditions), inputs, conditions)


def holds(term, word):
    """Read a label as a person would."""
    if term == "always":
        return True
    if set(term) <= set("01·"):
        return all(shown in (bit, "·") for shown, bit in zip(term, word, strict=True))
    values = dict(zip("abc", word, strict=True))
    return all(values[own[-1]] == "10"[own[0] == "!"] for own in term.split(" & "))


@pytest.mark.parametrize("inputs", [("a", "b", "c"), ("x[2]", "x[1]", "x[0]")])
@pytest.mark.parametrize("states", [1, 2, 5, 12])
def test_a_label_holds_for_just_the_inputs_that_take_its_arrow(states, inputs):
    rows = random_rows(states, seed=states)
    diagram = diagram_of(rows, inputs)
    assert set(diagram.arrows) == {(name, to) for name, row in rows.items() for to in row.values()}
    for source, target in diagram.arrows:
        terms = diagram.terms((source, target))
        for word in WORDS:
            assert any(holds(term, word) for term in terms) == (rows[source][word] == target)


@pytest.mark.parametrize("states", [1, 2, 3, 4, 5, 9, 16, 24])
def test_no_label_or_state_covers_another_or_a_foreign_arrow(states):
    diagram = diagram_of(random_rows(states, seed=1), ("a", "b", "c"))
    layout = diagram.layout
    assert layout.labels
    assert {*layout.labels, *diagram.unlabelled} == set(diagram.arrows)
    for one, other in combinations([*layout.states.values(), *layout.labels.values()], 2):
        assert not one.overlaps(other)
    for arrow, label in layout.labels.items():
        crossing = [own for own, path in layout.arrows.items() if label.holds(path).any()]
        assert set(crossing) <= {arrow}
    for (source, target), path in layout.arrows.items():
        assert layout.states[source].holds(path[:1], margin=0.06).all()
        assert layout.states[target].holds(path[-1:], margin=0.06).all()


@pytest.mark.slow
def test_every_arrow_of_the_traffic_light_is_labelled():
    found = unflip.run("example:traffic.kiss2", sim="native", jobs=1, trials=200)
    data = json.loads(found.report.with_suffix(".json").read_text())
    diagram = StateDiagram.of(data, data["arrows"])
    assert diagram.unlabelled == []
    assert diagram.terms(("main_amber", "side_green")) == ["timer"]
    # The SVG has each text as a comment beside its outlines.
    assert "car &amp; !button &amp; timer" in found.report.with_name("states.svg").read_text()
    assert "arrows" not in found.to_json()


def test_conditions_with_no_room_are_listed():
    data = stored_report()
    too_many_terms = ["000", "011", "101", "110"]
    data["arrows"] = {
        "inputs": list("abc"),
        "conditions": [too_many_terms] * len(data["transitions"]),
    }
    page = write_report(data, Path("report.html"))[Path("report.html")]
    assert f"{len(data['transitions'])} of the {len(data['transitions'])} arrows" in page
    assert page.count("a &amp; b &amp; !c") == len(data["transitions"])


def stored_report():
    return json.loads((ROOT / "tests/released/3f5a30d/report.json").read_text())


def test_two_points_get_a_table_and_no_plot():
    data = stored_report()
    data["prediction"]["shares"] = {"first": 0.75, "second": 0.25}
    for variant in data["variants"]:
        variant["curve"] = variant["curve"][:2]
    files = write_report(data, Path("report.html"))
    plots = {path.stem for path in files if path.suffix == ".svg"}
    assert plots == {"states", "survival", "latency"}
    page = files[Path("report.html")]
    assert "<td>3.596e11 cycles</td>" in page and "<td>7.089e22 cycles</td>" in page
    assert "<code>first</code> 75%" in page


@pytest.mark.parametrize(("low", "word"), [(250.0, "only bounds"), (None, "infinite")])
def test_a_predicted_mean_that_is_unknown_is_not_called_infinite(low, word):
    data = stored_report()
    data["injection"] |= {"predicted": None, "predicted_bounds": [low, None], "method": "sampled"}
    page = write_report(data, Path("report.html"))[Path("report.html")]
    assert f"<td>{word}<small>sampled" in page
