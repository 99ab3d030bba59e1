"""picorv32 with a RAM and an output port, and a program for it, with the assembler that it takes.

The program fills an array from a generator, sorts it, and writes out its least word and the CRC-32
of its bytes, again and again.
"""

import zlib
from collections.abc import Iterator

TOP = "pico_system"
_WORDS = 1024
_SORTED = 24
_SEED = 0x5A5

_SOURCE = f"""
        li sp, 2040
        lui s0, 0x10000
        li s1, {_SEED}
round:  li a0, 1024
        addi a1, a0, {4 * _SORTED}
        jal ra, fill
        jal ra, sort
        lw t0, 0, a0
        sw t0, 0, s0
        jal ra, crc
        sw a2, 0, s0
        jal zero, round

fill:   addi sp, sp, -8
        sw ra, 0, sp
        sw s2, 4, sp
        addi s2, a0, 0
more:   jal ra, random
        sw s1, 0, s2
        addi s2, s2, 4
        bne s2, a1, more
        lw ra, 0, sp
        lw s2, 4, sp
        addi sp, sp, 8
        jalr zero, 0, ra

random: slli t0, s1, 13
        xor s1, s1, t0
        srli t0, s1, 17
        xor s1, s1, t0
        slli t0, s1, 5
        xor s1, s1, t0
        jalr zero, 0, ra

sort:   addi t0, a0, 4
insert: lw t1, 0, t0
        addi t2, t0, 0
sink:   lw t3, -4, t2
        bgeu t1, t3, place
        sw t3, 0, t2
        addi t2, t2, -4
        bne t2, a0, sink
place:  sw t1, 0, t2
        addi t0, t0, 4
        bne t0, a1, insert
        jalr zero, 0, ra

crc:    li a2, -1
        lui a3, 0xEDB88
        addi a3, a3, 0x320
        addi a4, a0, 0
byte:   lbu a5, 0, a4
        xor a2, a2, a5
        li a6, 8
bit:    andi a7, a2, 1
        srli a2, a2, 1
        beq a7, zero, even
        xor a2, a2, a3
even:   addi a6, a6, -1
        bne a6, zero, bit
        addi a4, a4, 1
        bne a4, a1, byte
        xori a2, a2, -1
        jalr zero, 0, ra
"""

_REGISTERS = (
    "zero ra sp gp tp t0 t1 t2 s0 s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 t3"
)
# Each instruction's funct3, by its form, from the RISC-V specification.
_IMMEDIATE = {"addi": 0, "slli": 1, "xori": 4, "srli": 5, "andi": 7}
_LOADS = {"lw": (2, 0x03), "lbu": (4, 0x03), "jalr": (0, 0x67)}
_BRANCHES = {"beq": 0, "bne": 1, "bgeu": 7}


def _encode(name: str, first: int, second: int, third: int = 0) -> int:
    if name == "li":
        return _encode("addi", first, 0, second)
    if name in _IMMEDIATE:
        return (third & 0xFFF) << 20 | second << 15 | _IMMEDIATE[name] << 12 | first << 7 | 0x13
    if name in _LOADS:
        funct3, opcode = _LOADS[name]
        return (second & 0xFFF) << 20 | third << 15 | funct3 << 12 | first << 7 | opcode
    if name in _BRANCHES:
        high, low = (third >> 12 & 1) << 6 | third >> 5 & 0x3F, third & 0x1E | third >> 11 & 1
        return high << 25 | second << 20 | first << 15 | _BRANCHES[name] << 12 | low << 7 | 0x63
    if name == "sw":
        return (second >> 5 & 0x7F) << 25 | first << 20 | third << 15 | (second & 31) << 7 | 0x2023
    if name == "jal":
        high = (second >> 20 & 1) << 11 | (second >> 1 & 0x3FF) << 1 | second >> 11 & 1
        return high << 20 | second & 0xFF000 | first << 7 | 0x6F
    if name == "lui":
        return second << 12 | first << 7 | 0x37
    assert name == "xor"
    return third << 20 | second << 15 | first << 7 | 0x4033


def _assemble() -> Iterator[int]:
    lines = [line.rpartition(":") for line in _SOURCE.splitlines() if line]
    labels = {label: 4 * number for number, (label, _, _) in enumerate(lines) if label}
    registers = {name: number for number, name in enumerate(_REGISTERS.split())}
    for number, (_, _, text) in enumerate(lines):
        name, *operands = text.replace(",", "").split()
        known = registers | {label: address - 4 * number for label, address in labels.items()}
        yield _encode(name, *(known[own] if own in known else int(own, 0) for own in operands))


def expected_outputs() -> Iterator[int]:
    """What the program writes, worked out without it."""
    state = _SEED
    while True:
        numbers = []
        for _ in range(_SORTED):
            state ^= state << 13 & 0xFFFFFFFF
            state ^= state >> 17
            state ^= state << 5 & 0xFFFFFFFF
            numbers.append(state)
        yield min(numbers)
        yield zlib.crc32(b"".join(number.to_bytes(4, "little") for number in sorted(numbers)))


def verilog() -> str:
    words = " ".join(f"ram[{place}] = 32'h{word:08x};" for place, word in enumerate(_assemble()))
    return f"""\
module {TOP} (input clk, input resetn, output reg sent, output reg [31:0] result);
  wire valid;
  wire [31:0] address, written;
  wire [3:0] lanes;
  reg ready;
  reg [31:0] fetched;
  reg [31:0] ram [0:{_WORDS - 1}];
  initial begin {words} end

  picorv32 cpu (
    .clk(clk), .resetn(resetn), .mem_valid(valid), .mem_ready(ready), .mem_addr(address),
    .mem_wdata(written), .mem_wstrb(lanes), .mem_rdata(fetched),
    .pcpi_wr(1'b0), .pcpi_rd(32'b0), .pcpi_wait(1'b0), .pcpi_ready(1'b0), .irq(32'b0));

  wire starts = resetn && valid && !ready;
  wire [9:0] word = address[11:2];
  always @(posedge clk) begin
    ready <= starts;
    sent <= starts && address[28] && lanes[0];
    if (starts && address[28] && lanes[0]) result <= written;
    if (starts) fetched <= ram[word];
    if (starts && !address[28]) begin
      if (lanes[0]) ram[word][7:0] <= written[7:0];
      if (lanes[1]) ram[word][15:8] <= written[15:8];
      if (lanes[2]) ram[word][23:16] <= written[23:16];
      if (lanes[3]) ram[word][31:24] <= written[31:24];
    end
  end
endmodule
"""
