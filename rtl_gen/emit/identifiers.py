"""Turning any name into a Verilog identifier that is legal and unique."""

import re
import unicodedata

# The reserved words of Verilog and SystemVerilog, since tools may read a file as either.
_KEYWORD_TEXT = """
accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before
begin bind bins binsof bit bool break buf bufif0 bufif1 byte case casex casez cell chandle checker
class clocking cmos config const constraint context continue cover covergroup coverpoint cross
deassign default defparam design disable dist do edge else end endcase endchecker endclass
endclocking endconfig endfunction endgenerate endgroup endinterface endmodule endpackage
endprimitive endprogram endproperty endsequence endspecify endtable endtask enum event eventually
expect export extends extern final first_match for force foreach forever fork forkjoin function
generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements implies
import incdir include initial inout input inside instance int integer interconnect interface
intersect join join_any join_none large let liblist library local localparam logic longint
macromodule mailbox matches medium modport module nand negedge nettype new nexttime nmos nor
noshowcancelled not notif0 notif1 null or output package packed parameter pmos posedge primitive
priority process program property protected pull0 pull1 pulldown pullup pulsestyle_ondetect
pulsestyle_onevent pure rand randc randcase randsequence rcmos real realtime ref reg reject_on
release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always s_eventually s_nexttime
s_until s_until_with scalared semaphore sequence shortint shortreal showcancelled signed small soft
solve specify specparam static std string strong strong0 strong1 struct super supply0 supply1
sync_accept_on sync_reject_on table tagged task this throughout time timeprecision timeunit tran
tranif0 tranif1 tri tri0 tri1 triand trior trireg type typedef union unique unique0 unsigned until
until_with untyped use uwire var vectored virtual void wait wait_order wand weak weak0 weak1 while
wildcard wire with within wone wor wreal xnor xor
"""
_KEYWORDS = frozenset(_KEYWORD_TEXT.split())
# An identifier that needs no escape.
_SIMPLE = re.compile(r"[A-Za-z_][A-Za-z0-9_$]*")
# Names that all the tools read once they are escaped.
_ESCAPABLE = re.compile(r"[A-Za-z0-9_.$:+\[\]-]+")
# SystemVerilog's built-in names, which some tools treat as special even when escaped.
_NEVER_ESCAPED = frozenset(["this", "super", "std", "process", "mailbox", "semaphore"])
# Leaves room for suffixes within the 255 bytes of a file name.
_MAX_LENGTH = 120
# In a mapped netlist, a net whose name ends so is the inverse of the register bit of that name.
INVERSE = "$inverse"


def ascii_words(name: str) -> str:
    """The name in letters, digits and underscores."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9_]+", "_", letters.removesuffix("]"))[:_MAX_LENGTH]


def plain(name: str) -> str:
    """The name as an identifier that needs no escape. It is safe in scripts and file names too."""
    text = ascii_words(name)
    text = text if re.match("[A-Za-z_]", text) else f"n{text}"
    return f"{text}_" if text in _KEYWORDS else text


class Scope:
    """Hands out identifiers that differ from each other."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._counts: dict[str, int] = {}

    def name(self, wanted: str) -> str:
        stem = text = plain(wanted)
        while text in self._taken:
            count = self._counts[stem] = self._counts.get(stem, 0) + 1
            text = f"{stem}_{count}"
        self._taken.add(text)
        return text

    def port(self, wanted: str) -> str:
        """A port keeps its own name, escaped if need be, unless no tool could read that."""
        if wanted in self._taken or wanted in _NEVER_ESCAPED or not _ESCAPABLE.fullmatch(wanted):
            return self.name(wanted)
        self._taken.add(wanted)
        return wanted if _SIMPLE.fullmatch(wanted) and wanted not in _KEYWORDS else f"\\{wanted} "


def unescaped(identifier: str) -> str:
    """The name that tools report for an identifier."""
    return identifier.removeprefix("\\").strip()
