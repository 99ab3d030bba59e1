"""Harden state machines against bit flips, prove it, predict what it buys, and measure that.

Each command of the command line is a function here. It takes a design and the command's options
as keyword arguments, and returns a result whose fields are the command's JSON keys. The names
below are the whole public API. They load on first use, so importing unflip is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.markov.chain import Chain
    from .analysis.markov.lifetime import Lifetime
    from .analysis.papers.pmatrix import PMatrix
    from .cocotb_tests.injector import Injector
    from .commands.build import build
    from .commands.decompose import decompose
    from .commands.doctor import doctor
    from .commands.explore import explore
    from .commands.harden import convert, harden, info
    from .commands.inject import inject
    from .commands.latency import latency
    from .commands.predict import p_matrix, predict
    from .commands.prove import prove
    from .commands.run import run
    from .commands.size import size
    from .commands.steady import steady
    from .flow.design import Design, load, table
    from .hdl.host.errors import BadInput, CheckFailed, TooLarge, ToolError, UnflipError
    from .results.base import Result

_MODULES = {
    "analysis.markov.chain": ["Chain"],
    "analysis.markov.lifetime": ["Lifetime"],
    "analysis.papers.pmatrix": ["PMatrix"],
    "cocotb_tests.injector": ["Injector"],
    "commands.build": ["build"],
    "commands.decompose": ["decompose"],
    "flow.design": ["Design", "load", "table"],
    "commands.doctor": ["doctor"],
    "commands.explore": ["explore"],
    "commands.harden": ["convert", "harden", "info"],
    "commands.inject": ["inject"],
    "commands.latency": ["latency"],
    "commands.predict": ["p_matrix", "predict"],
    "commands.prove": ["prove"],
    "results.base": ["Result"],
    "commands.run": ["run"],
    "commands.size": ["size"],
    "commands.steady": ["steady"],
    "hdl.host.errors": ["BadInput", "CheckFailed", "ToolError", "TooLarge", "UnflipError"],
}

__all__ = [
    "BadInput", "Chain", "CheckFailed", "Design", "Injector", "Lifetime", "PMatrix", "Result",
    "TooLarge", "ToolError", "UnflipError", "build", "convert", "decompose", "doctor", "explore",
    "harden", "info", "inject", "latency", "load", "p_matrix", "predict", "prove", "run", "size",
    "steady", "table",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
