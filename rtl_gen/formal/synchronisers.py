"""The stages of a synchroniser, whose copies pass to the next stage with no vote.

Each copy of such a stage feeds one copy of the next and nothing else, so an error in it only moves
along its own copy of the chain. The last stage then has no more wrong copies than there were
faults in the chain while the value passed through it. So the proof lets an unvoted stage load
errors, but starts it with none, and the budget is for as many cycles as the chain has stages.
"""

from dataclasses import replace

from ..claim import ClaimedNetlist


def with_sound_stages(built: ClaimedNetlist) -> ClaimedNetlist:
    """The claim, in which a stage is unvoted only if it is wired as above."""
    netlist, claim = built
    if not claim.unvoted:
        return built
    first = netlist.flop_nets.start
    register_of = {q: bus for bus in netlist.registers for q in bus.nets}
    following = {}
    for bus in netlist.registers:
        if not claim.unvoted.issuperset(q - first for q in bus.nets):
            continue
        loaders = [netlist.loaders(q) or set() for q in bus.nets]
        targets = set().union(*loaders)
        registers = {register_of[q] for q in targets}
        one_each = all(len(own) == 1 for own in loaders) and len(targets) == len(bus.nets)
        if (
            one_each
            and len(registers) == 1
            and claim.excluded.isdisjoint(q - first for q in targets)
        ):
            following[bus] = registers.pop()

    # Two chains that join, or one that is a ring, would gather errors without end.
    ends = list(following.values())
    following = {bus: end for bus, end in following.items() if ends.count(end) == 1}
    sound: set[int] = set()
    for start in following:
        end = following[start]
        while end in following and end != start:
            end = following[end]
        if end != start:
            sound.update(q - first for q in start.nets)
    return ClaimedNetlist(netlist, replace(claim, unvoted=frozenset(sound)))
