// Bytes come in on one clock, cross to another through a FIFO, and leave on a shared wire.
// The link drives the wire only while it sends: a start bit, then eight bits from the lowest.
`timescale 1ns / 1ps

module serial_link #(parameter ADDRESS_BITS = 9) (
  input  wire       bus_clk,
  input  wire       line_clk,
  input  wire       rst_n,
  input  wire       push,
  input  wire [7:0] byte_in,
  output wire       full,
  inout  wire       line,
  output reg        collision
);
  wire bus_rst_n, line_rst_n;
  reset_synchroniser bus_reset (.clk(bus_clk), .async_n(rst_n), .sync_n(bus_rst_n));
  reset_synchroniser line_reset (.clk(line_clk), .async_n(rst_n), .sync_n(line_rst_n));

  wire       empty;
  wire [7:0] next_byte;
  reg        fetched;
  reg  [3:0] bits_left;
  reg  [8:0] frame;
  wire       sending = bits_left != 0;
  wire       pop = !empty && !sending && !fetched;

  dual_clock_fifo #(.ADDRESS_BITS(ADDRESS_BITS)) queue (
    .write_clk(bus_clk), .write_rst_n(bus_rst_n), .push(push), .write_data(byte_in), .full(full),
    .read_clk(line_clk), .read_rst_n(line_rst_n), .pop(pop), .read_data(next_byte), .empty(empty)
  );

  assign line = sending ? frame[0] : 1'bz;

  always @(posedge line_clk or negedge line_rst_n)
    if (!line_rst_n) begin
      fetched   <= 0;
      bits_left <= 0;
      frame     <= 0;
      collision <= 0;
    end else begin
      fetched   <= pop;
      collision <= sending && line != frame[0];
      if (fetched) begin
        frame     <= {next_byte, 1'b0};
        bits_left <= 9;
      end else if (sending) begin
        frame     <= frame >> 1;
        bits_left <= bits_left - 1;
      end
    end
endmodule

module reset_synchroniser (input wire clk, input wire async_n, output wire sync_n);
  (* ASYNC_REG = "TRUE" *) reg [1:0] stages;
  always @(posedge clk or negedge async_n)
    if (!async_n) stages <= 0;
    else stages <= {stages[0], 1'b1};
  assign sync_n = stages[1];
endmodule

// A count that the other clock can read, since only one of its bits changes at a time.
module gray_pointer #(parameter WIDTH = 4) (
  input  wire             clk,
  input  wire             rst_n,
  input  wire             advance,
  input  wire [WIDTH-1:0] other_gray,
  output reg  [WIDTH-1:0] count,
  output reg  [WIDTH-1:0] gray,
  output wire [WIDTH-1:0] other_seen
);
  (* ASYNC_REG = "TRUE" *) reg [WIDTH-1:0] first, second;
  wire [WIDTH-1:0] following = count + advance;
  always @(posedge clk or negedge rst_n)
    if (!rst_n) {count, gray, first, second} <= 0;
    else {count, gray, first, second} <= {following, following ^ (following >> 1), other_gray, first};
  assign other_seen = second;
endmodule

module dual_clock_fifo #(parameter ADDRESS_BITS = 4) (
  input  wire       write_clk,
  input  wire       write_rst_n,
  input  wire       push,
  input  wire [7:0] write_data,
  output wire       full,
  input  wire       read_clk,
  input  wire       read_rst_n,
  input  wire       pop,
  output reg  [7:0] read_data,
  output wire       empty
);
  localparam TOP = ADDRESS_BITS;
  wire [TOP:0] written, written_gray, written_seen, read, read_gray, read_seen;
  wire         writes = push && !full;

  gray_pointer #(TOP + 1) head (
    .clk(write_clk), .rst_n(write_rst_n), .advance(writes), .other_gray(read_gray),
    .count(written), .gray(written_gray), .other_seen(read_seen)
  );
  gray_pointer #(TOP + 1) tail (
    .clk(read_clk), .rst_n(read_rst_n), .advance(pop), .other_gray(written_gray),
    .count(read), .gray(read_gray), .other_seen(written_seen)
  );
  assign full  = written_gray == {~read_seen[TOP:TOP-1], read_seen[TOP-2:0]};
  assign empty = read_gray == written_seen;

  reg [7:0] words [0:(1 << ADDRESS_BITS) - 1];
  always @(posedge write_clk) if (writes) words[written[TOP-1:0]] <= write_data;
  always @(posedge read_clk) if (pop) read_data <= words[read[TOP-1:0]];
endmodule
