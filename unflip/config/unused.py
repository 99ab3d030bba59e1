"""Options that mean something only beside another one."""

from collections.abc import Collection, Mapping
from typing import Any

from .options import flag_of
from .settings import FROM_A_CHAIN

_INPUTS = ("input_prob", "input_bit", "input_word", "markov", "trace")

# An option has no effect unless one of these is given too.
_NEEDS: Mapping[str, tuple[str, ...]] = {
    "scrub": ("config_rate",),
    "scrub_mode": ("config_rate",),
    "neighbour_share": ("config_rate",),
    "pins": ("board",),
    "memory_interleave": ("burst", "memory_burst"),
    "placement": ("board",),
    "last_diodes": ("diode_short", "diode_open"),
    "max_present": ("intermittent", "config_rate"),
    "from_first_cycle": ("intermittent", "config_rate"),
}
_NEEDS_IN_COMMAND: Mapping[str, Mapping[str, tuple[str, ...]]] = {
    "run": dict.fromkeys(("board", "pins"), ("config_rate",)),
    "explore": {"pins": ("config_rate",)},
    "steady": {"trials": ("sim",)},
    "decompose": dict.fromkeys(("sim", "trials"), ("fault",)),
    "build": {"trials": ("self_test",), **dict.fromkeys(_INPUTS, ("self_test", "voter"))},
    "latency": {"terms": ("fault", "flip")},
}
# An option has no effect beside one of these.
_OVERRIDDEN: Mapping[str, tuple[str, ...]] = {
    "pins": ("netlist", "liberty", "gates", "self_test"),
    "scrub_mode": ("netlist",),
    "neighbour_share": ("netlist",),
    "placement": ("netlist", "liberty", "gates", "self_test"),
    "confidence": ("fault", "flip"),
    "results": ("self_test", "uart"),
    "sim": ("uart",),
    "clock": ("gates",),
    "method": FROM_A_CHAIN,
    "precision": ("all_faults", "self_test", "uart", *FROM_A_CHAIN),
}


def unused_options(command: str, given: Collection[str], values: Mapping[str, Any]) -> list[str]:
    """A warning for each option that was `given` in vain. `values` has a project's too."""

    def present(name: str) -> bool:
        value = values.get(name)
        return value is not None and value is not False and value not in ([], {})

    needs = {**_NEEDS, **_NEEDS_IN_COMMAND.get(command, {})}
    warnings = []
    for name in filter(present, given):
        overriding = list(filter(present, _OVERRIDDEN.get(name, ())))
        if overriding:
            warnings.append(f"{flag_of(name)} has no effect with {flag_of(overriding[0])}")
        elif name in needs and not any(map(present, needs[name])):
            others = " or ".join(map(flag_of, needs[name]))
            warnings.append(f"{flag_of(name)} has no effect without {others}")
    return warnings
