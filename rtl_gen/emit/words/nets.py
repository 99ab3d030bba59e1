"""Which bits of a design's instances are one net, through their ports."""

from ....hdl.memory import Bit
from ....hdl.word_design import Instance
from .operators import driven_bits

Net = tuple[Instance | None, Bit]
"""One of a net's bits, which stands for them all. A constant has no instance."""


class Nets:
    """
    Attributes:
        constants: The digit of each constant net.
        driven: The nets that an operator or a flip-flop drives.
        on_boxes: The nets that touch anything else.
    """

    def __init__(self, top: Instance) -> None:
        self._parents: dict[Net, Net] = {}
        for instance in top.walk():
            for child in instance.children.values():
                for pin, bits in child.cell["connections"].items():
                    for outer, inner in zip(bits, child.module["ports"][pin]["bits"], strict=False):
                        self._join(self.of(instance, outer), self.of(child, inner))
        self.constants: dict[Net, str] = {(None, "0"): "0", (None, "1"): "1"}
        self.driven: set[Net] = set()
        self.on_boxes: set[Net] = set()
        for instance in top.walk():
            for label, cell in instance.module["cells"].items():
                pins = cell["connections"]
                if bits := driven_bits(cell):
                    self.driven.update(self.of(instance, bit) for bit in bits)
                elif label not in instance.children:
                    self.on_boxes.update(self.of(instance, b) for own in pins.values() for b in own)

    def of(self, instance: Instance, bit: Bit) -> Net:
        if isinstance(bit, str):
            return None, "1" if bit == "1" else "0"
        net: Net = (instance, bit)
        while net in self._parents:
            net = self._parents[net]
        return net

    def _join(self, outer: Net, inner: Net) -> None:
        if outer != inner and inner[0] is not None:
            self._parents[inner] = outer
        elif outer[0] is not None and inner[0] is None:
            self._parents[outer] = inner
