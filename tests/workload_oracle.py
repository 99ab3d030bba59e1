"""Random circuits with memories, and each upset's fate by brute force, with no code of unflip's.

A machine has `reset`, a state that is a tuple of numbers; `step(state, word)`, which gives the next
state, the compared outputs and the alarm; and `sites`, the bits of each site as places and masks.
"""

import random
from collections import Counter
from pathlib import Path

KEYS = ("upsets", "failed", "detected", "latent", "masked", "detected_failed", "detected_latent")


def golden_run(machine, words):
    states, shown = [machine.reset], []
    for word in words:
        state, *seen = machine.step(states[-1], word)
        states.append(state)
        shown.append(seen)
    return states, shown


def flipped(state, bits):
    state = list(state)
    for place, mask in bits:
        state[place] ^= mask
    return tuple(state)


def fate(machine, words, golden, cycle, bits):
    """The ending, whether the alarm rose by then, and the cycle of the first wrong output."""
    states, shown = golden
    state, detected = flipped(states[cycle], bits), False
    for now in range(cycle, len(words)):
        if state == states[now]:
            break
        state, outputs, alarm = machine.step(state, words[now])
        detected |= bool(alarm & ~shown[now][1])
        if outputs != shown[now][0]:
            return "failed", detected, now + 1
    else:
        return "masked" if state == states[-1] else "latent", detected, 0
    return "masked", detected, 0


def all_upsets(machine, words):
    golden, sites = golden_run(machine, words), {}
    for name, bits in machine.sites.items():
        counts = Counter()
        for cycle in range(1, len(words) + 1):
            for bit in bits:
                ending, detected, _ = fate(machine, words, golden, cycle, [bit])
                counts.update(["upsets", "detected" if detected else ending])
                counts[f"detected_{ending}"] += detected
        sites[name] = {key: counts[key] for key in KEYS}
    return sites


class Gates:
    """The machine of an oracle's `Circuit`."""

    def __init__(self, circuit):
        self.circuit, self.reset = circuit, circuit.reset
        self.sites = {q: [(place, 1)] for place, (_, q, _) in enumerate(circuit.latches)}

    def step(self, state, word):
        loaded, outputs = self.circuit.step(state, word)
        alarm = sum(bit << place for place, bit in enumerate(outputs[self.circuit.compared :]))
        return loaded, outputs[: self.circuit.compared], alarm

    def workload(self, seed, cycles, ones=0.5):
        rng = random.Random(seed)
        names = self.circuit.inputs
        words = [tuple(int(rng.random() < ones) for _ in names) for _ in range(cycles)]
        return words, write_csv(f"gates{seed}.csv", names, words)


def write_csv(name, header, rows):
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return name


class Computer:
    """Three registers round a memory, wired at random. Its expressions are Verilog and Python.

    The memory has two write ports, of which one has two lanes, a read port with a clock and one
    without, and addresses that are beyond its end. `y` is compared while `ready`, and `err` is an
    alarm.
    """

    DEPTH = 6

    def __init__(self, seed, width=4):
        rng = self._rng = random.Random(seed)
        self.width, self.transparent, self.path = width, bool(seed % 2), Path(f"computer{seed}.v")
        self.contents = [rng.getrandbits(width) for _ in range(self.DEPTH)]
        self.reset = (*(rng.getrandbits(4) for _ in range(3)), 0, *self.contents)
        early = ["a", "b", "c", "x"]
        self.wires = {"peek": (3, self._mix(early))}
        late = [*early, "held", "seen", f"(held >> {width - 4})"]
        widths = {"a1": 4, "b1": 4, "c1": 4, "read": 3, "write": 3, "other": 3}
        widths |= {"data": width, "more": width}
        self.wires |= {name: (bits, self._mix(late)) for name, bits in widths.items()}
        for name in ("ae", "be", "ce", "reads", "low", "high", "again", "ready", "err"):
            self.wires[name] = (1, f"(x >> {rng.randrange(4, 12)}) & {self._mix(early)}")
        self.wires["y"] = (2, f"held ^ (held >> {width - 2}) ^ seen ^ a & b & c ^ (a & b & c) >> 2")
        self._code = {name: compile(own[1], name, "eval") for name, own in self.wires.items()}
        self.sites = {f"{r}[{i}]": [(p, 1 << i)] for p, r in enumerate("abc") for i in range(4)}
        self.sites |= {f"m.read[{i}]": [(3, 1 << i)] for i in range(width)}
        self.sites["m"] = [(4 + word, 1 << i) for word in range(self.DEPTH) for i in range(width)]
        self.path.write_text(self._verilog())

    def _mix(self, names):
        one, two, three = self._rng.sample(names, 3)
        first, second = self._rng.choice("^+"), self._rng.choice("^+&|")
        return f"((({one} {first} {two}) {second} {three}) ^ x)"

    def _verilog(self):
        top, half, last = self.width - 1, self.width // 2, self.DEPTH - 1
        a, b, c, *_ = self.reset
        bypass = f"""
    if (reads && read == other && again) held <= more;
    if (reads && read == write && low) held[{half - 1}:0] <= data[{half - 1}:0];
    if (reads && read == write && high) held[{top}:{half}] <= data[{top}:{half}];"""
        wires = "\n  ".join(
            f"wire [63:0] {name}_ = {text}; wire [{bits - 1}:0] {name} = {name}_;"
            for name, (bits, text) in self.wires.items()
        )
        return f"""\
module computer (input clk, input [11:0] x, output [1:0] out, output out_valid, output out_error);
  reg [3:0] a = {a}, b = {b}, c = {c};
  reg [{top}:0] held = 0;
  reg [{top}:0] m [0:{last}];
  initial begin {" ".join(f"m[{i}] = {self.width}'d{w};" for i, w in enumerate(self.contents))} end
  wire [{top}:0] seen;
  {wires}
  assign seen = peek > {last} ? 0 : m[peek];
  assign out = y, out_valid = ready, out_error = err;
  always @(posedge clk) begin
    if (ae) a <= a1;
    if (be) b <= b1;
    if (ce) c <= c1;
    if (again) m[other] <= more;
    if (low) m[write][{half - 1}:0] <= data[{half - 1}:0];
    if (high) m[write][{top}:{half}] <= data[{top}:{half}];
    if (reads) held <= m[read];{bypass if self.transparent else ""}
  end
endmodule
"""

    def step(self, state, x):
        a, b, c, held, *words = state
        words += [0, 0]
        v = {"a": a, "b": b, "c": c, "held": held, "x": x}
        for name, (bits, _) in self.wires.items():
            v[name] = eval(self._code[name], {}, v) & (1 << bits) - 1
            v.setdefault("seen", words[v["peek"]])
        lane = (1 << self.width // 2) - 1
        mask = lane * v["low"] | ((1 << self.width) - 1 - lane) * v["high"]
        if v["reads"]:
            held = words[v["read"]]
            if self.transparent and v["read"] == v["other"] and v["again"]:
                held = v["more"]
            if self.transparent and v["read"] == v["write"]:
                held = held & ~mask | v["data"] & mask
        if v["again"]:
            words[v["other"]] = v["more"]
        words[v["write"]] = words[v["write"]] & ~mask | v["data"] & mask
        loaded = (v[f"{name}1"] if v[f"{name}e"] else v[name] for name in "abc")
        return (*loaded, held, *words[: self.DEPTH]), (v["ready"], v["ready"] and v["y"]), v["err"]

    def workload(self, seed, cycles, busy=0.5):
        """The top bits enable things. With few of them set, faults last."""
        rng = random.Random(seed)
        words = [
            rng.getrandbits(4) | sum((rng.random() < busy) << bit for bit in range(4, 12))
            for _ in range(cycles)
        ]
        return words, write_csv(f"run{seed}.csv", ["x"], [[f"{word:012b}"] for word in words])
