// A table that is written in every other cycle at most, and read in every cycle.
module paced_table #(parameter WIDTH = 8, parameter ADDRESS_BITS = 9) (
  input wire clk, input wire put, input wire [ADDRESS_BITS-1:0] to, input wire [WIDTH-1:0] in,
  input wire [ADDRESS_BITS-1:0] from, output reg [WIDTH-1:0] out
);
  reg [WIDTH-1:0] words [0:(1 << ADDRESS_BITS) - 1];
  reg turn = 0;
  always @(posedge clk) begin
    turn <= !turn;
    if (put && turn) words[to] <= in;
    out <= words[from];
  end
endmodule
