"""VHDL with several clocks, a RAM, pads and black boxes, against GHDL's simulation."""

import subprocess

import pytest

import unflip

from ..conftest import need, write

IEEE = "library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all;\n"
RAM = f"""{IEEE}\
entity ram is
  generic (DEPTH : natural := 512);
  port (wclk, rclk, we, rst : in std_logic; wa, ra : in natural range 0 to DEPTH - 1;
        d : in unsigned(3 downto 0); q, count : out unsigned(3 downto 0));
end;
architecture r of ram is
  type words_t is array (0 to DEPTH - 1) of unsigned(3 downto 0);
  signal words : words_t;
  signal n : unsigned(3 downto 0);
begin
  process (wclk) begin
    if rising_edge(wclk) and we = '1' then words(wa) <= d; end if;
  end process;
  q <= words(ra) when rising_edge(rclk);
  process (rclk, rst) begin
    if rst = '1' then n <= "0101"; elsif rclk'event and rclk = '0' then n <= n + 1; end if;
  end process;
  count <= n;
end;
"""
PADS = f"""{IEEE}\
entity pads is
  port (clk, a : in std_logic; p : inout std_logic; v : inout unsigned(1 downto 0);
        t : out std_logic; w : out std_logic_vector(1 downto 0));
end;
architecture r of pads is
  component Ip_Core
    generic (N : integer; MODE : string; PERIOD : real; FAST : boolean);
    port (clk : in std_logic; d : in unsigned(N - 1 downto 0);
          q : out std_logic_vector(N - 1 downto 0); slow_clk, unused : out std_logic);
  end component;
  signal slow_clk : std_logic;
  signal r : std_logic := '0';
begin
  u : Ip_Core generic map (2, "wide", 2.5, true) port map (clk, v, w, slow_clk, open);
  p <= a when r = '1' else 'Z';
  t <= a when r = '0' else 'Z';
  v(0) <= '0' when r = '1' else 'Z';
  v(1) <= 'Z';
  process (slow_clk) begin
    if rising_edge(slow_clk) then
      if p = '1' then r <= not r; end if;
    end if;
  end process;
end;
"""


@pytest.fixture(autouse=True)
def _tools(icarus):
    need("ghdl")


@pytest.mark.parametrize(
    "options", [{}, {"parameter": {"DEPTH": 8}, "memory_scheme": "none"}], ids=["large", "kept"]
)
def test_a_ram_between_two_clocks(options):
    hardened = unflip.harden(write("ram.vhd", RAM), **options)
    check = hardened.source_check
    assert (check.matches, check.simulator) == (True, "ghdl"), check.detail
    assert "were read back" in check.detail
    subprocess.run(["ghdl", "-a", "--std=08", hardened.wrapper], check=True)


def test_a_ram_that_simulates_otherwise_is_refused():
    hidden = '<= d\n-- pragma translate_off\nxor x"1"\n-- pragma translate_on\n;'
    with pytest.raises(unflip.BadInput, match=r"q is \d+ there and \d+ in the conversion"):
        unflip.load(write("ram.vhd", RAM.replace("<= d;", hidden)))


def test_pads_and_a_black_box():
    hardened = unflip.harden(write("pads.vhd", PADS))
    check = hardened.source_check
    assert (check.matches, check.unknown_bits) == (True, 0), check.detail
    assert "stand-in for Ip_Core" in check.detail
    assert any("gives Ip_Core its FAST as a number" in warning for warning in hardened.warnings)
    for value in (".N(2)", '.MODE("wide")', ".PERIOD(2.5"):
        assert value in hardened.verilog.read_text()

    # GHDL simulates no Verilog, so this stands in for the module.
    core = f"""{IEEE}entity pads_core is port (clk, a : in std_logic; p : inout std_logic;
      v : inout std_logic_vector(1 downto 0); t : out std_logic;
      w : out std_logic_vector(1 downto 0)); end;
    architecture r of pads_core is begin p <= 'Z'; t <= p; v <= "Z0"; w <= v; end;"""
    user = f"""{IEEE}entity user is end;
    architecture r of user is
      signal p, t : std_logic; signal v : unsigned(1 downto 0);
      signal w : std_logic_vector(1 downto 0);
    begin
      u : entity work.pads port map ('0', '0', p, v, t, w);
      p <= '1'; v <= "1H";
      process begin
        wait for 1 ns;
        assert t = '1' and v(0) = '0' and w = "10" severity failure;
        report "as wanted";
        wait;
      end process;
    end;"""
    files = [write("core.vhd", core), hardened.wrapper, write("user.vhd", user)]
    subprocess.run(["ghdl", "-a", "--std=08", *files], check=True)
    run = subprocess.run(["ghdl", "--elab-run", "--std=08", "user"], capture_output=True, text=True)
    assert "as wanted" in run.stdout + run.stderr


def test_a_race_of_delta_cycles_is_neither_a_match_nor_a_difference():
    source = f"""{IEEE}\
    entity race is port (clk, en, d : in std_logic; q : out std_logic := '0'); end;
    architecture r of race is signal gated, first, open_gate : std_logic := '0'; begin
      open_gate <= en when falling_edge(clk);
      gated <= clk and open_gate;
      first <= d when rising_edge(clk);
      q <= first when rising_edge(gated);
    end;"""
    hardened = unflip.harden(write("race.vhd", source))
    assert any("a delta cycle after the data" in warning for warning in hardened.warnings)
    assert hardened.source_check.matches is None
