"""A hunt for a false verdict on a configuration bit, against the chip in icestorm.py."""

from collections import Counter
from pathlib import Path
from random import Random

from unflip.cocotb_tests.native.mutants import Witness
from unflip.commands.shared.request import open_request
from unflip.flow.configuration.neighbours import _adjacent
from unflip.flow.configuration.survey import Survey
from unflip.flow.configuration.tables import waveform
from unflip.flow.hardening.harden import harden_design
from unflip.flow.implementation.implement import implement
from unflip.flow.workspace import Workspace
from unflip.rtl_gen.bitstream.configuration import flip_in_text

from . import icestorm

RUNS = 256
ONES = (1 << RUNS) - 1


def survey_of(design, **options):
    with open_request("bits", design, options, hardens="always") as request:
        hardened = harden_design(request.design, request.hardening, request.environment.inputs)
        workspace = Workspace(Path())
        return Survey(implement(hardened, request.target, workspace), 0, workspace)


def clocks_of(survey):
    loaded, names = survey.loaded, survey.judgement.simulator.clocks
    return [loaded.name(node) for name in names for node in loaded.bench.inputs[name]]


class Hunt:
    def __init__(self, survey, cycles):
        self.survey, self.random = survey, Random(0)
        loaded = survey.loaded
        self.clocks = clocks_of(survey)
        self.votes = [[loaded.name(node) for node in own] for own in loaded.bench.outputs.values()]
        self.stimulus = [self._inputs(cycle) for cycle in range(cycles)]
        self.golden = list(self.chip(()).run(self.stimulus, self.clocks, ONES))

    def _inputs(self, cycle):
        loaded, draw = self.survey.loaded, self.random.getrandbits
        # A quarter of the runs read an undriven wire as 0, and a quarter as 1.
        given = {"undriven": draw(RUNS // 2) << RUNS // 2 | (1 << RUNS // 4) - 1}
        for name, nodes in loaded.bench.inputs.items():
            value = draw(RUNS)
            if name in loaded.bench.resets:
                active = value & draw(RUNS) & draw(RUNS) & draw(RUNS) & draw(RUNS)
                value = (active if cycle else value) ^ (0 if loaded.bench.resets[name] else ONES)
            given |= dict.fromkeys(map(loaded.name, nodes), value)
        return given | dict.fromkeys(self.clocks, ONES)

    def chip(self, bits):
        places = [self.survey.judgement.chip.place(bit) for bit in bits]
        return icestorm.Chip(self.survey.loaded.text, self.survey.routed.pins, places)

    def is_wrong(self, expected, found):
        """In any run, for a majority of some output's pins. There are one or three."""
        for pins in self.votes:
            wrong = [expected[pin] ^ found.get(pin, ~expected[pin]) for pin in pins]
            if icestorm._majority(*(wrong * 3)[:3]):
                return True
        return False

    def fails(self, bits):
        runs = self.chip(bits).run(self.stimulus, self.clocks, ONES)
        return any(map(self.is_wrong, self.golden, runs))

    def replays(self, bits, mutant, witness):
        """Whether the chip gives a wrong output in the witness's run."""
        cycles = icestorm.read_waveform(waveform(self.survey, mutant, witness))
        found = self.chip(bits).run([given for given, _, _ in cycles], self.clocks)
        return any(map(self.is_wrong, (expected for _, expected, _ in cycles), found))

    def _some(self, items, count):
        return self.random.sample(items, min(count, len(items)))

    def check(self, each):
        """So many bits of each effect and evidence, and pairs. Returns how many were tried, and
        those whose verdicts the chip contradicts."""
        survey, judgement = self.survey, self.survey.judgement
        chip, kinds = judgement.chip, {}
        for bit, flip, verdict in survey.bits:
            evidence = judgement.evidence[flip.change]
            if verdict != "unknown" and flip.effect not in ("undocumented", "pad"):
                kind = verdict, flip.effect, type(evidence).__name__
                kinds.setdefault(kind, []).append(((bit,), (flip.change,), evidence))
        # The bits that are in no table are sought where a mistake would be: beside the others.
        tiles = {chip.place(bit)[:2] for bit, flip, _ in survey.bits if flip.effect == "LUT"}
        beside = (chip.bit(*tile, 0, 0) + offset for tile in sorted(tiles) for offset in range(864))
        unused = [((bit,), (), None) for bit in beside if bit not in judgement.flips.touching]
        kinds["harmless", "unused", ""] = self._some(unused, 4 * each)
        listed = {pair.bits for pair in survey.pairs}
        kinds["harmful", "pair", ""] = [p for p in survey.pairs if isinstance(p.evidence, Witness)]
        others = [(bits, (), None) for bits in _adjacent(judgement) if bits not in listed]
        documented = [
            own
            for own in others
            if all(
                chip.switch_of[bit] >= 0 or chip.tiles[chip.place(bit)[:2]] == 1 for bit in own[0]
            )
        ]
        kinds["harmless", "pair", ""] = self._some(documented, 4 * each)

        tried, false = Counter(), []
        for (verdict, effect, proof), items in kinds.items():
            for bits, mutant, evidence in self._some(items, each if proof else 4 * each):
                tried[verdict] += 1
                if verdict == "harmless":
                    is_false = self.fails(bits)
                else:
                    is_false = not self.replays(bits, mutant, evidence)
                    # An oscillator's phase is no part of a witness, but it must fail in some run.
                    if is_false and judgement.model_of(mutant, evidence) == "loop":
                        is_false = not self.fails(bits)
                if is_false:
                    false.append((verdict, effect, proof, [chip.place(bit) for bit in bits]))
        return tried, false


def against_icebox(survey, bit, folder, libraries=()):
    """Whether icebox_vlog's Verilog of the flipped bitstream does as the verdict says.

    A harmful bit's witness must match it up to the failure, and there give a wrong output or an X.
    A harmless bit must give the right outputs for 128 cycles of one run.
    """
    judgement = survey.judgement
    mutant = (judgement.flips.touching[bit].change,)
    evidence = judgement.evidence[mutant[0]]
    is_harmful = isinstance(evidence, Witness)
    run = waveform(survey, mutant, evidence if is_harmful else Witness(128, 0))
    cycles = icestorm.read_waveform(run)
    text = flip_in_text(survey.loaded.text, *judgement.chip.place(bit))
    (folder / "flipped.asc").write_text(text)
    (folder / "pins.pcf").write_text(survey.routed.pins)
    files = str(folder / "flipped.asc"), str(folder / "pins.pcf")
    inputs, outputs = [given for given, _, _ in cycles], list(cycles[0][1])
    found = icestorm.run_icebox(*files, inputs, clocks_of(survey), outputs, folder, libraries)
    expected = [{name: str(value) for name, value in own.items()} for _, own, _ in cycles]
    if not is_harmful:
        return found == expected
    # The peer shows an undriven wire as X, which may come out sooner.
    before = zip(found[:-1], expected, strict=False)
    right = all(own[name] in (wanted[name], "x", "z") for own, wanted in before for name in outputs)
    return len(found) == len(expected) and right and found != expected
