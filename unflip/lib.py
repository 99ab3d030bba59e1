"""Amaranth components that tolerate faults, and that keep their redundancy through synthesis."""

from .rtl_gen.lib.code import Code, Corrector, Decoded, Encoder
from .rtl_gen.lib.export import to_verilog
from .rtl_gen.lib.kept import Kept
from .rtl_gen.lib.machine import Protection, StateMachine
from .rtl_gen.lib.memory.ports import ReadPort, Scrubbing, WritePort
from .rtl_gen.lib.memory.protected import ProtectedMemory, SecdedMemory, TmrMemory
from .rtl_gen.lib.register import Register
from .rtl_gen.lib.synchroniser import Synchroniser
from .rtl_gen.lib.voter import Voter

__all__ = [
    "Code",
    "Corrector",
    "Decoded",
    "Encoder",
    "Kept",
    "ProtectedMemory",
    "Protection",
    "ReadPort",
    "Register",
    "Scrubbing",
    "SecdedMemory",
    "StateMachine",
    "Synchroniser",
    "TmrMemory",
    "Voter",
    "WritePort",
    "to_verilog",
]
