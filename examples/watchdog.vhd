-- A window watchdog. It trips if a kick comes too early or too late, and stays tripped until reset.
--
--   unflip run examples/watchdog.vhd --parameter LATEST=20
library ieee;
use ieee.std_logic_1164.all;

entity watchdog is
  generic (
    EARLIEST : natural := 3;    -- Cycles after a kick in which another is too early.
    LATEST   : positive := 12   -- Cycles after a kick by which the next must come.
  );
  port (
    clk, rst : in std_logic;
    arm      : in std_logic;
    kick     : in std_logic;
    elapsed  : out natural range 0 to LATEST;
    tripped  : out std_logic
  );
end entity;

architecture rtl of watchdog is
  type state_type is (idle, closed, opened, failed);
  signal state : state_type := idle;
  signal count : natural range 0 to LATEST := 0;
begin
  process (clk)
  begin
    if rising_edge(clk) then
      case state is
        when idle =>
          if arm = '1' then
            state <= closed;
          end if;
        when closed =>
          count <= count + 1;
          if kick = '1' then
            state <= failed;
          elsif count + 1 >= EARLIEST then
            state <= opened;
          end if;
        when opened =>
          if kick = '1' then
            state <= closed;
            count <= 0;
          elsif count >= LATEST then
            state <= failed;
          else
            count <= count + 1;
          end if;
        when others =>
          null;
      end case;
      if rst = '1' then
        state <= idle;
        count <= 0;
      end if;
    end if;
  end process;

  elapsed <= count;
  tripped <= '1' when state = failed else '0';
end architecture;
