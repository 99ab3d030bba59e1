"""Run the benchmarks that are named, or all. The exit status is 1 if a target is missed."""

import os
import sys
import time
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO

from unflip.hdl.host.files import write_files

from .common import CORPUS, RESULTS, hardware

NAMES = (
    "flow", "agreement", "accuracy", "prediction", "storm", "proofs", "area", "builds", "scale",
    "engine", "waits", "explore", "damaged_netlists", "sampled_verdicts", "real_rates",
    "trade_offs", "real_designs", "unseen_designs", "rtl_speed", "real_builds", "board_top",
    "library", "bits", "memories", "memory_upsets", "minimisers",
    "traces", "servant", "workloads", "workload_flow", "testbenches", "layouts", "suite",
)  # fmt: skip


class _Tee(StringIO):
    def write(self, text: str) -> int:
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        print(f"there is no benchmark {min(unknown)}; choose from {' '.join(NAMES)}")
        return 2
    if not (CORPUS / "kiss2").is_dir():
        print(f"there is no corpus at {CORPUS}; name its folder with UNFLIP_CORPUS")
        return 2
    RESULTS.mkdir(parents=True, exist_ok=True)
    os.chdir(RESULTS)
    missed = 0
    for name in names or NAMES:
        began = time.perf_counter()
        with redirect_stdout(_Tee()) as log:
            print(f"\n== {name}, on {hardware()}")
            for target in import_module(f"{__package__}.{name}").measure():
                print(target)
                missed += target.met is False
            print(f"{name} took {(time.perf_counter() - began) / 60:.1f} minutes")
        write_files({RESULTS / f"{name}.txt": log.getvalue()})
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
