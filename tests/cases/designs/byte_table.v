// Byte enables, initial contents, a port with no clock, and one that gives what is being written.
module byte_table (
  input wire clk, input wire [1:0] put, input wire [2:0] to, input wire [15:0] in,
  input wire [2:0] near, input wire [2:0] far, output wire [15:0] at_once, output wire [15:0] later
);
  reg [15:0] words [2:6];
  reg [2:0] asked = 2;
  integer n;
  initial for (n = 2; n <= 6; n = n + 1) words[n] = 16'h1357 * n;
  always @(posedge clk) begin
    if (put[0]) words[to][7:0] <= in[7:0];
    if (put[1]) words[to][15:8] <= in[15:8];
    asked <= far;
  end
  assign at_once = words[near];
  assign later = words[asked];
endmodule
