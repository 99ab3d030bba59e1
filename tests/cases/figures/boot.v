// r is seen only in the first 15 cycles.
module boot(input clk, input rst, input d, output y);
  reg [3:0] n; reg r;
  always @(posedge clk) if (rst) begin n <= 0; r <= 0; end else begin r <= d; if (n != 15) n <= n + 1; end
  assign y = r & (n != 15);
endmodule
