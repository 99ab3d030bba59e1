"""The modules that a hardened design is made of, and the small ones that every scheme needs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...logic.gates import quorums
from ..attributes import ON_INSTANCE, ON_MODULE, ON_REGISTER, Attributes
from ..identifiers import Scope
from .text import ModuleText, attribute_text, folded


def _as_text(attributes: Attributes) -> dict[str, str]:
    return {
        name: f'"{value}"' if isinstance(value, str) else str(int(value))
        for name, value in attributes.items()
    }


_KEEP_MODULE, _KEEP_INSTANCE = _as_text(ON_MODULE), _as_text(ON_INSTANCE)
_KEEP_REGISTER = _as_text({name: on for name, on in ON_REGISTER.items() if name != "dont_touch"})


@dataclass
class Parts:
    """Modules whose text is equal are one. Each name starts with the top's, so that two hardened
    designs, and their sources' modules, can be used together.

    Attributes:
        protect: Whether to add the attributes that keep redundancy through synthesis.
        product_of_sums: The form of the voters.
    """

    top: str
    copies: int
    protect: bool
    product_of_sums: bool
    texts: dict[str, str] = field(default_factory=dict)
    _names: dict[tuple[str, str], str] = field(default_factory=dict)
    _scope: Scope = field(default_factory=Scope)

    @property
    def keep_instance(self) -> dict[str, str]:
        return dict(_KEEP_INSTANCE) if self.protect else {}

    @property
    def keep_register(self) -> dict[str, str]:
        return dict(_KEEP_REGISTER) if self.protect else {}

    @property
    def keep_name(self) -> dict[str, str]:
        """For a register that has other names too. A netlist is matched to its design by name."""
        return {"keep": "1"} if self.protect else {}

    def add(
        self,
        stem: str,
        comment: str,
        body: str,
        attributes: Mapping[str, str] = {},
        *,
        kept: bool = False,
    ) -> str:
        """Returns the module's name. Synthesis does not look into or across a `kept` one."""
        if (comment, body) not in self._names:
            name = self._names[comment, body] = self._scope.name(f"{self.top}_{stem}")
            if kept and self.protect:
                attributes = {**attributes, **_KEEP_MODULE}
            head = [f"// {line.strip()}" for line in folded(comment, 3).split("\n")]
            if attributes:
                head.append(attribute_text(attributes).strip())
            self.texts[name] = "\n".join([*head, f"module {name} {body}"])
        return self._names[comment, body]

    def vote(self, text: ModuleText, hint: str, copies: str, result: str, width: int) -> None:
        """`copies` has them side by side."""
        comment = f"The majority of {self.copies} copies, bit by bit."
        module = self.add("voter", comment, self._voter(), kept=True)
        connections = [("copies", copies), ("y", result)]
        text.instantiate(f"{module} #({width})", text.scope.name(f"{hint}_voter"), connections)

    def separate(self, text: ModuleText, hint: str, value: str, width: int) -> str:
        """A wire with this value, whose bits synthesis takes to be unrelated."""
        comment = "Only wires. Synthesis would merge flip-flops that it saw loading one value."
        body = (
            "#(parameter WIDTH = 1) (input wire [WIDTH-1:0] a, output wire [WIDTH-1:0] y);\n"
            "  assign y = a;\nendmodule"
        )
        module, wire = self.add("barrier", comment, body, kept=True), text.wire(hint, width)
        name, connections = text.scope.name(f"{hint}_barrier"), [("a", value), ("y", wire.name)]
        text.instantiate(f"{module} #({width})", name, connections, self.keep_instance)
        return wire.name

    def _voter(self) -> str:
        names = "abcdefghijk"[: self.copies]
        inner, outer = ("|", "&") if self.product_of_sums else ("&", "|")
        terms = [f" {inner} ".join(some) for some in quorums(names)]
        lines = [
            f"#(parameter WIDTH = 1) (\n  input wire [{self.copies}*WIDTH-1:0] copies,",
            "  output wire [WIDTH-1:0] y\n);",
            f"  wire [WIDTH-1:0] {', '.join(names)};",
            f"  assign {{{', '.join(names)}}} = copies;",
            folded(f"assign y = ({f') {outer} ('.join(terms)});"),
            "endmodule",
        ]
        return "\n".join(lines)


def module_stem(name: str) -> str:
    """The source's name for a module, without what a front end adds for its parameters or path."""
    if derived := re.match(r"\$paramod(?:\$\w+)?\\([^\\]+)", name):
        return derived[1]
    return name.partition("$")[0].rpartition(".")[2] or "part"
