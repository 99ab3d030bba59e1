"""Which wire drives which in a configuration."""

import numpy as np

from ...hdl.host.errors import CheckFailed
from .configuration import Configuration


class Wiring:
    """A global net reaches a tile through a column buffer, which the database does not have. So
    each part of a global that one buffer drives is a wire here, numbered after the chip's own.

    Attributes:
        driver: The source of each wire that a switch, a column buffer or a fixed link drives.
        driving_switch: The switch, where it is one.
        branches: The wire behind each column buffer, by its global's number, its x and its y.
    """

    def __init__(self, configuration: Configuration) -> None:
        chip = self.chip = configuration.chip
        self.driver: dict[int, int] = {}
        self.driving_switch: dict[int, int] = {}
        self.branches: dict[tuple[int, int, int], int] = {}
        self._global_number = {net.wire: number for number, net in enumerate(chip.globals)}
        for number, net in enumerate(chip.globals):
            if net.extra_bit not in configuration.extra_bits:
                self.driver[net.wire] = net.fabout
            for x in range(chip.width):
                for y in chip.device.column_buffers:
                    branch = self.branches[number, x, y] = len(chip.wires) + len(self.branches)
                    if configuration.value(x, y, f"ColBufCtrl.glb_netwk_{number}"):
                        self.driver[branch] = net.wire
        for switch in np.flatnonzero(configuration.selected >= 0).tolist():
            target = int(chip.switches.target[switch])
            if target in self.driver:
                raise CheckFailed(f"the bitstream has two drivers on {chip.wire_label(target)}")
            self.driver[target] = self.as_seen_by(switch, int(configuration.selected[switch]))
            self.driving_switch[target] = switch

    def as_seen_by(self, switch: int, source: int) -> int:
        """A switch's source, or if that is a global, its branch there."""
        if source not in self._global_number:
            return source
        x, y, _, _ = self.chip.place(int(self.chip.switches.bits[switch, 0]))
        return self.branches[self._global_number[source], x, self.chip.column_buffer_row(y)]

    def upstream(self, wire: int) -> list[int]:
        """The wire, its driver, and so on up to one that has none. A ring ends where it closes."""
        path = [wire]
        while wire in self.driver and self.driver[wire] not in path:
            wire = self.driver[wire]
            path.append(wire)
        return path
