// A plain Verilog bench for uart_rx.v, which records its run as a workload.
`timescale 1ns / 1ps
module uart_rx_tb;
  reg clk = 0, rst_n = 0, rx = 1;
  wire [7:0] data;
  wire valid;
  uart_rx dut (.clk(clk), .rst_n(rst_n), .rx(rx), .data(data), .valid(valid));

  // These two calls are all that recording takes. Depth 1 leaves out the design's submodules.
  initial begin
    $dumpfile("uart_rx.vcd");
    $dumpvars(1, dut);
  end

  always #5 clk = !clk;

  // A start bit, eight data bits, a stop bit and a pause, each of four cycles.
  task send(input [7:0] character);
    reg [10:0] frame;
    integer i;
    begin
      frame = {2'b11, character, 1'b0};
      for (i = 0; i < 11; i = i + 1) begin
        rx = frame[i];
        repeat (4) @(negedge clk);
      end
    end
  endtask

  initial begin
    #20 rst_n = 1;
    send("f");
    send("l");
    send("i");
    send("p");
    $finish;
  end
endmodule
