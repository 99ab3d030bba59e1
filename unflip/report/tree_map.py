"""A tree map of registers within modules, laid out for the page to draw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.colors import to_hex

WIDTH, HEIGHT = 800, 440
# A module's title, the gap between modules, and about the width of a letter, in pixels.
_TITLE, _GAP, _LETTER = 16, 2, 6.7
# Above this share, the colour is too dark for black text.
_DARK = 0.6

Part = Mapping[str, Any]


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float


class Tile(NamedTuple):
    """A register, or with no `part` a module. `lines` is as much text as fits."""

    box: Box
    lines: list[str]
    part: Part | None = None
    fill: str = "#dfe3e8"
    ink: str = "#1c1c1c"


def colour(share: float) -> str:
    return to_hex(colormaps["OrRd"](0.04 + 0.96 * share))


def tiles(design: str, registers: Sequence[Part], size: Callable[[Part], float]) -> list[Tile]:
    """Each module, and then its registers, coloured by the share of their upsets that fail."""
    modules: dict[str, list[Part]] = {}
    for part in sorted(registers, key=size, reverse=True):
        if size(part) > 0:
            modules.setdefault(part["module"], []).append(part)
    totals = {module: sum(map(size, parts)) for module, parts in modules.items()}
    order = sorted(modules, key=totals.__getitem__, reverse=True)
    boxes = squarify([totals[module] for module in order], Box(0, 0, WIDTH, HEIGHT))

    drawn = []
    for module, (x, y, width, height) in zip(order, boxes, strict=True):
        gap = min(_GAP, width / 4, height / 4)
        frame = Box(x + gap, y + gap, width - 2 * gap, height - 2 * gap)
        title = _TITLE if frame.height > 3 * _TITLE and frame.width > 5 * _LETTER else 0
        drawn.append(Tile(frame, _fitted([module or design], frame) if title else []))
        inside = frame._replace(y=frame.y + title, height=frame.height - title)
        parts = modules[module]
        for part, box in zip(parts, squarify(list(map(size, parts)), inside), strict=True):
            share = part["failed"]["share"]
            name = part["register"].removeprefix(f"{module}.")
            ink = "#ffffff" if share > _DARK else "#1c1c1c"
            drawn.append(Tile(box, _fitted([name, _rounded(share)], box), part, colour(share), ink))
    return drawn


def _rounded(share: float) -> str:
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def _fitted(lines: list[str], box: Box) -> list[str]:
    """A long name keeps its end, which tells it from its neighbours."""
    letters = int((box.width - 6) / _LETTER)
    if letters < min(4, max(map(len, lines))):
        return []
    lines = lines[: int((box.height - 2) / 14)]
    return [line if len(line) <= letters else "…" + line[1 - letters :] for line in lines]


def squarify(sizes: Sequence[float], box: Box) -> list[Box]:
    """Boxes with areas in proportion to sizes, which descend, and as nearly square as may be.

    A strip along the shorter side takes boxes for as long as its worst shape improves (Bruls,
    Huizing and van Wijk's method).
    """
    boxes: list[Box] = []
    while len(boxes) < len(sizes):
        rest = sizes[len(boxes) :]
        x, y, width, height = box
        side, length, whole = min(width, height), max(width, height), sum(rest)
        count, total, worst = 0, 0.0, float("inf")
        for size in rest:
            depth = length * (total + size) / whole
            longest, shortest = side * rest[0] / (total + size), side * size / (total + size)
            shape = max(longest / depth, depth / shortest)
            if shape > worst:
                break
            count, total, worst = count + 1, total + size, shape
        depth, along = length * total / whole, 0.0
        for size in rest[:count]:
            step = side * size / total
            upright = Box(x, y + along, depth, step)
            boxes.append(upright if width >= height else Box(x + along, y, step, depth))
            along += step
        left = length * sum(rest[count:]) / whole
        box = Box(x + depth, y, left, height) if width >= height else Box(x, y + depth, width, left)
    return boxes
