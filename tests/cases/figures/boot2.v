// r is seen only in the first 15 cycles; b is always seen.
module boot2(input clk, input rst, input d, output y, output z);
  reg [3:0] n; reg r, b;
  always @(posedge clk) if (rst) begin n <= 0; r <= 0; b <= 0; end else begin r <= d; b <= d; if (n != 15) n <= n + 1; end
  assign y = r & (n != 15); assign z = b;
endmodule
