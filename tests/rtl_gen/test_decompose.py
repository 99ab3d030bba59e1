"""Chung's front and tail, and Frenkel's network."""

from itertools import product

import pytest
from pytest import approx

import unflip
from unflip.analysis.papers.frenkel_network import network_latency
from unflip.hdl.partition import Split

from .. import oracle
from ..conftest import write
from ..samples import random_kiss2, source_of


def delayed_counter():
    """A counter to 3, and the last two inputs: a front of 3 states, and a tail two deep."""
    rows = [
        f"{x} c{n}_{a}{b} c{(n + x) % 3}_{x}{a} {int(n == 2)}{b}"
        for n in range(3)
        for a, b, x in product((0, 1), repeat=3)
    ]
    return write("delayed.kiss2", "\n".join([".i 1", ".o 2", *rows]))


def test_front_partitions_are_those_of_all_input_sequences():
    path = delayed_counter()
    table, found = source_of(path), unflip.decompose(path)
    assert found.front_states == 3
    assert found.washout_cycles == 2
    assert found.feedback_free is False
    assert found.proved is True
    for length, partition in enumerate(found.partitions, 1):
        blocks = {}
        for first, name in enumerate(table.states):
            ends = []
            for words in product((0, 1), repeat=length):
                state = first
                for word in words:
                    state = table.step(state, word)[0]
                ends.append(state)
            blocks.setdefault(tuple(ends), []).append(name)
        assert partition == list(blocks.values())


@pytest.mark.parametrize("scheme", ["none", "tmr", "correct", "hamming"])
def test_any_contents_of_the_tail_wash_out_in_the_stated_time(scheme):
    found = unflip.decompose(delayed_counter(), scheme=scheme)
    circuit = oracle.Circuit(found.blif.read_text())
    tail = [index for index, (_, q, _) in enumerate(circuit.latches) if q.startswith("tail")]
    assert found.proved is True
    assert found.proof.budget == int(scheme != "none")
    assert len(tail) == found.tail_flip_flops
    for contents, words in product(
        product((0, 1), repeat=len(tail)), product((0, 1), repeat=found.washout_cycles)
    ):
        good = circuit.reset
        upset = tuple(
            dict(zip(tail, contents, strict=True)).get(i, bit) for i, bit in enumerate(good)
        )
        for word in words:
            good, upset = (circuit.step(state, (word,))[0] for state in (good, upset))
        assert good == upset


@pytest.mark.parametrize("seed", range(5))
def test_random_tables_decompose_and_are_proved(seed):
    path = random_kiss2(seed, states=7, inputs=1)
    assert unflip.decompose(path).proved
    assert unflip.decompose(path, components=2 + seed, own_patterns=bool(seed % 2)).proved


@pytest.mark.parametrize("seed", range(3))
def test_the_kronecker_form_equals_the_emitted_network(seed):
    path = random_kiss2(seed, states=5, inputs=1, outputs=1)
    found = unflip.decompose(path, components=2, own_patterns=True)
    circuit = oracle.Circuit(found.blif.read_text())
    chain = oracle.pair_chain(circuit, ones=0.3, stuck=(("c0.x[0]", 1), ("c1.x[0]", 1)))
    life = network_latency(Split.of(source_of(path), 2), [0.3], {0: 1})
    assert life.pmf(15) == approx(chain.pmf(15), rel=1e-11, abs=0)


@pytest.mark.parametrize("own_patterns", [False, True])
@pytest.mark.slow
def test_a_network_shows_frenkels_fault_sooner(icarus, own_patterns):
    found = unflip.decompose(
        "example:frenkel.kiss2",
        components=3,
        own_patterns=own_patterns,
        fault="x4/1",
        sim=icarus,
        trials=1500,
    )
    whole, network = found.latency["whole"], found.latency["network"]
    assert found.proved is True
    assert whole.agrees is True
    assert network.agrees is True
    assert network.predicted < whole.predicted == approx(10.3292122107538)
