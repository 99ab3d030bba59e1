"""`predict` against the tests' brute force in rational arithmetic, at every rate."""

from collections.abc import Iterator

import unflip
from tests import oracle
from unflip.config.options import SchemeName

from .common import Target

TIMES = (10, 10**6, 10**12, 10**20)
DESIGNS: tuple[tuple[str, SchemeName, int], ...] = (
    ("mod4", "none", 1),
    ("counter", "hamming", 1),
    ("counter", "hamming", 2),
    ("counter", "tmr", 1),
    ("mod4", "detect", 1),
)


def measure() -> Iterator[Target]:
    worst = {"mean and variance": 0.0, "R(k) and 1 - R(k)": 0.0}
    for name, scheme, t in DESIGNS:
        design = unflip.harden(f"example:{name}.kiss2", scheme=scheme, t=t)
        circuit = oracle.Circuit(design.blif.read_text())
        for rate in (float(f"1e-{power}") for power in range(1, 21)):
            found = unflip.predict(design, upset_rate=rate, at=TIMES)
            chain = oracle.pair_chain(circuit, rate)
            points = [(point.reliability, point.failure) for point in found.reliability]
            ours = [(found.mttf, found.variance), *points]
            exact = [chain.moments(), *map(chain.curve, TIMES)]
            for index, pair in enumerate(zip(ours, exact, strict=True)):
                # The reference holds 200 decimal places, so a smaller chance is not compared.
                errors = [abs(a / b - 1) for a, b in zip(*pair, strict=True) if b > 1e-180]
                kind = list(worst)[index > 0]
                worst[kind] = max(worst[kind], *errors)
        print(name, scheme, t, worst)
    for kind, error in worst.items():
        yield Target(
            f"{kind} within 1e-9, at rates of 1e-1 to 1e-20", f"{error:.1e}", error <= 1e-9
        )
