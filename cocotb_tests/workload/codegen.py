"""A model's cycle as C that updates one array of vectors in place."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from .graph import INPUT_TABLES, Literal, Operation, map_to_operations
from .model import Model

# The statements in each C function. Compilers take superlinear time on one huge function.
_STATEMENTS_PER_PART = 150


@dataclass(frozen=True)
class Code:
    """The text of logic.h, and where things are in its array. The state comes first.

    Attributes:
        inputs: The place of the first of the model's columns.
        watched: The place of each literal that is compared, is an alarm or is shown.
        pins: For each access, the place of its enables, which its address and its data follow.
        size: The length of the array.
    """

    text: str
    inputs: int
    watched: dict[Literal, int]
    pins: list[int]
    size: int
    operations: int


class _Compute(NamedTuple):
    node: int


class _Store(NamedTuple):
    """No place is stored to twice in a cycle."""

    place: int
    literal: Literal


class _Call(NamedTuple):
    access: int


_Statement = _Compute | _Store | _Call


def generate(model: Model) -> Code:
    homes = {literal >> 1: place for place, literal in enumerate(model.state)}
    inputs = len(homes)
    homes |= {own >> 1: inputs + index for index, own in enumerate(model.columns.values())}
    size = len(homes)
    shown = [literal for pair in model.shown for literal in pair]
    watched = dict.fromkeys([*model.compared, *model.alarms, *shown], 0)
    watched = {literal: size + index for index, literal in enumerate(watched)}
    size += len(watched)

    pins, before_calls = [], []
    for access in model.accesses:
        pins.append(size)
        given = [*(enable for enable, _ in access.enables), *access.address]
        if access.writes:
            given += access.data
        before_calls.append([_Store(size + index, own) for index, own in enumerate(given)])
        size += len(given)
        if not access.writes:
            homes |= {own >> 1: size + index for index, own in enumerate(access.data)}
            size += len(access.data)

    loads = [_Store(bit, load) for bit, load in enumerate(model.loads) if load != model.state[bit]]
    results = [_Store(place, literal) for literal, place in watched.items()]
    stores = [*loads, *results, *(store for own in before_calls for store in own)]
    operations = map_to_operations(model.graph, [store.literal for store in stores])

    order = _Order(model, operations, stores)
    for number, own in enumerate(before_calls):
        order.add(own)
        order.statements.append(_Call(number))
    order.add(results)
    order.add_loads(loads)
    writer = _Writer(operations, homes, stores, size)
    text = writer.write(order.statements)
    return Code(text, inputs, watched, pins, writer.size, len(operations))


class _Order:
    """Each operation comes just after those that it reads, so that values are used while they are
    in registers. A bit of state is loaded as soon as nothing needs its old value."""

    def __init__(
        self, model: Model, operations: dict[int, Operation], stores: Sequence[_Store]
    ) -> None:
        self.statements: list[_Statement] = []
        self._state, self._operations = model.state, operations
        self._unread = Counter(read for own in operations.values() for read in own.reads)
        self._unread.update(store.literal >> 1 for store in stores)
        self._done: set[int] = set()
        self._waiting: dict[int, _Store] = {}

    def add(self, stores: Iterable[_Store]) -> None:
        for store in stores:
            self._compute(store.literal >> 1)
            self.statements.append(store)
            self._was_read([store.literal >> 1])

    def add_loads(self, loads: Iterable[_Store]) -> None:
        for load in loads:
            self._compute(load.literal >> 1)
            old = self._state[load.place] >> 1
            if self._unread[old]:
                self._waiting[old] = load
            else:
                self.add([load])
        # What is left are rings of bits that load each other. One of each is read beforehand.
        while self._waiting:
            old, load = self._waiting.popitem()
            self.statements.append(_Store(-1, 2 * old))
            self.add([load])

    def _compute(self, root: int) -> None:
        stack = [(root, False)]
        while stack:
            node, is_ready = stack.pop()
            if is_ready:
                self.statements.append(_Compute(node))
                self._was_read(self._operations[node].reads)
            elif node in self._operations and node not in self._done:
                self._done.add(node)
                stack.append((node, True))
                stack += [(read, False) for read in self._operations[node].reads]

    def _was_read(self, nodes: Iterable[int]) -> None:
        stack = list(nodes)
        while stack:
            node = stack.pop()
            self._unread[node] -= 1
            if not self._unread[node] and node in self._waiting:
                load = self._waiting.pop(node)
                self.statements.append(load)
                stack.append(load.literal >> 1)


class _Writer:
    """The statements are cut into parts, and only values that cross a cut go through memory.

    A store to the place -1 moves a bit of state out of the way.
    """

    def __init__(
        self,
        operations: dict[int, Operation],
        homes: dict[int, int],
        stores: Sequence[_Store],
        size: int,
    ) -> None:
        self._operations, self.size = operations, size
        self._texts = {0: "NONE"} | {node: f"v[{place}]" for node, place in homes.items()}
        # A node is computed as it is stored, since its readers can invert it for nothing.
        self._inverted = {
            store.literal >> 1: store.literal & 1
            for store in reversed(stores)
            if store.literal >> 1 in operations
        }
        self._tables: set[int] = set()
        self._free: list[int] = []

    def write(self, statements: Sequence[_Statement]) -> str:
        step = _STATEMENTS_PER_PART
        parts = [statements[start : start + step] for start in range(0, len(statements), step)]
        last_part = {
            node: number
            for number, part in enumerate(parts)
            for statement in part
            for node in self._reads(statement)
        }
        spare: dict[int, list[int]] = {}
        bodies = []
        for number, part in enumerate(parts):
            lines, kept = [], {}
            stored = {own.literal: own.place for own in part if isinstance(own, _Store)}
            for statement in part:
                lines.append(self._line(statement))
                if isinstance(statement, _Compute) and last_part[statement.node] > number:
                    node = statement.node
                    place = stored.get(2 * node + self._inverted.get(node, 0))
                    if place is None:
                        place = self._spare_place()
                        spare.setdefault(last_part[node], []).append(place)
                        lines.append(f"v[{place}] = n{node};")
                    kept[node] = f"v[{place}]"
            self._texts |= kept
            self._free += spare.pop(number, [])
            bodies.append(f"PART void part{number}(ARGS) {{\n" + "\n".join(lines) + "\n}\n")
        calls = " ".join(f"part{number}(v, access, engine);" for number in range(len(parts)))
        macros = [
            f"#define T{table}(a, b, c) TERNARY(a, b, c, {table}, {_expressions()[table]})\n"
            for table in sorted(self._tables)
        ]
        return "".join([*macros, *bodies, f"void step(ARGS) {{ {calls} }}\n"])

    def _reads(self, statement: _Statement) -> Sequence[int]:
        if isinstance(statement, _Compute):
            return self._operations[statement.node].reads
        return [statement.literal >> 1] if isinstance(statement, _Store) else []

    def _spare_place(self) -> int:
        if not self._free:
            self._free.append(self.size)
            self.size += 1
        return self._free.pop()

    def _line(self, statement: _Statement) -> str:
        if isinstance(statement, _Call):
            return f"access(engine, {statement.access});"
        if isinstance(statement, _Store):
            node, place = statement.literal >> 1, statement.place
            value = "~" * (statement.literal & 1 ^ self._inverted.get(node, 0)) + self._texts[node]
            if place < 0:
                place = self.size
                self.size += 1
                self._texts[node] = f"v[{place}]"
            return f"v[{place}] = {value};"
        node = statement.node
        reads, table = self._operations[node]
        for read, own, shift in zip(reads, INPUT_TABLES, (4, 2, 1), strict=False):
            if self._inverted.get(read):
                table = (table & own) >> shift | (table & ~own) << shift
        if self._inverted.get(node):
            table ^= 0xFF
        self._tables.add(table)
        operands = [self._texts[read] for read in (*reads, *reads, *reads)[:3]]
        self._texts[node] = f"n{node}"
        return f"V n{node} = T{table}({', '.join(operands)});"


@cache
def _expressions() -> dict[int, str]:
    """Each function of a, b and c in the fewest operations that any vector unit has."""
    found = {0: "NONE", 0xFF: "~NONE"} | dict(zip(INPUT_TABLES, "abc", strict=True))
    by_cost = [list(INPUT_TABLES)]
    while len(found) < 256:
        fresh: dict[int, str] = {}
        for lefts, rights in zip(by_cost, reversed(by_cost), strict=True):
            for left in lefts:
                for right in rights:
                    options = (left & right, left | right, left ^ right, left & ~right)
                    for table, symbol in zip(options, ("&", "|", "^", "& ~"), strict=True):
                        if table not in found and table not in fresh:
                            fresh[table] = f"({found[left]} {symbol} {found[right]})"
        for table in by_cost[-1]:
            if table ^ 0xFF not in found:
                fresh.setdefault(table ^ 0xFF, f"~{found[table]}")
        found |= fresh
        by_cost.append(list(fresh))
    return found
