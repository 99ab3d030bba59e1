"""A table's state diagram, with the input condition on each arrow that has room for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Polygon

from .state_layout import Arrow, Layout, Points, lay_out
from .svg import BLUE, GREY, ORANGE, WIDTH, literal, shortened

_STATE_POINTS, _LABEL_POINTS = 7.5, 7.0
# A character of the monospace font is so wide, and a line so high, for each point of its size.
_CHARACTER, _LINE = 0.602 / 72, 1.2 / 72
_PADDING = 0.12 + 0.1j
# A label has a line for each term, and is left off if it would be larger than this.
_MOST_TERMS, _MOST_CHARACTERS = 3, 28
_LONGEST_NAME, _LONGEST_CODE = 22, 18


@dataclass(frozen=True)
class StateDiagram:
    """`conditions` has the cubes of `inputs` that take each arrow. Older reports have none."""

    codes: Mapping[str, str]
    arrows: Sequence[Arrow]
    inputs: Sequence[str]
    conditions: Mapping[Arrow, Sequence[str]]

    @classmethod
    def of(cls, run: Mapping[str, Any], labels: Mapping[str, Any] | None) -> "StateDiagram":
        codes = run["hardened"]["state_codes"]
        arrows = [(source, target) for source, target in run["transitions"]]
        if labels is None or not labels["inputs"]:
            return cls(codes, arrows, (), {})
        conditions = dict(zip(arrows, labels["conditions"], strict=True))
        return cls(codes, arrows, labels["inputs"], conditions)

    @cached_property
    def uses_names(self) -> bool:
        """Whether conditions are written as `go & !stop`, and not as patterns such as `10·`."""
        cubes = (cube for own in self.conditions.values() for cube in own)
        is_vector = len(self.inputs) > 1 and all(name.endswith("]") for name in self.inputs)
        return not is_vector and all(len(self._product(own)) <= _MOST_CHARACTERS for own in cubes)

    def _product(self, cube: str) -> str:
        pairs = zip(self.inputs, cube, strict=True)
        return " & ".join(name if bit == "1" else f"!{name}" for name, bit in pairs if bit != "-")

    def terms(self, arrow: Arrow) -> list[str]:
        """The arrow is taken if any of these holds."""
        cubes = self.conditions[arrow]
        if any(not cube.strip("-") for cube in cubes):
            return ["always"]
        if self.uses_names:
            return [self._product(cube) for cube in cubes]
        # A row of dashes would run into the arrow's line.
        return [cube.replace("-", "·") for cube in cubes]

    def _label_lines(self, arrow: Arrow) -> list[str]:
        first, *others = self.terms(arrow)
        return [first, *(f"| {term}" if self.uses_names else term for term in others)]

    def _state_lines(self, name: str) -> list[str]:
        return [shortened(name, _LONGEST_NAME), shortened(self.codes[name], _LONGEST_CODE)]

    @property
    def shows_all_codes(self) -> bool:
        return all(self._state_lines(name) == [name, code] for name, code in self.codes.items())

    @cached_property
    def layout(self) -> Layout:
        states = {
            name: _size(self._state_lines(name), _STATE_POINTS) + _PADDING for name in self.codes
        }
        labels = {}
        for arrow in self.conditions:
            terms = self.terms(arrow)
            if len(terms) <= _MOST_TERMS and max(map(len, terms)) <= _MOST_CHARACTERS:
                labels[arrow] = _size(self._label_lines(arrow), _LABEL_POINTS)
        return lay_out(states, self.arrows, labels)

    @property
    def unlabelled(self) -> list[Arrow]:
        return [arrow for arrow in self.conditions if arrow not in self.layout.labels]

    @property
    def size(self) -> tuple[float, float]:
        """In inches. The page scales a figure to its width, so none is narrower than the plots."""
        size = self.layout.extent.size + 2 * _PADDING
        return max(size.real, WIDTH), size.imag

    def draw(self, axes: Axes) -> None:
        for path in self.layout.arrows.values():
            _draw_arrow(axes, path)
        for arrow, box in self.layout.labels.items():
            cover = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
            _write(axes, box.centre, self._label_lines(arrow), _LABEL_POINTS, bbox=cover)
        reset = next(iter(self.codes))
        for name, box in self.layout.states.items():
            corner = box.centre - box.size / 2
            outline = FancyBboxPatch(
                (corner.real, corner.imag),
                box.size.real,
                box.size.imag,
                boxstyle="round,pad=0,rounding_size=0.05",
                facecolor="#fdebdc" if name == reset else "#e8f0f8",
                edgecolor=ORANGE if name == reset else BLUE,
                linewidth=1.8 if name == reset else 0.9,
                zorder=2.5,
            )
            axes.add_patch(outline)
            _write(axes, box.centre, self._state_lines(name), _STATE_POINTS)
        # One unit must be one inch, or the text would not have the size that the layout took.
        centre, (width, height) = self.layout.extent.centre, self.size
        axes.set_position((0, 0, 1, 1))
        axes.set_xlim(centre.real - width / 2, centre.real + width / 2)
        axes.set_ylim(centre.imag - height / 2, centre.imag + height / 2)
        axes.set_axis_off()


def _size(lines: Sequence[str], points: float) -> complex:
    return complex(max(map(len, lines)) * _CHARACTER, len(lines) * _LINE) * points


def _write(axes: Axes, place: complex, lines: Sequence[str], points: float, **style: Any) -> None:
    text = literal("\n".join(lines))
    axes.text(
        place.real,
        place.imag,
        text,
        ha="center",
        va="center",
        size=points,
        family="monospace",
        **style,
    )


def _draw_arrow(axes: Axes, path: Points) -> None:
    axes.plot(path.real, path.imag, color=GREY, linewidth=0.7)
    tip, behind = path[-1], path[max(len(path) - 5, 0)]
    back = 0.075 * (behind - tip) / abs(behind - tip)
    corners = tip, tip + back * (1 + 0.35j), tip + back * (1 - 0.35j)
    axes.add_patch(Polygon([(own.real, own.imag) for own in corners], color=GREY, linewidth=0))
