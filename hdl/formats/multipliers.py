"""The gates of a multiplier, which must come out the same wherever it is broken down.

No solver can show two multipliers of different shapes to be equal, so a design could not be
compared with its Verilog. Yosys' own map gives another shape once an operand has been extended, or
some of its bits have been found to be constant. Here each bit of B has a row that is a whole adder,
which vanishes if the bit is 0. The top bits, where they are one net, are one row that subtracts.
"""

AS_ADDERS = r"""design -push
read_verilog <<END
(* techmap_celltype = "$mul" *)
module multiplier (A, B, Y);
  parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
  parameter _TECHMAP_BITS_CONNMAP_ = 1, _TECHMAP_CONNMAP_B_ = 0;
  input [A_WIDTH-1:0] A;
  input [B_WIDTH-1:0] B;
  output [Y_WIDTH-1:0] Y;
  localparam SIGNED = A_SIGNED && B_SIGNED, STEP = _TECHMAP_BITS_CONNMAP_;
  function integer net_of(input integer place);
    if (place < B_WIDTH) net_of = _TECHMAP_CONNMAP_B_[STEP*place +: STEP];
    else net_of = SIGNED ? _TECHMAP_CONNMAP_B_[STEP*(B_WIDTH-1) +: STEP] : 0;
  endfunction
  function integer last_row(input integer top);
    integer place;
    begin
      last_row = 0;
      for (place = 0; place < Y_WIDTH; place = place + 1)
        if (net_of(place) != top) last_row = place + 1;
    end
  endfunction
  localparam LAST = last_row(net_of(Y_WIDTH - 1));
  wire _TECHMAP_FAIL_ = A_WIDTH == 0 || B_WIDTH == 0;
  wire [Y_WIDTH-1:0] a = {{Y_WIDTH{SIGNED ? A[A_WIDTH-1] : 1'b0}}, A};
  wire [Y_WIDTH-1:0] b = {{Y_WIDTH{SIGNED ? B[B_WIDTH-1] : 1'b0}}, B};
  wire [Y_WIDTH*(LAST+2)-1:0] sums;
  assign sums[Y_WIDTH-1:0] = 0;
  genvar row;
  for (row = 0; row <= LAST; row = row + 1) begin : rows
    localparam WIDTH = Y_WIDTH - row;
    wire [Y_WIDTH-1:0] earlier = sums[Y_WIDTH*row +: Y_WIDTH];
    wire [WIDTH-1:0] sum = earlier[Y_WIDTH-1:row];
    wire [WIDTH-1:0] factor = row == LAST ? ~a[WIDTH-1:0] : a[WIDTH-1:0];
    wire [WIDTH-1:0] term = factor & {WIDTH{b[row]}};
    wire [WIDTH-1:0] half = sum ^ term;
    wire [WIDTH:0] carries;
    assign carries = {sum & term | half & carries[WIDTH-1:0], row == LAST ? b[row] : 1'b0};
    assign sums[Y_WIDTH*(row+1)+row +: WIDTH] = half ^ carries[WIDTH-1:0];
    if (row > 0) assign sums[Y_WIDTH*(row+1) +: row] = earlier[row-1:0];
  end
  assign Y = sums[Y_WIDTH*(LAST+1) +: Y_WIDTH];
endmodule
END
design -stash multiplier
design -pop
techmap -map %multiplier t:$mul
"""
"""Yosys commands for just before `techmap`."""
