// r is reloaded from d in each cycle. y shows it only while three arming bits, set by reset, are all 1.
module armed(input clk, input rst, input d, output y);
  reg [2:0] arm; reg r;
  always @(posedge clk) if (rst) begin arm <= 7; r <= 0; end else r <= d;
  assign y = r & (&arm);
endmodule
