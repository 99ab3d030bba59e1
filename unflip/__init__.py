"""Harden state machines against bit flips, prove it, predict what it buys, and measure that.

Each command of the command line is a function here. It takes a design and the command's options
as keyword arguments, and returns a result whose fields are the command's JSON keys. The names
below and the components of `unflip.lib` are the whole public API. They load on first use, so
importing unflip is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# This table loads each name, and the imports below show it to editors. A test holds them equal.
_MODULES = {
    "analysis.markov.chain": ["Chain"],
    "analysis.markov.lifetime": ["Lifetime"],
    "analysis.papers.pmatrix": ["PMatrix"],
    "cocotb_tests.injector": ["Injector"],
    "commands.bits": ["bits"],
    "commands.build": ["build"],
    "commands.convert": ["convert"],
    "commands.decompose": ["decompose"],
    "commands.doctor": ["doctor"],
    "commands.explore": ["explore"],
    "commands.harden": ["harden"],
    "commands.info": ["info"],
    "commands.inject": ["inject"],
    "commands.latency": ["latency"],
    "commands.predict": ["p_matrix", "predict"],
    "commands.prove": ["prove"],
    "commands.run": ["run"],
    "commands.size": ["size"],
    "commands.steady": ["steady"],
    "flow.reading.design": ["load", "table"],
    "hdl.host.errors": ["BadInput", "CheckFailed", "TooLarge", "ToolError", "UnflipError"],
    "results.base": ["Result"],
    "results.bits": ["Bits"],
    "results.build": ["Build"],
    "results.decomposition": ["Decomposition"],
    "results.design": ["Converted", "Design", "Hardened", "Info"],
    "results.exploration": ["Candidate", "Exploration"],
    "results.injection": ["Coverage", "Injection"],
    "results.latency": ["FaultRanking", "Latency"],
    "results.prediction": ["Prediction"],
    "results.proof": ["Proved"],
    "results.run": ["Run"],
    "results.sizing": ["Sizing"],
    "results.steady_state": ["SteadyState"],
    "results.toolbox": ["Toolbox"],
    "results.upsets": ["Replay", "Upsets"],
}

if TYPE_CHECKING:
    from .analysis.markov.chain import Chain as Chain
    from .analysis.markov.lifetime import Lifetime as Lifetime
    from .analysis.papers.pmatrix import PMatrix as PMatrix
    from .cocotb_tests.injector import Injector as Injector
    from .commands.bits import bits as bits
    from .commands.build import build as build
    from .commands.convert import convert as convert
    from .commands.decompose import decompose as decompose
    from .commands.doctor import doctor as doctor
    from .commands.explore import explore as explore
    from .commands.harden import harden as harden
    from .commands.info import info as info
    from .commands.inject import inject as inject
    from .commands.latency import latency as latency
    from .commands.predict import p_matrix as p_matrix
    from .commands.predict import predict as predict
    from .commands.prove import prove as prove
    from .commands.run import run as run
    from .commands.size import size as size
    from .commands.steady import steady as steady
    from .flow.reading.design import load as load
    from .flow.reading.design import table as table
    from .hdl.host.errors import BadInput as BadInput
    from .hdl.host.errors import CheckFailed as CheckFailed
    from .hdl.host.errors import TooLarge as TooLarge
    from .hdl.host.errors import ToolError as ToolError
    from .hdl.host.errors import UnflipError as UnflipError
    from .results.base import Result as Result
    from .results.bits import Bits as Bits
    from .results.build import Build as Build
    from .results.decomposition import Decomposition as Decomposition
    from .results.design import Converted as Converted
    from .results.design import Design as Design
    from .results.design import Hardened as Hardened
    from .results.design import Info as Info
    from .results.exploration import Candidate as Candidate
    from .results.exploration import Exploration as Exploration
    from .results.injection import Coverage as Coverage
    from .results.injection import Injection as Injection
    from .results.latency import FaultRanking as FaultRanking
    from .results.latency import Latency as Latency
    from .results.prediction import Prediction as Prediction
    from .results.proof import Proved as Proved
    from .results.run import Run as Run
    from .results.sizing import Sizing as Sizing
    from .results.steady_state import SteadyState as SteadyState
    from .results.toolbox import Toolbox as Toolbox
    from .results.upsets import Replay as Replay
    from .results.upsets import Upsets as Upsets
else:
    # Checkers must not see these, or any misspelt name would pass.
    __all__ = sorted(name for names in _MODULES.values() for name in names)

    def __getattr__(name):
        if name == "lib":
            return import_module(f"{__name__}.lib")
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
