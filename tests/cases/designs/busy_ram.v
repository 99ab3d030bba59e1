// A RAM with two write enables, which RESTS from reading for one cycle in four, and from writing for two.
module busy_ram #(parameter RESTS = 1) (
  input wire clk, rst, get,
  input wire [1:0] put,
  input wire [2:0] to, from,
  input wire [7:0] d,
  output reg [7:0] q = 8'h5a
);
  reg [7:0] store [0:7];
  reg [1:0] phase = 0;
  integer n;
  initial for (n = 0; n < 8; n = n + 1) store[n] = 37 * n;

  wire rests = RESTS && phase == 0;
  wire may_write = !rests && !(RESTS && phase == 1);
  always @(posedge clk) begin
    phase <= phase + 1'b1;
    if (may_write && put[0]) store[to][3:0] <= d[3:0];
    if (may_write && put[1]) store[to][7:4] <= d[7:4];
    if (rst) q <= 8'h33;
    else if (get && !rests) q <= store[from];
  end
endmodule
