// Drives inputs and fault events into the module of compare_top.py, trial after trial.
//
// cocotb writes the stimulus in blocks, and wakes only when `refill` rises. Each trial's result goes
// to results.txt; with +tracing, each cycle's values do instead.
module unflip_testbench;
  parameter INPUTS = 1, OUTPUTS = 1, FLOPS = 1, LINES = 1;
  parameter BLOCK_CYCLES = 65536, BLOCK_EVENTS = 262144, DRAWS = 1;
  localparam ENTRY = INPUTS > 32 ? INPUTS : 32;
  localparam PULSE = 0, SET = 1, CLEAR = 2;

  reg refill /* verilator public_flat_rw */ = 0;
  reg done /* verilator public_flat_rw */ = 0;

  reg clk = 0, rst = 1;
  reg [INPUTS-1:0] x = 0;
  reg [LINES-1:0] strike = 0;
  wire [OUTPUTS-1:0] expected, seen;
  wire [FLOPS-1:0] word;
  wire wrong_state;
  unflip_twin compare_top (clk, rst, x, strike, expected, seen, word, wrong_state);

  // An entry is an input word or, for a Markov source, a uniform random number.
  reg [ENTRY-1:0] entries [0:BLOCK_CYCLES-1];
  // An event is {its cycle in the block, its effect, its line}. One past the end closes the list.
  reg [63:0] events [0:BLOCK_EVENTS-1];
  // How many entries and events the block has.
  reg [31:0] sizes [0:1];
  // A Markov draw is {the last random number that picks it, the next state's first draw, the word}.
  reg [INPUTS+63:0] draws [0:DRAWS-1];

  integer trials, horizon, by_state, count_after, markov, early, tracing, results;
  initial begin
    if (!$value$plusargs("trials=%d", trials)) trials = 0;
    if (!$value$plusargs("horizon=%d", horizon)) horizon = 0;
    if (!$value$plusargs("count_after=%d", count_after)) count_after = -1;
    by_state = $test$plusargs("by_state");
    markov = $test$plusargs("markov");
    early = $test$plusargs("early");
    tracing = $test$plusargs("tracing");
    if (markov) $readmemh("draws.hex", draws);
    results = $fopen("results.txt", "w");
  end

  always #1 clk = !clk;
  // cocotb ends the run at `done`. Icarus goes on without it if Ctrl-C broke its start-up.
  always @(posedge done) #100 $finish;

  integer place = 0, next_event = 0, age = 0, draw = 0, wrong_cycles = 0, finished = 0, result;
  reg [63:0] cycles = 0, injected = 0, now;
  reg [LINES-1:0] present = 0, was, pulses;
  reg wrong, ended, pulsed = 0;

  always @(posedge clk) if (!done) begin
    // Judge the cycle that ends here. An unknown output is wrong, even if both copies have it.
    ended = 0;
    if (age > 0) begin
      wrong = seen !== expected || ^seen === 1'bx;
      if (tracing) begin
        $fdisplay(results, "%b %b %b", expected, seen, word);
        ended = age == horizon;
      end else if (count_after >= 0) begin
        if (wrong && age > count_after) wrong_cycles = wrong_cycles + 1;
        ended = age == horizon;
        result = wrong_cycles;
      end else if (by_state && wrong_state !== 1'b0) begin
        // The wrong state was loaded at the end of the cycle before.
        ended = 1;
        result = age - 1;
      end else if (wrong || age == horizon + by_state) begin
        ended = 1;
        result = wrong && age <= horizon ? age : 0;
      end
    end

    if (refill || cycles == 0) begin
      $readmemh("sizes.hex", sizes);
      $readmemh("entries.hex", entries, 0, sizes[0] - 1);
      $readmemh("events.hex", events, 0, sizes[1] - 1);
      place = 0;
      next_event = 0;
      refill <= 0;
    end

    if (ended) begin
      if (!tracing) $fdisplay(results, "%0d", result);
      finished = finished + 1;
      age = 0;
      draw = 0;
      wrong_cycles = 0;
      present = 0;
      rst <= 1;
      strike <= 0;
      if (finished == trials) begin
        $fdisplay(results, "%0d %0d", cycles, injected);
        $fclose(results);
        done <= 1;
      end
    end else begin
      age = age + 1;
      cycles = cycles + 1;
      rst <= 0;
      if (markov) begin
        while (entries[place][31:0] > draws[draw][INPUTS+32 +: 32]) draw = draw + 1;
        x <= draws[draw][INPUTS-1:0];
        draw = draws[draw][INPUTS +: 32];
      end else
        x <= entries[place][INPUTS-1:0];

      now = events[next_event];
      if (pulsed || now[63:32] == place) begin
        was = present;
        pulses = 0;
        pulsed = now[63:32] == place;
        while (now[63:32] == place) begin
          if (now[31:30] == PULSE) begin
            pulses[now[29:0]] = !pulses[now[29:0]];
            injected = injected + 1;
          end else if (now[31:30] == SET && !was[now[29:0]] && (early || age > 1)) begin
            present[now[29:0]] = 1;
            injected = injected + 1;
          end else if (now[31:30] == CLEAR && was[now[29:0]])
            present[now[29:0]] = 0;
          next_event = next_event + 1;
          now = events[next_event];
        end
        strike <= present | pulses;
      end

      place = place + 1;
      if (place == sizes[0]) begin
        $fflush(results);
        refill <= 1;
      end
    end
  end
endmodule
