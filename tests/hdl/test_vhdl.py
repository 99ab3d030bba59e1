"""VHDL in, through GHDL, and its wrapper out."""

import subprocess
from pathlib import Path

import pytest

import unflip
from unflip.hdl.elaborate.refusals import Unsupported
from unflip.hdl.passes import tie_off_reset
from unflip.hdl.words import pack

from ..conftest import EXAMPLES, need, write
from ..samples import behaviour, source_of

OPERATORS = Path(__file__).parents[1] / "cases" / "reading" / "operators.vhd"
IEEE = "library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all;\n"
TYPES = f"""{IEEE}\
package kinds is
  type mode_t is (off, slow, fast);
  constant DEEPEST : integer := -3;
  subtype depth_t is integer range DEEPEST to 4;
  type pair_t is array (0 to 1) of unsigned(1 downto 0);
  type request_t is record
    valid : boolean;
    depth : depth_t;
  end record;
  type requests_t is array (1 downto 0) of request_t;
end;
"""
TYPED = f"""{IEEE}\
library shared_lib; use shared_lib.kinds.all;
entity typed is
  generic (BIAS : natural := 0; TAG : std_logic_vector(1 downto 0) := "00");
  port (
    clk : in std_logic;
    mode : in mode_t;  -- A comment; with (punctuation.
    asked : in requests_t;
    chosen : out request_t;
    pair : out pair_t
  );
end;
architecture rtl of typed is
begin
  process (clk) begin
    if rising_edge(clk) then
      chosen <= asked(0);
      if mode = fast then chosen <= asked(1); end if;
    end if;
  end process;
  pair <= (to_unsigned(mode_t'pos(mode) + BIAS, 2), unsigned(TAG));
end;
"""


@pytest.fixture(autouse=True)
def _ghdl():
    need("ghdl")


def entity(body, declarations="", ports="clk, a, b : in std_logic; y : out std_logic"):
    """A file whose `body` is on line 4."""
    text = f"{IEEE}entity e is port ({ports}); end;\narchitecture r of e is {declarations} begin\n"
    return write("e.vhd", f"{text}{body}\nend;\n")


def outputs_of(netlist, state, **inputs):
    """Each output port's value."""
    sources = [
        inputs[bus.name] >> shift & 1
        for bus in netlist.input_ports
        for shift in reversed(range(len(bus.nets)))
    ]
    values = netlist.evaluate(sources + state, 1)
    return {bus.name: pack(values[net] for net in bus.nets) for bus in netlist.output_ports}


@pytest.mark.slow
def test_what_ghdl_writes_wrongly_is_repaired():
    design = unflip.load(OPERATORS)
    netlist = tie_off_reset(design.source)
    assert design.warnings == ()
    assert unflip.info(design).registers == {"reg": 2}
    assert design.original.power_up == (1, 0)
    for a in range(-8, 8):
        for b in range(-8, 8):
            divisor = b | 1
            quotient = int(a / divisor)
            wanted = {
                "shifted": a >> (b & 15),
                "quotient": quotient,
                "remainder": a - quotient * divisor,
                "modulus": a % divisor,
                "magnitude": abs(a),
                "least": min(a, b),
                "most": max(a, b),
            }
            wanted = {name: value & 15 for name, value in wanted.items()}
            wanted |= {"wide": 0x123456789A * (a & 1), "wire": 3}
            assert outputs_of(netlist, [1, 1], a=a, b=b) == wanted
    assert [netlist.step(2, b)[0] for b in range(4)] == [3, 0, 2, 2]
    cells = design.original.elaboration.top.module["cells"].values()
    (shift,) = (cell for cell in cells if cell["type"] == "$sshr")
    assert design.original.elaboration.with_own_names(shift["attributes"]["src"]).startswith(
        f"{OPERATORS}:21."
    )


def test_the_example_hardens_proves_and_matches_ghdl(icarus):
    design = unflip.load(EXAMPLES / "watchdog.vhd", parameter={"latest": 20})
    assert unflip.info(design).registers == {"count": 5, "state": 2}
    hardened = unflip.harden(design)
    assert (hardened.source_check.matches, hardened.source_check.simulator) == (True, "ghdl")
    assert hardened.source_check.unknown_bits == 0
    assert unflip.prove(hardened).proved


def test_a_conversion_that_differs_from_simulation_is_refused():
    path = entity("y <= a\n-- pragma translate_off\nand b\n-- pragma translate_on\n;")
    with pytest.raises(unflip.BadInput, match="y is 0 there and 1 in the conversion"):
        unflip.info(path)


def test_a_register_with_no_initial_value_is_no_reason_to_refuse():
    # Until it is loaded, r is U in GHDL, which is not '0'.
    body = "r <= '1' when rising_edge(clk) and a = '1'; y <= '1' when r = '0' else '0';"
    warnings = unflip.load(entity(body, "signal r : std_logic;")).warnings
    assert any("y differs from GHDL's simulation only" in warning for warning in warnings)


@pytest.mark.slow
def test_inputs_that_stop_the_simulation_are_left_out(icarus):
    ports = "a, b : in natural range 0 to 9; y : out natural range 0 to 9"
    path = entity("y <= a + b;", ports=ports)
    hardened = unflip.harden(path)
    assert any("simulation (bound check failure" in warning for warning in hardened.warnings)
    check = hardened.source_check
    assert check.matches
    assert 0 < check.cycles < 600


def test_libraries_generics_and_typed_ports_in_the_source_and_its_wrapper():
    write("lib/kinds.vhdl", TYPES)
    write("lib/unused.vhdl", "entity broken is syntax error")
    options = {"vhdl_library": {"shared_lib": "lib"}, "parameter": {"BIAS": 1, "TAG": "01"}}
    design = unflip.load(write("typed.vhd", TYPED), **options)
    # In VHDL, the depth starts at its lowest value.
    (warning,) = (warning for warning in design.warnings if "GHDL" in warning)
    assert "chosen_depth differs from GHDL's simulation only where" in warning
    assert outputs_of(design.source, [0] * 5, mode=2, asked=0)["pair"] == 0b11_01
    hardened = unflip.harden(design, alarm=True)
    renamed = hardened.verilog.read_text().replace("module typed (", "module typed_core (")
    assert hardened.wrapper_verilog.read_text() == renamed != hardened.verilog.read_text()

    # GHDL simulates no Verilog, so this stands in for the module, and is read with the wrapper.
    core = write(
        "core.vhd",
        f"""{IEEE}entity typed_core is port (clk : in std_logic;
          mode : in std_logic_vector(1 downto 0); asked : in std_logic_vector(9 downto 0);
          chosen_valid : out std_logic; chosen_depth : out std_logic_vector(3 downto 0);
          pair : out std_logic_vector(3 downto 0); alarm : out std_logic_vector(1 downto 0)); end;
        architecture r of typed_core is begin
          chosen_valid <= asked(5); chosen_depth <= asked(9 downto 6);
          pair <= mode & "01"; alarm <= "10";
        end;""",
    )
    user = write(
        "user.vhd",
        f"""{IEEE}library shared_lib; use shared_lib.kinds.all;
        entity user is generic (BIAS : natural := 1); end;
        architecture r of user is signal chosen : request_t; signal pair : pair_t; begin
          u : entity work.typed generic map (BIAS, "01")
            port map ('0', fast, ((true, -2), (false, 4)), chosen, pair);
          process begin
            wait for 1 ns;
            assert chosen = (true, -2) and pair = ("10", "01") severity failure;
            report "as wanted";
            wait;
          end process;
        end;""",
    )
    subprocess.run(["ghdl", "-a", "--std=08", "--work=shared_lib", "lib/kinds.vhdl"], check=True)
    subprocess.run(["ghdl", "-a", "--std=08", core, hardened.wrapper, user], check=True)
    for bias, wanted in ((1, "as wanted"), (0, "typed was hardened with BIAS = 1")):
        command = ["ghdl", "--elab-run", "--std=08", "user", f"-gBIAS={bias}"]
        run = subprocess.run(command, capture_output=True, text=True)
        assert wanted in run.stdout + run.stderr
        assert (run.returncode == 0) == (bias == 1)


def test_vhdl_93_in_several_files_with_a_rom_from_a_file():
    write("rtl/words.txt", "2\n3\n1\n0\n")
    top = write(
        "rtl/top.vhd",
        f"""{IEEE}entity top is port (clk : in std_logic; q : out unsigned(1 downto 0)); end;
        architecture r of top is
          signal state, default : unsigned(1 downto 0) := "00";  -- Reserved in 2008, and no table.
          component rom port (a : in unsigned(1 downto 0); d : out unsigned(1 downto 0));
          end component;
        begin
          u : rom port map (state, default);
          process (clk) begin if rising_edge(clk) then state <= default; end if; end process;
          q <= state;
        end;""",
    )
    rom = write(
        "rtl/rom.vhd",
        f"""{IEEE}use std.textio.all;
        entity rom is port (a : in unsigned(1 downto 0); d : out unsigned(1 downto 0)); end;
        architecture r of rom is
          type words_t is array (0 to 3) of unsigned(1 downto 0);
          impure function load return words_t is
            file f : text open read_mode is "words.txt";
            variable row : line; variable n : integer; variable words : words_t;
          begin
            for i in words'range loop
              readline(f, row); read(row, n); words(i) := to_unsigned(n, 2);
            end loop;
            return words;
          end;
          constant words : words_t := load;
        begin d <= words(to_integer(a)); end;""",
    )
    assert behaviour(source_of(rom, source=[top]), 5) == [0, 2, 1, 3, 0]
    with pytest.raises(unflip.BadInput, match=r"top.vhd:4: "):
        unflip.load(top, source=[rom], vhdl_standard="08")


@pytest.mark.parametrize(
    ("declarations", "body", "message", "our_limit"),
    [
        ("", "y <= a when b = '1';", "e.vhd:4: .* is a latch", False),
        ("", "y <= c;", 'e.vhd:4: no declaration for "c"', False),
        ("", "u : entity work.lost port map (y);", "e.vhd:4: .*give its file too", False),
        ("", "process begin y <= a; wait for 1 ns; end process;", "e.vhd:4: this is valid", True),
    ],
)  # fmt: skip
def test_refusals(declarations, body, message, our_limit):
    with pytest.raises(unflip.BadInput, match=message) as refusal:
        unflip.load(entity(body, declarations))
    assert isinstance(refusal.value, Unsupported) == our_limit
