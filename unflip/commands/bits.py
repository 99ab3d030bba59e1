"""The `bits` command: a verdict on every configuration bit of a design's bitstream."""

from pathlib import Path
from typing import Unpack

from ..config.options import BitsOptions
from ..config.settings import BitsSettings, InputSettings
from ..flow.configuration.bound import Bound
from ..flow.configuration.families import survey_of
from ..flow.configuration.tables import bit_table, bound_table, pair_table, parse_bits, replay
from ..flow.hardening.harden import harden_design
from ..flow.implementation.implement import implement
from ..flow.implementation.routing import board_of
from ..hdl.host.errors import BadInput
from ..report import write_bits_report
from ..results.bits import Bits
from ..results.design import DesignArgument
from ..rtl_gen.bitstream.chipdb import load_chip
from ..rtl_gen.targets import fpga
from ..rtl_gen.targets.boards import ICE40
from .shared.documentation import documented
from .shared.request import open_request


@documented
def bits(design: DesignArgument, **options: Unpack[BitsOptions]) -> Bits:
    """Build the design, prove that its bitstream is the design, and judge each bit of that."""
    with open_request("bits", design, options, hardens="always") as request:
        target, workspace, stem = request.target, request.workspace, request.design.stem
        board, flipped = board_of(target), request.settings(BitsSettings).replay
        if flipped and board.family is not ICE40:
            raise BadInput(
                "an ECP5's bits are not simulated, so none can be replayed; drop --replay"
            )
        to_replay = parse_bits(load_chip(board.device[0]), flipped) if flipped else []
        # `inject` has a `--replay` too, which the environment would take this one for.
        inputs = request.settings(InputSettings)
        hardened = harden_design(request.design, request.hardening, inputs)
        implementation = implement(hardened, target, workspace, for_bits=True)
        survey = survey_of(implementation, target, workspace)
        routed = survey.routed

        folder = workspace.folder
        bitstream, table = folder / f"{stem}.judged.{board.family.bitstream}", folder / "bits.csv"
        pins = Path(target.pins or folder / f"{stem}.{board.family.pin_suffix}")
        files: dict[Path, str | bytes] = {} if target.pins else {pins: routed.pins}
        pairs = replayed = None
        if isinstance(survey, Bound):
            files[bitstream] = fpga.pack(routed.routing, board.family)
            files[table] = bound_table(survey)
        else:
            pairs = folder / "pairs.csv"
            files |= {bitstream: survey.loaded.bitstream, table: bit_table(survey)}
            files[pairs] = pair_table(survey)
            replayed = replay(survey, to_replay, workspace) if to_replay else None
        workspace.write(files)
        result = Bits(
            **vars(survey.verdicts),
            replay=replayed,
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
        workspace.write(write_bits_report(result.to_json() | result.picture, result.report))
        return result
