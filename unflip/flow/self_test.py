"""The self-test build: its design, and the test of what its UART sends."""

import tempfile
from dataclasses import replace
from pathlib import Path

from ..cocotb_tests import statistics
from ..cocotb_tests.rtl_sim import runner
from ..cocotb_tests.self_test import frames, uart_bench
from ..cocotb_tests.self_test.gateware import RESOLUTION, SelfTest
from ..commands.inject import TRIALS, Injection, compared, raise_rates
from ..hdl.faults import Faults
from ..hdl.host.errors import BadInput
from ..hdl.host.progress import task
from . import models
from .estimate import campaign_of, forecast
from .job import Job
from .lifetime_estimate import LifetimeEstimate

BAUD = 115_200

_SIMULATED_DIVISOR = 4
_MAX_CAPTURE = 64 << 20


def plan_self_test(job: Job, divisor: int) -> tuple[SelfTest, Faults, LifetimeEstimate]:
    """Rates are rounded to what the chip's 16-bit draws can give, and predicted as rounded."""
    faults = job.faults if models.gives_faults(job.options) else raise_rates(job, job.faults)[0]
    upset, gate = (
        max(round(rate * RESOLUTION), rate > 0) / RESOLUTION
        for rate in (faults.upset_rate, faults.gate_error)
    )
    if models.gives_faults(job.options) and (upset, gate) != (faults.upset_rate, faults.gate_error):
        job.warnings.append(
            f"the chip draws 16-bit numbers, so it runs at {max(upset, gate):.6g}, "
            "the nearest rate that they give"
        )
    faults = replace(faults, upset_rate=upset, gate_error=gate)
    found = forecast(job, faults)
    campaign = campaign_of(job, faults, job.options.get("trials", TRIALS), found.horizon())
    return SelfTest(campaign, divisor), faults, found


def read_self_test(job: Job) -> Injection:
    test, faults, found = plan_self_test(job, _SIMULATED_DIVISOR)
    path = Path(job.options.get("uart", "the simulated UART"))
    if "uart" not in job.options:
        data = _simulate(test, job.options.get("sim", "verilator"))
    else:
        try:
            with path.open("rb") as file:
                # A serial port has no end, so take from it enough for one whole frame.
                data = file.read(_MAX_CAPTURE if path.is_file() else 2 * frames.FRAME)
        except OSError as error:
            raise BadInput.at(
                path, None, f"cannot read it ({error.strerror}); check the path"
            ) from None
    taken, unit = frames.decode(data, test.layout.tag, path)
    return compared(job, faults, found, taken, statistics.FALSE_ALARM, unit)


def _simulate(test: SelfTest, simulator: str) -> bytes:
    model = runner.build(
        simulator, uart_bench.TOP, test.files() | {"board.v": uart_bench.BOARD}, {}
    )
    with task("Simulating the self-test"), tempfile.TemporaryDirectory() as name:
        arguments = [f"+divisor={test.divisor}", f"+bytes={frames.FRAME}"]
        runner.simulate(model, uart_bench.__name__, Path(name), arguments)
        return Path(name, "uart.bin").read_bytes()
