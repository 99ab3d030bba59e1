// A strap pin, read during reset, mutes the output.
module mute(input clk, input rst, input pin, input d, output y);
  reg on; reg [3:0] line;
  always @(posedge clk) if (rst) begin on <= pin; line <= 0; end else line <= {line[2:0], d};
  assign y = line[3] & on;
endmodule
