"""The self-test build: its design, and the test of what its UART sends."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...cocotb_tests.rtl_sim import runner
from ...cocotb_tests.self_test import frames, uart_bench
from ...cocotb_tests.self_test.gateware import RESOLUTION, SelfTest
from ...config.settings import Sampling
from ...hdl.host.errors import BadInput
from ...hdl.host.progress import task
from ...results.injection import Injection
from ..estimation.estimate import estimate_lifetime
from ..estimation.lifetime_estimate import LifetimeEstimate
from ..estimation.scenario import Scenario
from ..reading.design import require_plain
from ..workspace import Workspace
from .measure import campaign_fields, compare, raise_rates

BAUD = 115_200

# Clock cycles for each bit of the UART, when it is only simulated.
_SIMULATED_DIVISOR = 4
_MAX_CAPTURE_BYTES = 64 << 20


class SelfTestPlan(NamedTuple):
    """The gateware, the rates that it really runs at, and what it should then measure."""

    gateware: SelfTest
    scenario: Scenario
    predicted: LifetimeEstimate


def plan_self_test(
    scenario: Scenario, sampling: Sampling, divisor: int, workspace: Workspace
) -> SelfTestPlan:
    """Rates are rounded to what the chip's 16-bit draws can give, and predicted as rounded."""
    require_plain(scenario.implementation.hardened.design, "it has no self-test")
    faults = raise_rates(scenario, sampling)[0].faults if scenario.picked else scenario.faults
    upset_rate, gate_error = _on_chip(faults.upset_rate), _on_chip(faults.gate_error)
    rounded = replace(faults, upset_rate=upset_rate, gate_error=gate_error)
    if not scenario.picked and rounded != faults:
        workspace.warn(
            f"the chip draws 16-bit numbers, so it runs at {max(upset_rate, gate_error):.6g}, "
            "the nearest rate that they give"
        )
    scenario = replace(scenario, faults=rounded)
    predicted = estimate_lifetime(scenario, sampling)
    campaign = scenario.campaign(sampling.trials, predicted.horizon(), sampling.seed)
    return SelfTestPlan(SelfTest(campaign, divisor), scenario, predicted)


def _on_chip(rate: float) -> float:
    """A rate above 0 is never rounded down to it."""
    return max(round(rate * RESOLUTION), 1) / RESOLUTION if rate else 0.0


def read_self_test(
    scenario: Scenario, sampling: Sampling, capture: Path | None, workspace: Workspace
) -> Injection:
    """With no `capture` of a board's UART, the self-test is simulated."""
    plan = plan_self_test(scenario, sampling, _SIMULATED_DIVISOR, workspace)
    fields = campaign_fields(plan.scenario, sampling, plan.predicted, workspace)
    if capture is None:
        data = simulate_self_test(plan.gateware, sampling.sim)
    else:
        data, fields["sim"] = _read_capture(capture), "the chip"
    origin = capture or Path("the simulated UART")
    sample, unit = frames.decode(data, plan.gateware.layout.tag, origin)
    return compare(fields, sample, plan.predicted, unit=unit)


def _read_capture(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A serial port has no end, so take from it enough for one whole frame.
            return file.read(_MAX_CAPTURE_BYTES if path.is_file() else 2 * frames.FRAME)
    except OSError as error:
        message = f"cannot read it ({error.strerror}); check the path"
        raise BadInput.at(path, None, message) from None


def simulate_self_test(gateware: SelfTest, simulator: str) -> bytes:
    """One frame of its UART's output."""
    files = gateware.files() | {"board.v": uart_bench.BOARD}
    model = runner.build(simulator, uart_bench.TOP, files, {})
    with task("Simulating the self-test"), tempfile.TemporaryDirectory() as name:
        arguments = [f"+divisor={gateware.divisor}", f"+bytes={frames.FRAME}"]
        runner.simulate(model, uart_bench.__name__, Path(name), arguments)
        return Path(name, "uart.bin").read_bytes()
