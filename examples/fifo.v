// A first-in, first-out queue in a block RAM. A word shows on `out` in the cycle after its `pop`.
module fifo #(parameter WIDTH = 32, parameter ADDRESS_BITS = 10) (
  input wire clk,
  input wire rst,
  input wire push,
  input wire [WIDTH-1:0] in,
  input wire pop,
  output reg [WIDTH-1:0] out,
  output wire full,
  output wire empty
);
  reg [WIDTH-1:0] words [0:(1 << ADDRESS_BITS) - 1];
  // One bit more than an address, to tell a full queue from an empty one.
  reg [ADDRESS_BITS:0] head, tail;

  assign empty = head == tail;
  assign full = head == {!tail[ADDRESS_BITS], tail[ADDRESS_BITS-1:0]};
  wire writes = push && !full;
  wire reads = pop && !empty;

  always @(posedge clk) begin
    if (writes) words[tail[ADDRESS_BITS-1:0]] <= in;
    if (reads) out <= words[head[ADDRESS_BITS-1:0]];
  end

  always @(posedge clk) begin
    if (rst) begin
      head <= 0;
      tail <= 0;
    end else begin
      if (writes) tail <= tail + 1'b1;
      if (reads) head <= head + 1'b1;
    end
  end
endmodule
