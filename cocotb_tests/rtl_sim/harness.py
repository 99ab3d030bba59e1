"""Running campaigns and fixed stimuli on a design's Verilog, under Icarus or Verilator."""

import pickle
import random
import tempfile
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...hdl.host.errors import CheckFailed
from ...hdl.host.progress import Advance, task
from ...hdl.host.side_by_side import meanwhile
from ...hdl.input_models import Bernoulli, Inputs
from ...hdl.netlist import Netlist
from ...hdl.words import spell
from ..array_campaign import ArrayCampaign
from ..campaign import Campaign, Sample, TracedCycle
from ..saboteur import FaultSource, Line, plan
from . import runner
from .compare_top import CompareTop, compare_top
from .fault_check import struck_step
from .stimulus import BLOCK_CYCLES, BLOCK_EVENTS, Block, FixedStimulus, RandomStimulus, draw_table

# The bounds on the length of the run that checks that faults land.
_MIN_LANDING_CYCLES = 64
_MAX_LANDING_CYCLES = 512
# A Markov source picks each input word with a random number of so many bits.
_MARKOV_BITS = 32


class Harness:
    """A compiled testbench, with a design and its sabotaged copy in it."""

    def __init__(self, simulator: str, pair: CompareTop, draws: Sequence[str] = ()) -> None:
        self.simulator, self._widths, self._draws = simulator, pair.widths, draws
        files = pair.files | {"testbench.v": Path(__file__).with_name("testbench.v").read_text()}
        sizes = {
            "BLOCK_CYCLES": BLOCK_CYCLES,
            "BLOCK_EVENTS": BLOCK_EVENTS,
            "DRAWS": max(len(draws), 1),
        }
        self._compiled = runner.build(simulator, "unflip_testbench", files, pair.widths | sizes)

    def trace(
        self, words: Sequence[int], raised: Sequence[Sequence[int]] = (), runs: int = 1
    ) -> list[TracedCycle]:
        """Runs of even length from reset, on these input words, with these lines at 1."""
        stimulus = FixedStimulus(self._widths["INPUTS"], words, raised or [()] * len(words))
        lines = self.play(stimulus, runs, [f"+horizon={len(words) // runs}", "+tracing"])
        return [TracedCycle(*line.split()) for line in lines[:-1]]

    def play(
        self,
        stimulus: Iterable[Block],
        trials: int,
        plusargs: Sequence[str],
        advance: Advance = lambda done, total: None,
    ) -> list[str]:
        """The lines of the testbench's results."""
        with tempfile.TemporaryDirectory() as name:
            folder, over = Path(name), threading.Event()
            results = folder / "results.txt"
            (folder / "stimulus.pickle").write_bytes(pickle.dumps(stimulus))
            (folder / "draws.hex").write_text("".join(f"{line}\n" for line in self._draws))
            results.touch()

            def watch() -> None:
                while not over.wait(0.5):
                    advance(results.read_bytes().count(b"\n"), trials)

            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                bench = f"{__package__}.bench"
                runner.simulate(self._compiled, bench, folder, [f"+trials={trials}", *plusargs])
            finally:
                over.set()
                watcher.join()
            return results.read_text().splitlines()


def harness_for(campaign: Campaign, simulator: str) -> Harness:
    netlist = campaign.netlist
    lines, _, held = plan(netlist, campaign.faults)
    draws = markov_draws(campaign.inputs, netlist)
    return Harness(simulator, compare_top(netlist, lines, held), draws)


def markov_draws(inputs: Inputs, netlist: Netlist) -> list[str]:
    if isinstance(inputs, Bernoulli):
        return []
    return draw_table(inputs.source(netlist), len(netlist.inputs))


def measure(campaign: Campaign, simulator: str) -> Sample:
    """Run the trials, and check that faults land. A seed gives the same in both simulators."""
    netlist = campaign.netlist
    lines, sources, held = plan(netlist, campaign.faults)
    harness = harness_for(campaign, simulator)
    plusargs = [f"+horizon={campaign.horizon}"]
    if campaign.count_after is not None:
        plusargs.append(f"+count_after={campaign.count_after}")
    if campaign.fail_on == "state":
        plusargs.append("+by_state")
    if campaign.faults.from_first_cycle:
        plusargs.append("+early")
    with meanwhile(lambda: check_landing(harness, netlist, lines, held)) as landing:
        sample = run_trials(harness, campaign, netlist, sources, plusargs)
    landing.result()
    return sample


def run_trials(
    harness: Harness,
    campaign: Campaign | ArrayCampaign,
    netlist: Netlist,
    sources: Sequence[FaultSource],
    plusargs: Sequence[str],
) -> Sample:
    """`netlist` has the inputs that the testbench draws."""
    if isinstance(campaign.inputs, Bernoulli):
        ones = campaign.inputs.probabilities(netlist)
    else:
        ones, plusargs = [0.5] * _MARKOV_BITS, [*plusargs, "+markov"]
    stimulus, began = RandomStimulus(ones, sources, campaign.seed), time.perf_counter()
    with task(f"Injecting faults under {harness.simulator}") as advance:
        *results, totals = harness.play(stimulus, campaign.trials, plusargs, advance)
    cycles, injected = map(int, totals.split())
    seconds = time.perf_counter() - began
    return Sample.tally(
        np.array(results, dtype=np.int64), campaign.horizon, cycles, injected, seconds
    )


def check_landing(
    harness: Harness, netlist: Netlist, lines: Sequence[Line], held: Mapping[int, int]
) -> None:
    """Raise every line at least once, and check each cycle against the netlist's own gates."""
    rng = random.Random(0)
    count = min(max(2 * len(lines), _MIN_LANDING_CYCLES), _MAX_LANDING_CYCLES)
    words = [rng.getrandbits(len(netlist.inputs)) for _ in range(count + 1)]
    order = rng.sample(range(len(lines)), len(lines))
    # The lines are dealt out over a lap of cycles, which repeats. Few lines leave quiet cycles.
    lap = min(count, 2 * len(lines)) or 1
    raised = [order[cycle % lap :: lap] for cycle in range(count)] + [[]]
    seen = harness.trace(words, raised)

    # An unknown bit, x or z, is no number, and fails the comparison below.
    known = all(not (cycle.outputs + cycle.word).strip("01") for cycle in seen)
    held_words = [int(cycle.word, 2) if known else 0 for cycle in seen]
    wanted = struck_step(netlist, lines, held, list(zip(held_words, words, raised, strict=True)))
    loaded = [netlist.reset_word, *(word for word, _ in wanted)]
    for cycle, (got, word, (_, outputs)) in enumerate(zip(seen, loaded, wanted, strict=False), 1):
        model = spell(outputs, len(netlist.outputs)), spell(word, len(got.word))
        if (got.outputs, got.word) != model:
            raise CheckFailed(
                f"the faults did not land as meant: in cycle {cycle} the simulator has outputs "
                f"{got.outputs} and state {got.word}, not {model[0]} and {model[1]}; "
                "try the other simulator, and report this"
            )
