"""Harden state machines against bit flips, prove it, predict what it buys, and measure that.

Each command of the command line is a function here. It takes a design and the command's options
as keyword arguments, and returns a result whose fields are the command's JSON keys. The names
below are the whole public API. They load on first use, so importing unflip is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.chain import Chain
    from .analysis.lifetime import Lifetime
    from .analysis.pmatrix import PMatrix
    from .cocotb_tests.injector import Injector
    from .flow.building import build
    from .flow.decomposition import decompose
    from .flow.design import Design, load, table
    from .flow.doctor import doctor
    from .flow.exploration import explore
    from .flow.hardening import convert, harden, info
    from .flow.injection import inject
    from .flow.latency import latency
    from .flow.prediction import p_matrix, predict
    from .flow.proving import prove
    from .flow.results import Result
    from .flow.running import run
    from .flow.sizing import size
    from .flow.steady import steady
    from .hdl.errors import BadInput, CheckFailed, TooLarge, ToolError, UnflipError

_MODULES = {
    "analysis.chain": ["Chain"],
    "analysis.lifetime": ["Lifetime"],
    "analysis.pmatrix": ["PMatrix"],
    "cocotb_tests.injector": ["Injector"],
    "flow.building": ["build"],
    "flow.decomposition": ["decompose"],
    "flow.design": ["Design", "load", "table"],
    "flow.doctor": ["doctor"],
    "flow.exploration": ["explore"],
    "flow.hardening": ["convert", "harden", "info"],
    "flow.injection": ["inject"],
    "flow.latency": ["latency"],
    "flow.prediction": ["p_matrix", "predict"],
    "flow.proving": ["prove"],
    "flow.results": ["Result"],
    "flow.running": ["run"],
    "flow.sizing": ["size"],
    "flow.steady": ["steady"],
    "hdl.errors": ["BadInput", "CheckFailed", "ToolError", "TooLarge", "UnflipError"],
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
