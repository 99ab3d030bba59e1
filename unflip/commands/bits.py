"""The `bits` command: a verdict on every configuration bit of a design's bitstream."""

from pathlib import Path
from typing import Unpack

from ..config.options import BitsOptions
from ..config.settings import BitsSettings
from ..flow.configuration.survey import Survey, check_board
from ..flow.configuration.tables import bit_table, pair_table, parse_bits, replay
from ..flow.hardening.harden import harden_design
from ..flow.implementation.implement import implement
from ..flow.implementation.routing import board_of
from ..report.bits import write_bits_report
from ..results.bits import Bits
from ..results.design import DesignArgument
from ..rtl_gen.bitstream.chipdb import load_chip
from .shared.documentation import documented
from .shared.request import open_request


@documented
def bits(design: DesignArgument, **options: Unpack[BitsOptions]) -> Bits:
    """Build the design, prove that its bitstream is the design, and judge each bit of that."""
    with open_request("bits", design, options, hardens="always") as request:
        target, workspace, stem = request.target, request.workspace, request.design.stem
        check_board(target.board, board_of(target))
        chip = load_chip(board_of(target).device[0])
        to_replay = parse_bits(chip, request.settings(BitsSettings).replay)
        hardened = harden_design(request.design, request.hardening, request.environment.inputs)
        implementation = implement(hardened, target, workspace, for_bits=True)
        survey = Survey(implementation, target.seed, workspace)
        routed = survey.routed

        folder = workspace.folder
        bitstream, table = folder / f"{stem}.judged.bin", folder / "bits.csv"
        pairs, pins = folder / "pairs.csv", Path(target.pins or folder / f"{stem}.pcf")
        files: dict[Path, str | bytes] = {} if target.pins else {pins: routed.pins}
        files |= {bitstream: survey.loaded.bitstream, table: bit_table(survey)}
        workspace.write(files | {pairs: pair_table(survey)})
        result = Bits(
            **vars(survey.verdicts),
            replay=replay(survey, to_replay, workspace) if to_replay else None,
            **hardened.identity(workspace),
            board=str(target.board),
            proved=implementation.proof.proved and not implementation.lost,
            not_read_back=survey.unread or None,
            luts=routed.synthesis.luts,
            fmax_mhz=routed.routing.fmax_mhz,
            bitstream=bitstream,
            pins=pins,
            copies=hardened.copies or None,
            table=table,
            pairs=pairs,
            report=folder / "bits.html",
        )
        workspace.write(write_bits_report(result.to_json(), result._die, result.report))
        return result
