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
from ...hdl.input_models import Bernoulli
from ...hdl.netlist import Netlist
from ...hdl.words import spell
from ..campaign import Campaign, Sample, Seen
from ..saboteur import Line, plan
from . import runner
from .compare_top import CompareTop, compare_top
from .fault_check import struck_step
from .stimulus import EVENTS, TAPE, FixedTape, Piece, RandomTape, draw_table

_LANDING_CYCLES = (64, 512)


class Harness:
    """A compiled player, with a design and its sabotaged copy in it."""

    def __init__(self, simulator: str, pair: CompareTop, draws: Sequence[str] = ()) -> None:
        self._widths, self._draws = pair.widths, draws
        files = pair.files | {"testbench.v": Path(__file__).with_name("testbench.v").read_text()}
        sizes = {"TAPE": TAPE, "EVENTS": EVENTS, "DRAWS": max(len(draws), 1)}
        self._model = runner.build(simulator, "unflip_player", files, pair.widths | sizes)

    def trace(
        self, words: Sequence[int], raised: Sequence[Sequence[int]] = (), runs: int = 1
    ) -> list[Seen]:
        """Runs of even length from reset, on these input words, with these lines at 1."""
        tape = FixedTape(self._widths["INPUTS"], words, raised or [()] * len(words))
        lines = self.play(tape, runs, [f"+horizon={len(words) // runs}", "+tracing"])
        return [Seen(*line.split()) for line in lines[:-1]]

    def play(
        self,
        tape: Iterable[Piece],
        trials: int,
        plusargs: Sequence[str],
        advance: Advance = lambda done, total: None,
    ) -> list[str]:
        """The lines of the player's results."""
        with tempfile.TemporaryDirectory() as name:
            folder, over = Path(name), threading.Event()
            results = folder / "results.txt"
            (folder / "tape.pickle").write_bytes(pickle.dumps(tape))
            (folder / "draws.hex").write_text("".join(f"{line}\n" for line in self._draws))
            results.touch()

            def watch() -> None:
                while not over.wait(0.5):
                    advance(results.read_bytes().count(b"\n"), trials)

            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                bench = f"{__package__}.bench"
                runner.simulate(self._model, bench, folder, [f"+trials={trials}", *plusargs])
            finally:
                over.set()
                watcher.join()
            return results.read_text().splitlines()


def harness_for(campaign: Campaign, simulator: str) -> Harness:
    netlist, inputs = campaign.netlist, campaign.inputs
    lines, _, held = plan(netlist, campaign.faults)
    draws = (
        []
        if isinstance(inputs, Bernoulli)
        else draw_table(inputs.source(netlist), len(netlist.inputs))
    )
    return Harness(simulator, compare_top(netlist, lines, held), draws)


def measure(campaign: Campaign, simulator: str) -> Sample:
    """Check that the faults land, then run the trials. A seed gives the same in both simulators."""
    netlist, inputs = campaign.netlist, campaign.inputs
    lines, sources, held = plan(netlist, campaign.faults)
    ones = inputs.probabilities(netlist) if isinstance(inputs, Bernoulli) else [0.5] * 32
    harness = harness_for(campaign, simulator)
    check_landing(harness, netlist, lines, held)

    flags = {
        f"+horizon={campaign.horizon}": True,
        f"+count_after={campaign.count_after}": campaign.count_after is not None,
        "+by_state": campaign.fail_on == "state",
        "+markov": not isinstance(inputs, Bernoulli),
        "+early": campaign.faults.from_first_cycle,
    }
    tape, began = RandomTape(ones, sources, campaign.seed), time.perf_counter()
    with task(f"Injecting faults under {simulator}") as advance:
        *results, totals = harness.play(
            tape, campaign.trials, [f for f in flags if flags[f]], advance
        )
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
    count = min(max(2 * len(lines), _LANDING_CYCLES[0]), _LANDING_CYCLES[1])
    words = [rng.getrandbits(len(netlist.inputs)) for _ in range(count + 1)]
    order = rng.sample(range(len(lines)), len(lines))
    lap = min(count, 2 * len(lines)) or 1
    raised = [order[cycle % lap :: lap] for cycle in range(count)] + [[]]
    seen = harness.trace(words, raised)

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
