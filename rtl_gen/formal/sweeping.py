"""SAT sweeping: each new gate is replaced by an earlier one that is proved to equal it.

The gates that read it then hash to earlier ones too, so logic that two sides share never reaches a
solver. Simulation only suggests what to try. Nothing is merged without a proof.
"""

from random import Random

from .cnf import Cnf
from .graph import Graph, Window, build_node, translated
from .logic import TRUE

# The random patterns that are simulated at first, and those that each counter-example adds.
_PATTERNS, _PATTERNS_PER_EXAMPLE = 1024, 16
# The gates in the windows that are tried in turn: a cell or two, and then a few LUTs.
_WINDOW_SIZES = (12, 80)
# A merge is only a help, so one that takes more conflicts than this is left out.
_MERGE_CONFLICTS = 2_000
# Each counter-example has the whole graph simulated again. This many gates take about a minute.
_MAX_SIMULATED = 100_000_000
# Enough for the gates that compare a 64-bit address.
_MOST_IN_PRODUCT = 200
# A solver is slowed by all that it holds, so one with more variables than this is replaced.
_MAX_LOADED = 10_000


class Sweeper:
    """Merges the gates that a graph gains from now on into those that it has."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._random = Random(0)
        self._last_original = graph.last_variable
        self._merged: dict[int, int] = {}
        self._window_verdicts: dict[Window, bool] = {}

        # Bit i of a variable's signature is its value in pattern i. There is no variable 0.
        self._width = _PATTERNS
        self._signatures = [0, self._ones]
        self._simulated = 0
        self._rarity: dict[int, int] = {}
        # The variables that later ones may be merged into, and the first with each signature.
        self._kept = list(range(1, graph.last_variable + 1))
        self._by_signature: dict[int, int] = {}
        self._indexed = 0
        self._by_factors: dict[frozenset[int], int] = {}
        self._products_indexed = 0

        self._cnf = Cnf()
        self._loaded = {TRUE: TRUE}

    def rare_variable(self, one_in: int) -> int:
        """A new free variable, which is 1 in about one of so many simulated patterns."""
        variable = self._graph.fresh()
        self._rarity[variable] = one_in
        return variable

    def merged(self, literal: int) -> int:
        """An earlier literal that always equals this one, or else itself."""
        variable = abs(literal)
        if variable <= self._last_original or variable not in self._graph.nodes:
            return literal
        if variable not in self._merged:
            self._merged[variable] = self._earlier_equal(variable)
            if self._merged[variable] == variable:
                self._kept.append(variable)
        return translated(literal, self._merged)

    def all_equal(self, pairs: list[tuple[int, int]]) -> bool:
        """Whether the literals of each pair are always equal."""
        open_pairs = [(a, b) for a, b in dict.fromkeys(pairs) if a != b]
        if any(self._signature(a) != self._signature(b) for a, b in open_pairs):
            return False
        return all(self._equal(a, b, None) for a, b in open_pairs)

    def _earlier_equal(self, variable: int) -> int:
        if not self._signature(variable) and (twin := self._same_product(variable)):
            return twin
        while (candidate := self._candidate(variable)) is not None:
            verdict = self._equal(variable, candidate, _MERGE_CONFLICTS)
            if verdict:
                return candidate
            if verdict is None or self._simulated > _MAX_SIMULATED:
                break
            self._add_counterexample()
        return variable

    def _same_product(self, variable: int) -> int | None:
        """A kept AND of the same literals, however they are grouped. Simulation cannot tell such
        rare gates as an address's decoders apart, and a counter-example finds only one or two."""
        for kept in self._kept[self._products_indexed :]:
            if not self._signatures[kept] and (factors := self._factors(kept)):
                self._by_factors.setdefault(factors, kept)
        self._products_indexed = len(self._kept)
        return self._by_factors.get(self._factors(variable))

    def _factors(self, variable: int) -> frozenset[int]:
        """The literals whose AND a variable is. There are none if they are too many."""
        factors, seen, stack = set(), {variable}, [variable]
        while stack:
            literal = stack.pop()
            # A negative literal is no key of `nodes`, so only a true AND is taken apart.
            operator, operands = self._graph.nodes.get(literal, ("", ()))
            if operator == "&":
                stack += [operand for operand in operands if operand not in seen]
                seen.update(operands)
            else:
                factors.add(literal)
            if len(seen) > _MOST_IN_PRODUCT:
                return frozenset()
        return frozenset(factors)

    def _candidate(self, variable: int) -> int | None:
        """The first kept literal that simulation does not tell from this variable."""
        signature = self._signature(variable)
        for kept in self._kept[self._indexed :]:
            self._by_signature.setdefault(self._signatures[kept], kept)
        self._indexed = len(self._kept)
        if signature in self._by_signature:
            return self._by_signature[signature]
        complement = self._by_signature.get(signature ^ self._ones)
        return None if complement is None else -complement

    def _equal(self, a: int, b: int, conflicts: int | None) -> bool | None:
        """None if it is not settled. If False, the solver holds a pattern that shows it."""
        for size in _WINDOW_SIZES:
            if self._equal_in(self._graph.window([a, b], size)):
                return True
        if len(self._loaded) > _MAX_LOADED:
            self._cnf, self._loaded = Cnf(), {TRUE: TRUE}
        differ = self._cnf.solve([self._cnf.parity([self._load(a), self._load(b)])], conflicts)
        return None if differ is None else not differ

    def _equal_in(self, window: Window) -> bool:
        if window not in self._window_verdicts:
            cnf = Cnf()
            roots = window.build(cnf, [cnf.fresh() for _ in range(window.leaves)])
            differ = cnf.solve([cnf.parity(roots)], _MERGE_CONFLICTS)
            self._window_verdicts[window] = differ is False
        return self._window_verdicts[window]

    def _load(self, literal: int) -> int:
        """Give the solver all that a literal depends on."""
        nodes, loaded = self._graph.nodes, self._loaded
        missing, stack = set(), [abs(literal)]
        while stack:
            variable = stack.pop()
            if variable not in loaded and variable not in missing:
                missing.add(variable)
                if variable in nodes:
                    stack += map(abs, nodes[variable][1])
        for variable in sorted(missing):
            if variable in nodes:
                loaded[variable] = build_node(self._cnf, nodes[variable], loaded)
            else:
                loaded[variable] = self._cnf.fresh()
        return translated(literal, loaded)

    @property
    def _ones(self) -> int:
        return (1 << self._width) - 1

    def _signature(self, literal: int) -> int:
        self._simulate({})
        signature = self._signatures[abs(literal)]
        return signature if literal > 0 else signature ^ self._ones

    def _add_counterexample(self) -> None:
        """Simulate the solver's pattern, and some near it, which tend to split more gates."""
        free = {}
        for variable in range(2, len(self._signatures)):
            if variable in self._graph.nodes:
                continue
            # All but the first pattern have about one bit in 16 changed.
            added = self._random_bits(_PATTERNS_PER_EXAMPLE, 16) & ~1
            if variable not in self._loaded:
                added = self._random_bits(_PATTERNS_PER_EXAMPLE, self._rarity.get(variable, 2))
            elif self._cnf.value(self._loaded[variable]):
                added ^= (1 << _PATTERNS_PER_EXAMPLE) - 1
            free[variable] = self._signatures[variable] << _PATTERNS_PER_EXAMPLE | added
        self._width += _PATTERNS_PER_EXAMPLE
        self._signatures = [0, self._ones]
        self._by_signature, self._indexed = {}, 0
        self._simulate(free)

    def _simulate(self, free: dict[int, int]) -> None:
        """Give a signature to each variable that has none. Those not in `free` get random ones."""
        signatures, nodes, ones = self._signatures, self._graph.nodes, self._ones
        variables = range(len(signatures), self._graph.last_variable + 1)
        self._simulated += len(variables)
        for variable in variables:
            if variable in nodes:
                operator, operands = nodes[variable]
                value = ones if operator == "&" else 0
                for operand in operands:
                    term = signatures[operand] if operand > 0 else signatures[-operand] ^ ones
                    value = value & term if operator == "&" else value ^ term
            elif variable in free:
                value = free[variable]
            else:
                value = self._random_bits(self._width, self._rarity.get(variable, 2))
            signatures.append(value)

    def _random_bits(self, width: int, one_in: int) -> int:
        value = self._random.getrandbits(width)
        for _ in range(one_in.bit_length() - 2):
            value &= self._random.getrandbits(width)
        return value
