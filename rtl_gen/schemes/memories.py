"""How each memory that stays a memory is protected."""

from ...hdl.host.errors import BadInput, suggest
from ...hdl.netlist import Netlist
from ..options import Hardening
from .selection import fits

MEMORY_SCHEMES = ("none", "tmr")


def memory_schemes(source: Netlist, options: Hardening, masks: bool) -> dict[str, str]:
    """By the memory's name. The default is `tmr` beside a scheme that `masks` faults."""
    surroundings = source.surroundings
    names = [box.name for box in surroundings.memories]
    choices = [choice.rpartition("=") for choice in options.memory_scheme]
    for pattern, _, scheme in choices:
        if scheme not in MEMORY_SCHEMES:
            raise BadInput(f"there is no memory scheme {scheme}; {suggest(scheme, MEMORY_SCHEMES)}")
        if pattern and not any(fits(pattern, name) for name in names):
            remedy = suggest(pattern, names) if names else "drop --memory-scheme"
            raise BadInput(f"{source.name} has no memory called {pattern}; {remedy}")

    for_all = [scheme for pattern, _, scheme in choices if not pattern]
    schemes = {}
    for name in names:
        chosen = not options.only or any(fits(pattern, name) for pattern in options.only)
        by_name = [scheme for pattern, _, scheme in choices if pattern and fits(pattern, name)]
        if by_name:
            schemes[name] = by_name[-1]
        elif name in surroundings.left or any(fits(pattern, name) for pattern in options.exclude):
            schemes[name] = "none"
        elif for_all:
            schemes[name] = for_all[-1]
        else:
            schemes[name] = "tmr" if masks and chosen else "none"
    return schemes
