"""Frenkel 3.4: a machine as components, of which one works while the rest are under test."""

from collections.abc import Sequence

from ...hdl.builder import Builder
from ...hdl.cubes import Cube
from ...hdl.netlist import Kind
from ...hdl.partition import Split
from ...hdl.words import bits
from ..claim import Claim, ClaimedNetlist, word_holds
from ..logic.espresso import minimise
from ..logic.gates import fold, sum_of_products


def build_network(split: Split, own_patterns: bool) -> ClaimedNetlist:
    """The table's ports, and `monitor<i>` for what each component outputs.

    `handover` names the component that works next. With `own_patterns`, a component under test
    reads its port `test<i>` instead of the inputs. Component i reads input `x` as net `c<i>.x`.
    """
    table, count = split.table, len(split.blocks)
    builder, inputs = Builder.like(table)
    tests = [
        builder.input(f"test{i}", len(inputs)) if own_patterns and inputs else inputs
        for i in range(count)
    ]
    turn_bits = (count - 1).bit_length()
    local_bits = max(len(block) - 1 for block in split.blocks).bit_length()
    supervisor = builder.register("supervisor", [0] * turn_bits, resets=table.resets)
    states = [
        builder.register(f"state{i}", [0] * (len(b) - 1).bit_length(), resets=table.resets)
        for i, b in enumerate(split.blocks)
    ]

    def decode(nets: Sequence[int], value: int, limit: int) -> int:
        """Whether a register holds this value. Those past the limit count as 0."""
        values = [value, *range(limit, 1 << len(nets))] if value == 0 else [value]
        covers = minimise(len(nets), [[Cube.point(v, len(nets)) for v in values]])
        return sum_of_products(builder, nets, covers)[0]

    def choose(selects: Sequence[int], words: Sequence[Sequence[int]]) -> list[int]:
        columns = zip(*words, strict=True)
        return [
            fold(
                builder,
                Kind.OR,
                [builder.gate(Kind.AND, pair) for pair in zip(selects, column, strict=True)],
            )
            for column in columns
        ]

    working = [decode(supervisor, index, count) for index in range(count)]
    resting = [builder.gate(Kind.NOT, [net]) for net in working]
    results = []
    for index in range(count):
        picked = (
            choose([working[index], resting[index]], [inputs, tests[index]])
            if own_patterns
            else inputs
        )
        component_inputs = [
            builder.gate(Kind.BUF, [net], f"c{index}.{name}")
            for net, name in zip(picked, table.inputs.names, strict=True)
        ]
        read = [*component_inputs, *states[index]]
        cubes = _component_cubes(split, index, turn_bits, local_bits)
        results.append(sum_of_products(builder, read, minimise(len(read), cubes)))
    shared = table.outputs.width + turn_bits + local_bits
    chosen = choose(working, [nets[:shared] for nets in results])
    shown, rest = chosen[: table.outputs.width], chosen[table.outputs.width :]
    turn, entry = rest[:turn_bits], rest[turn_bits:]
    builder.load(supervisor, turn)
    for index, flops in enumerate(states):
        called = decode(turn, index, 1 << turn_bits)
        selects = [called, builder.gate(Kind.NOT, [called])]
        builder.load(
            flops, choose(selects, [entry[local_bits - len(flops) :], results[index][shared:]])
        )
    builder.outputs_like(table, shown)
    if table.outputs.width:
        for index, nets in enumerate(results):
            monitor = _unused(f"monitor{index}", table.outputs.names)
            builder.output(monitor, nets[: table.outputs.width])
    builder.output(_unused("handover", table.outputs.names), turn)

    places = [split.place(state) for state in range(len(table.states))]
    holds = list(word_holds([owner for owner, _ in places], turn_bits))
    for block, flops in zip(split.blocks, states, strict=True):
        values = [place if state in block else 0 for state, (_, place) in enumerate(places)]
        holds += [held._replace(when=block) for held in word_holds(values, len(flops))]
    return ClaimedNetlist(builder.finish(), Claim(table, tuple(holds), settles=0))


def _component_cubes(split: Split, index: int, turn_bits: int, local_bits: int) -> list[list[Cube]]:
    """Where each bit that a component computes is 1, over the inputs and its own state.

    Those bits are the outputs, which component is next, the state in that one, and its own next
    state.
    """
    table, block = split.table, split.blocks[index]
    width = (len(block) - 1).bit_length()
    on: list[list[Cube]] = [[] for _ in range(table.outputs.width + turn_bits + local_bits + width)]
    for value in range(1 << width):
        state = block[value] if value < len(block) else block[0]
        for cube, target, outputs in table.transitions(state):
            owner, place = split.place(target)
            word = [
                *bits(outputs, table.outputs.width),
                *bits(owner, turn_bits),
                *bits(place, local_bits),
                *bits(place if owner == index else 0, width),
            ]
            for cubes, bit in zip(on, word, strict=True):
                if bit:
                    cubes.append(cube.then(Cube.point(value, width), width))
    return on


def _unused(name: str, taken: list[str]) -> str:
    """A name for a bus that none of these bits belongs to."""
    while any(bit.startswith(f"{name}[") for bit in taken):
        name += "_"
    return name
