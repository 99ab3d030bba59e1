"""Where a state diagram's boxes, arrows and labels go. Points are complex numbers, in inches."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Arrow = tuple[str, str]

# The ring's half width and half height grow with the number of states, up to what a page holds.
_WIDEST, _TALLEST = 3.0, 3.6
_RING_POINTS = 1440
_LOOP_RADIUS = 0.11
# How far an arrow's middle bows out, as a fraction of its length, in order of preference.
_BENDS = (0.0, 0.08, -0.08, 0.16, -0.16, 0.26, -0.26, 0.4, -0.4)
# Where along an arrow its label may go, in order of preference.
_STOPS = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82, 0.12)
_CLEARANCE = 0.025
_HEAD = 0.1


class Box(NamedTuple):
    """`size` has the width as its real part, and the height as its imaginary part."""

    centre: complex
    size: complex

    def holds(self, points: Points, margin: float = 0.0) -> NDArray[np.bool_]:
        offsets = points - self.centre
        across = np.abs(offsets.real) < self.size.real / 2 + margin
        return across & (np.abs(offsets.imag) < self.size.imag / 2 + margin)

    def overlaps(self, other: "Box", margin: float = 0.0) -> bool:
        offset, reach = self.centre - other.centre, (self.size + other.size) / 2
        return abs(offset.real) < reach.real + margin and abs(offset.imag) < reach.imag + margin

    def edge(self, direction: complex) -> complex:
        """Where a ray from the centre leaves the box."""
        scale = max(abs(direction.real) / self.size.real, abs(direction.imag) / self.size.imag)
        return self.centre + direction / scale / 2

    def moved_off(self, path: Points, direction: complex) -> "Box":
        """Shifted that way until it is just clear of the path."""
        box = self
        while box.holds(path, 2 * _CLEARANCE).any():
            box = Box(box.centre + direction * _CLEARANCE, box.size)
        return box


@dataclass(frozen=True)
class Layout:
    """An arrow has a label only if that covers no state, no other label and no other arrow."""

    states: dict[str, Box]
    arrows: dict[Arrow, Points]
    labels: dict[Arrow, Box]

    @property
    def extent(self) -> Box:
        boxes = [*self.states.values(), *self.labels.values()]
        corners = [box.centre + sign * box.size / 2 for box in boxes for sign in (1, -1)]
        points = np.concatenate([corners, *self.arrows.values()])
        low = complex(points.real.min(), points.imag.min())
        high = complex(points.real.max(), points.imag.max())
        return Box((low + high) / 2, high - low)


def lay_out(
    sizes: Mapping[str, complex], arrows: Sequence[Arrow], labels: Mapping[Arrow, complex]
) -> Layout:
    """`sizes` has each state's box, with the reset state first, and `labels` each label's."""
    states = _ring({name: sizes[name] for name in _short_arrow_order(list(sizes), arrows)})
    paths: dict[Arrow, Points] = {}
    bends: dict[Arrow, float] = {}
    for source, target in arrows:
        if source == target:
            paths[source, target] = _loop(states[source])
            continue
        # Two opposite arrows would lie on each other if one's bend were minus the other's.
        allowed = list(_BENDS)
        if (target, source) in arrows:
            allowed = [bend for bend in _BENDS if bend and -bend != bends.get((target, source))]
        bends[source, target], paths[source, target] = _route(states, source, target, allowed)
    return Layout(states, paths, _place_labels(states, paths, labels))


def _short_arrow_order(names: list[str], arrows: Sequence[Arrow]) -> list[str]:
    """Move one state at a time round the ring, for as long as that shortens the arrows."""

    def length(order: list[str]) -> float:
        places = {name: place for place, name in enumerate(order)}
        steps = (abs(places[source] - places[target]) for source, target in arrows)
        return sum(math.sin(math.pi * step / len(order)) for step in steps)

    best, shortest, improved = names, length(names), True
    while improved:
        improved = False
        for old, new in permutations(range(1, len(names)), 2):
            order = best.copy()
            order.insert(new, order.pop(old))
            if (total := length(order)) < shortest - 1e-9:
                best, shortest, improved = order, total, True
    return best


def _ring(sizes: Mapping[str, complex]) -> dict[str, Box]:
    """Clockwise round an ellipse from its left, with about the same gap between all neighbours."""
    count, widest = len(sizes), max(size.real for size in sizes.values())
    across = min(0.7 + 0.17 * count + widest / 2, _WIDEST)
    down = min(0.3 + 0.2 * count, _TALLEST)
    angles = np.linspace(math.pi, -math.pi, _RING_POINTS, endpoint=False)
    outline = (across * np.cos(angles) + 1j * down * np.sin(angles)).tolist()
    if count <= 4:
        places = (outline[_RING_POINTS * number // count] for number in range(count))
        return {name: Box(place, sizes[name]) for name, place in zip(sizes, places, strict=True)}

    def placed(gap: float) -> dict[str, Box] | None:
        """None if the states do not fit with this gap."""
        boxes: dict[str, Box] = {}
        ahead, last = iter(outline), None
        for name, size in sizes.items():
            options = (Box(point, size) for point in ahead)
            last = next((box for box in options if not (last and box.overlaps(last, gap))), None)
            if last is None:
                return None
            boxes[name] = last
        first, *_, final = boxes.values()
        return None if final.overlaps(first, gap) else boxes

    # Boxes may touch or overlap at the narrowest gap, so that there is always a layout.
    fits, too_wide = -widest, across
    for _ in range(12):
        gap = (fits + too_wide) / 2
        fits, too_wide = (gap, too_wide) if placed(gap) else (fits, gap)
    boxes = placed(fits)
    assert boxes is not None
    return boxes


def _outward(box: Box) -> complex:
    return box.centre / abs(box.centre)


def _loop(box: Box) -> Points:
    """Most of a circle, on the side that faces away from the ring."""
    outward = _outward(box)
    centre = box.edge(outward) + 0.6 * _LOOP_RADIUS * outward
    circle = centre - _LOOP_RADIUS * outward * np.exp(-2j * math.pi * np.linspace(0, 1, 60))
    outside: Points = circle[~box.holds(circle)]
    return outside


def _route(
    states: Mapping[str, Box], source: str, target: str, bends: Sequence[float]
) -> tuple[float, Points]:
    """The first bend that keeps the arrow clear of other states, or else the nearest to it."""
    start, end = states[source], states[target]
    others = [box for name, box in states.items() if name not in (source, target)]
    along, chord = np.linspace(0, 1, 240), end.centre - start.centre
    options = []
    for bend in bends:
        curve = start.centre + chord * (along + 4j * bend * along * (1 - along))
        visible = curve[~start.holds(curve) & ~end.holds(curve)]
        covered = sum(int(box.holds(visible, 3 * _CLEARANCE).sum()) for box in others)
        options.append((covered, bend, visible if len(visible) > 1 else curve))
        if not covered:
            break
    _, bend, path = min(options, key=lambda option: option[0])
    return bend, path


def _place_labels(
    states: Mapping[str, Box], paths: Mapping[Arrow, Points], sizes: Mapping[Arrow, complex]
) -> dict[Arrow, Box]:
    """Short arrows choose first, since they have the fewest places to choose from."""
    labels: dict[Arrow, Box] = {}
    for arrow in sorted(sizes, key=lambda own: abs(paths[own][-1] - paths[own][0])):
        path = paths[arrow]
        # A label may cover the middle of its own arrow, but neither end.
        ends = path[np.minimum(np.abs(path - path[0]), np.abs(path - path[-1])) < _HEAD]
        lines = np.concatenate([ends, *(own for other, own in paths.items() if other != arrow)])
        taken = [*states.values(), *labels.values()]
        for box in _places(arrow, path, sizes[arrow], states):
            is_clear = not any(box.overlaps(other, 2 * _CLEARANCE) for other in taken)
            if is_clear and not box.holds(lines, _CLEARANCE).any():
                labels[arrow] = box
                break
    return labels


def _places(arrow: Arrow, path: Points, size: complex, states: Mapping[str, Box]) -> Iterator[Box]:
    """On the arrow if possible, where a label cannot be taken for another's; else beside it."""
    source, target = arrow
    if source == target:
        label, outward = Box(complex(path[len(path) // 2]), size), _outward(states[source])
        # A wide label that is pushed out at a slant may still lie on its state.
        level = complex(math.copysign(1, outward.real))
        yield from (label.moved_off(path, direction) for direction in (outward, level))
        return
    for stop in _STOPS:
        yield Box(complex(path[int(stop * (len(path) - 1))]), size)
    # The side that faces away from the ring has the fewest other arrows.
    middle, chord = complex(path[len(path) // 2]), complex(path[-1] - path[0])
    side = 1j * chord / abs(chord)
    yield Box(middle, size).moved_off(
        path, side if abs(middle + side) > abs(middle - side) else -side
    )
