"""The files that list bits, and those that show what flipping some of them does."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from ...cocotb_tests.native.mutants import Witness
from ...hdl.host.errors import BadInput
from ...results.bits import Replay
from ...rtl_gen.bitstream.chipdb import ROWS, Chip
from ...rtl_gen.bitstream.configuration import flip_in_text
from ...rtl_gen.bitstream.containment import Footprint
from ...rtl_gen.bitstream.flips import How
from ...rtl_gen.layout.ecp5_bits import UNDOCUMENTED
from ...rtl_gen.targets import fpga
from ..workspace import Workspace
from .bound import Bound
from .neighbours import mutant_of
from .survey import Survey
from .verdicts import FOR_BITS, Evidence, Mutant, verdict_of

_PLACE = ("x", "y", "row", "column")
_FINDING = ("verdict", "evidence", "cycle", "model")


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return text.getvalue()


def _finding(
    survey: Survey, mutant: Mutant, evidence: Evidence
) -> tuple[str, str, int | None, str | None]:
    if isinstance(evidence, Witness):
        return "harmful", "witness", evidence.cycle, survey.judgement.model_of(mutant, evidence)
    if evidence is not None:
        reason = "contained" if isinstance(evidence, Footprint) else "induction"
    elif any(change.how >= How.UNMODELLED for change in mutant):
        reason = "not modelled"
    else:
        reason = "no proof and no witness"
    return verdict_of(evidence), reason, None, None


def bit_table(survey: Survey) -> str:
    chip, evidence = survey.judgement.chip, survey.judgement.evidence
    findings = {change: _finding(survey, (change,), found) for change, found in evidence.items()}
    rows = (
        (*chip.place(bit), *findings[flip.change], flip.effect, survey.net_of(flip))
        for bit, flip, _ in survey.bits
    )
    return _csv((*_PLACE, *_FINDING, "effect", "net"), rows)


def bound_table(bound: Bound) -> str:
    """The same for an ECP5, where a bit's `column` is its frame within the tile."""
    rows = []
    for bit in bound.bits:
        finding = ("unknown", bit.reason) if bit.reason else ("harmless", "in one copy")
        net = "" if bit.effect == UNDOCUMENTED else bit.net
        rows.append((bit.x, bit.y, bit.row, bit.frame, *finding, bit.effect, net, bit.tile))
    return _csv((*_PLACE, "verdict", "evidence", "effect", "net", "tile"), rows)


def pair_table(survey: Survey) -> str:
    place = survey.judgement.chip.place
    rows = (
        (*place(one), *place(other), *_finding(survey, mutant, evidence))
        for (one, other), mutant, evidence in survey.pairs
    )
    return _csv((*_PLACE, *(f"other_{name}" for name in _PLACE), *_FINDING), rows)


def parse_bits(chip: Chip, texts: Sequence[str]) -> list[int]:
    bits = set()
    for text in texts:
        if not re.fullmatch(r"([0-9]{1,3},){3}[0-9]{1,3}", text):
            raise BadInput(f"--replay is {text}; give a bit as X,Y,ROW,COLUMN, as in the table")
        x, y, row, column = map(int, text.split(","))
        on_chip = x < chip.width and y < chip.height
        if not (on_chip and row < ROWS and column < chip.columns(chip.tiles[x, y])):
            raise BadInput(f"the {chip.device.title} has no bit {text}; take one from the table")
        bits.add(chip.bit(x, y, row, column))
    if len(bits) > 2:
        raise BadInput("--replay takes one bit, or a pair")
    return sorted(bits)


def replay(survey: Survey, bits: Sequence[int], workspace: Workspace) -> Replay:
    """Writes the bitstream with these bits flipped, and the run that fails if there is one."""
    judgement, text = survey.judgement, survey.loaded.text
    for bit in bits:
        text = flip_in_text(text, *judgement.chip.place(bit))
    paths = [workspace.folder / f"replay.{suffix}" for suffix in ("bin", "asc", "csv")]
    workspace.write({paths[0]: fpga.pack_text(text), paths[1]: text})

    mutant, evidence = mutant_of(judgement, bits), None
    finding: tuple[str, str, int | None, str | None] = "harmless", "unused", None, None
    if len(mutant) == 1 and mutant[0] in judgement.evidence:
        evidence = judgement.evidence[mutant[0]]
    elif mutant:
        evidence = judgement.settle([mutant], FOR_BITS)[mutant]
    if mutant:
        finding = _finding(survey, mutant, evidence)
    if isinstance(evidence, Witness):
        workspace.write({paths[2]: waveform(survey, mutant, evidence)})
    return Replay(
        bits=[",".join(map(str, judgement.chip.place(bit))) for bit in bits],
        verdict=finding[0],
        evidence=finding[1],
        bitstream=paths[0],
        text=paths[1],
        waveform=paths[2] if isinstance(evidence, Witness) else None,
        cycle=finding[2],
        model=finding[3],
    )


def waveform(survey: Survey, mutant: Mutant, witness: Witness) -> str:
    loaded = survey.loaded
    run = survey.judgement.simulator.replay(mutant, witness)
    columns = [("cycle", list(range(1, witness.cycle + 1))), ("undriven", run.undriven)]
    for name, nodes in loaded.bench.inputs.items():
        columns += [(loaded.name(node), run.inputs[name]) for node in nodes]
    enables = {pad.enable for pad in loaded.circuit.pads.values()}
    for node, expected in run.expected.items():
        name = loaded.name(node) + (" enable" if node in enables else "")
        columns += [(f"{name} expected", expected), (f"{name} found", run.found[node])]
    return _csv([name for name, _ in columns], zip(*(own for _, own in columns), strict=True))
