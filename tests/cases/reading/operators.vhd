-- One of everything that GHDL 2.0 writes wrongly in Verilog.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity Operators is
  port (
    CLK, rst : in std_logic;
    a, b : in signed(3 downto 0);
    shifted, quotient, remainder, modulus, magnitude, least, most : out signed(3 downto 0);
    wide : out std_logic_vector(39 downto 0);
    wire : out unsigned(1 downto 0)
  );
end;

architecture rtl of Operators is
  signal divisor : signed(3 downto 0);
  signal reg : unsigned(1 downto 0) := "10";
begin
  divisor <= b(3 downto 1) & '1';
  shifted <= shift_right(a, to_integer(unsigned(b)));
  quotient <= a / divisor;
  remainder <= a rem divisor;
  modulus <= a mod divisor;
  magnitude <= abs a;
  least <= minimum(a, b);
  most <= maximum(a, b);
  wide <= x"123456789A" when a(0) = '1' else (others => '0');

  process (CLK, rst)
  begin
    if rst = '1' then
      reg <= "10";
    elsif rising_edge(CLK) then
      case b(1 downto 0) is
        when "00" => reg <= reg + 1;
        when "01" => reg <= "00";
        when others => null;
      end case;
    end if;
  end process;
  wire <= reg;
end;
