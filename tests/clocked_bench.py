"""Brute-force upsets in real hardened Verilog, with real clocks, in Icarus.

It shares nothing with unflip's model on one clock: it is given only the file and its registers.
"""

import subprocess
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

_CUT_OFF = 100_000


@dataclass
class Bench:
    """`clocks` has each one's period, in whole cycles, and `resets` each one's active level.

    The resets must load every flip-flop. Registers with a name from `falling` in theirs are upset
    just after the fastest clock falls, and all others just after it rises.
    """

    clocks: dict[str, int]
    resets: dict[str, int]
    inputs: list[str]
    outputs: dict[str, int]
    falling: list[str] = field(default_factory=list)
    pads: list[str] = field(default_factory=list)

    def times_to_failure(self, hardened, rate, trials):
        Path("bench.v").write_text(self._text(hardened, rate, trials))
        subprocess.run(["iverilog", "-o", "bench", "bench.v", hardened.verilog], check=True)
        done = subprocess.run(["vvp", "-n", "bench"], check=True, capture_output=True, text=True)
        times = np.array([int(line) for line in done.stdout.splitlines() if line.isdecimal()])
        assert len(times) == trials
        assert times.max() < _CUT_OFF
        return times

    def _text(self, hardened, rate, trials):
        shared = [*self.clocks, *self.resets, *self.inputs]
        lines = [f"reg {name} = 0;" for name in (*shared, *self.pads)]
        for side in ("good", "bad"):
            links = [f".{name}({name})" for name in shared]
            for name, width in (self.outputs | dict.fromkeys(self.pads, 1)).items():
                lines.append(f"wire [{width - 1}:0] {side}_{name};")
                links.append(f".{name}({side}_{name})")
            lines += [f"assign (weak0, weak1) {side}_{name} = {name};" for name in self.pads]
            lines.append(f"{hardened.top} {side} ({', '.join(links)});")
        checks = [f"if (good_{name} !== bad_{name}) failed = 1;" for name in self.outputs]
        for name in self.pads:
            checks.append(
                f'$sformat(ours, "%v", good_{name}); $sformat(theirs, "%v", bad_{name}); '
                "if (ours != theirs) failed = 1;"
            )

        upsets = {False: "", True: ""}
        for name, width in hardened.registers.items():
            for bit in range(width):
                upsets[any(own in name for own in self.falling)] += (
                    f"if ({{$mti_random}} % 1000000 < {round(rate * 1e6)}) "
                    f"bad.{name} = bad.{name} ^ {1 << bit};\n"
                )

        def each(template, items):
            return " ".join(template.format(*item) for item in items)

        halves = [(name, period, period // 2) for name, period in self.clocks.items()]
        return f"""
module bench;
  {" ".join(lines)}
  reg failed; reg [63:0] ours, theirs; integer cycle;
  initial begin
    repeat ({trials}) begin
      #1 {each("{} = {};", self.resets.items())}
      repeat (4) begin
        #1 {each("{} = 0;", zip(self.clocks))}
        #1 {each("{} = 1;", zip(self.clocks))}
      end
      #1 {each("{} = !{};", self.resets.items())}
      failed = 0;
      for (cycle = 0; !failed && cycle < {_CUT_OFF}; cycle = cycle + 1) begin
        #1 {each("{} = $mti_random >> 12;", zip([*self.inputs, *self.pads]))}
        #1 if (cycle) begin {upsets[False]} end
        #1 {" ".join(checks)}
        {each("if (cycle % {1} == {2}) {0} = 0;", halves)}
        #1 if (cycle) begin {upsets[True]} end
        #1 {" ".join(checks)}
        {each("if ((cycle + 1) % {1} == 0) {0} = 1;", halves)}
      end
      $display("%0d", cycle);
    end
    $finish;
  end
endmodule
"""
