"""VHDL that converts ports of any type to and from bits, laid out as GHDL lays them out.

An array's left element has the top bits, and a record's first field the bottom ones. An integer
is in two's complement if it can be negative, and an enumeration is its position.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from .entity import Entity, EntityPin
from .shapes import Array, Record, Shape, StdLogic

# Names are given in full, since the design may use std_logic_arith, which has the same ones.
_FUNCTIONS = """\
function unflip_width(low, high : integer) return natural is
  variable rest : natural := 0;
  variable width : natural := 0;
begin
  if high > 0 then rest := high; end if;
  if low < 0 then
    width := 1;
    if -(low + 1) > rest then rest := -(low + 1); end if;
  end if;
  for step in 1 to 31 loop
    if rest > 0 then
      width := width + 1;
      rest := rest / 2;
    end if;
  end loop;
  return width;
end;
function unflip_to_bits(value : integer; width : natural) return std_logic_vector is
  constant whole : std_logic_vector(31 downto 0) :=
    std_logic_vector(ieee.numeric_std.to_signed(value, 32));
begin
  return whole(width - 1 downto 0);
end;
-- Bits that stand for no value of the type give the nearest one.
function unflip_from_bits(bits : std_logic_vector; low, high : integer) return integer is
  variable value : integer;
begin
  if low < 0 then
    value := ieee.numeric_std.to_integer(ieee.numeric_std.signed(bits));
  else
    value := ieee.numeric_std.to_integer(ieee.numeric_std.unsigned(bits));
  end if;
  if value < low then value := low; end if;
  if value > high then value := high; end if;
  return value;
end;"""


def architecture_context(entity: Entity) -> list[str]:
    """The clauses that the conversions need, besides the entity's own."""
    clauses = ("library ieee;", "use ieee.std_logic_1164.all;", *entity.type_context)
    return [clause for clause in dict.fromkeys(clauses) if clause not in entity.context]


def indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


@dataclass
class Conversions:
    """Collects what an architecture declares and does to convert its ports."""

    statements: list[str] = field(default_factory=list)
    _signals: list[str] = field(default_factory=list)
    _subtypes: dict[str, str] = field(default_factory=dict)

    @property
    def declarations(self) -> list[str]:
        lines = _FUNCTIONS.split("\n") if self._subtypes else []
        for subtype, name in self._subtypes.items():
            lines += [
                f"subtype {name} is {subtype};",
                f"constant {name}_low : integer := {name}'pos({name}'low);",
                f"constant {name}_high : integer := {name}'pos({name}'high);",
                f"constant {name}_width : natural := unflip_width({name}_low, {name}_high);",
            ]
        return lines + self._signals

    def to_bits(self, pin: EntityPin) -> str:
        """The name of a new vector that follows the pin's target."""
        return self._convert(pin, to_bits=True)

    def from_bits(self, pin: EntityPin, start: str = "U") -> str:
        """The name of a new vector that the pin's target follows. Its bits begin at `start`."""
        return self._convert(pin, to_bits=False, start=start)

    def _convert(self, pin: EntityPin, to_bits: bool, start: str = "U") -> str:
        name = re.sub(r"[\W_]+", "_", pin.target)
        bits = f"unflip_{name}_{'to' if to_bits else 'from'}_bits"
        self._signals.append(
            f"signal {bits} : std_logic_vector({pin.width - 1} downto 0) := (others => '{start}');"
        )
        vector = pin.shape.vector if isinstance(pin.shape, Array) else None
        if isinstance(pin.shape, StdLogic):
            sides = [f"{bits}(0)", pin.target]
            self.statements.append(" <= ".join(sides if to_bits else reversed(sides)) + ";")
        elif vector and to_bits and pin.width > 1:
            self.statements.append(f"{bits} <= std_logic_vector({pin.target});")
        elif vector and pin.width > 1:
            self.statements.append(f"{pin.target} <= {vector}({bits});")
        else:
            self.statements += [
                f"process ({pin.target if to_bits else bits})",
                "  variable unflip_at : integer;",
                "begin",
                f"  unflip_at := {pin.width};",
                *indented(self._steps(pin.target, pin.shape, bits, to_bits, 0)),
                "end process;",
            ]
        return bits

    def _steps(self, target: str, shape: Shape, bits: str, to_bits: bool, depth: int) -> list[str]:
        """Statements that convert one value, at the bits below `unflip_at`, and move that down."""
        if isinstance(shape, Record):
            lines = []
            for name, part in reversed(shape.fields):
                lines += self._steps(f"{target}.{name}", part, bits, to_bits, depth)
            return lines
        if isinstance(shape, Array):
            index = f"unflip_i{depth}"
            body = self._steps(f"{target}({index})", shape.element, bits, to_bits, depth + 1)
            return [f"for {index} in {target}'range loop", *indented(body), "end loop;"]
        if isinstance(shape, StdLogic):
            width, place = "1", f"{bits}(unflip_at)"
            as_bits, as_value = target, place
        else:
            name = self._subtypes.setdefault(shape.subtype, f"unflip_type{len(self._subtypes)}")
            width = f"{name}_width"
            place = f"{bits}(unflip_at + {width} - 1 downto unflip_at)"
            as_bits = f"unflip_to_bits({name}'pos({target}), {width})"
            as_value = f"{name}'val(unflip_from_bits({place}, {name}_low, {name}_high))"
        assignment = f"{place} <= {as_bits};" if to_bits else f"{target} <= {as_value};"
        return [f"unflip_at := unflip_at - {width};", assignment]
