"""How many pairs of harmless bits, anywhere on the die, are not proved harmless together."""

from collections import Counter
from math import comb

import numpy as np

from ...analysis.configuration_upsets import PileUp
from ...rtl_gen.bitstream.containment import Containment, Footprint
from ...rtl_gen.bitstream.induction import Cleared
from .verdicts import Judgement


def count_pile_up(judgement: Judgement) -> PileUp:
    flips, chip = judgement.flips, judgement.chip
    found = [judgement.evidence[flip.change] for flip in flips.touching.values()]
    contained = Counter(own for own in found if isinstance(own, Footprint))
    # A proof by induction takes all else to be right, so any second flip may void it.
    cleared = [own for own in found if isinstance(own, Cleared)]
    active = contained.total() + len(cleared)
    partners = _partners(judgement.containment, contained)
    pairs = sum(contained[own] * count for own, count in partners.items()) // 2
    pairs += len(cleared) * contained.total() + comb(len(cleared), 2)

    lasting = {own: count for own, count in contained.items() if own.lasting}
    lasting_cleared = sum(own.lasting for own in cleared)
    lasting_pairs = sum(count * (partners[own] + len(cleared)) for own, count in lasting.items())
    lasting_pairs += lasting_cleared * active

    # A bit of a switch that is off may do nothing until another bit of that switch flips.
    quiet = 0
    for switch in flips.live_switches:
        bits = [bit for bit in chip.switches.bits[switch].tolist() if bit >= 0]
        idle = sum(bit not in flips.touching for bit in bits)
        quiet += idle
        if judgement.footprints[flips.behind(int(chip.switches.target[switch]))] is None:
            pairs += comb(len(bits), 2) - comb(len(bits) - idle, 2)
    return PileUp(active + quiet, pairs, sum(lasting.values()) + lasting_cleared, lasting_pairs)


def _partners(containment: Containment, bits: Counter[Footprint]) -> dict[Footprint, int]:
    """For each footprint, the number of bits that clash with it."""
    # Sets of footprints are integers with a bit for each.
    having: dict[int, dict[int, int]] = {}
    for number, footprint in enumerate(bits):
        for where, share in footprint.shares:
            own = having.setdefault(where, {})
            own[share] = own.get(share, 0) | 1 << number
    clashing: dict[tuple[int, int], int] = {}
    for where, shares in having.items():
        for share in shares:
            clashing[where, share] = 0
            for other, members in shares.items():
                if containment.clash(where, share, other):
                    clashing[where, share] |= members
    weights, partners = np.array(list(bits.values()), float), {}
    for footprint in bits:
        members = 0
        for where, share in footprint.shares:
            members |= clashing[where, share]
        packed = np.frombuffer(members.to_bytes(len(bits) // 8 + 1, "little"), np.uint8)
        partners[footprint] = int(
            np.unpackbits(packed, count=len(bits), bitorder="little") @ weights
        )
    return partners
