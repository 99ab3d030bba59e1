// Upsets in Verilator, as fast as one copy of a design can take them: from the checkpoint before
// each, against recorded outputs, until an output differs or the state is the golden run's again.
// design.h names the ports, the registers and the memories. Each upset is a line of standard input.

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <vector>

#include "Vtop.h"
#include "Vtop___024root.h"

using Root = Vtop___024root;
// This works out all combinational logic afresh, so no register need be marked as writable, which
// would slow every cycle.
void Vtop___024root___eval_settle(Root *);
// This is all that a rising edge does. Calling it alone saves the scheduler and the falling edge.
void Vtop___024root___eval_nba(Root *);

#include "design.h"

constexpr long INTERVAL = 32;

static inline uint64_t cycle(Vtop &top) {
  uint64_t shown = outputs(top);
  top.rootp->__VnbaTriggered[0] = 1;
  Vtop___024root___eval_nba(top.rootp);
  return shown;
}

int main(int, char **arguments) {
  long lead = atol(arguments[1]), cycles = atol(arguments[2]);
  Vtop top;
  Root *root = top.rootp;
  top.RESET = RESET_LEVEL;
  top.eval();
  for (long count = 0; count < lead; count++) cycle(top);
  top.RESET = !RESET_LEVEL;
  Vtop___024root___eval_settle(root);

  // Checkpoint n is the state after n * INTERVAL cycles, and the last is the final state.
  long count = (cycles + INTERVAL - 1) / INTERVAL + 1;
  Root *saved = static_cast<Root *>(aligned_alloc(alignof(Root), count * sizeof(Root)));
  std::vector<uint64_t> golden(cycles);
  for (long now = 0; now < cycles; now++) {
    if (now % INTERVAL == 0) memcpy((void *)(saved + now / INTERVAL), root, sizeof(Root));
    golden[now] = cycle(top);
  }
  memcpy((void *)(saved + count - 1), root, sizeof(Root));

  clock_t began = clock();
  long struck, site, word, bit, simulated = 0;
  while (scanf("%ld %ld %ld %ld", &struck, &site, &word, &bit) == 4) {
    long now = struck / INTERVAL * INTERVAL, failed_in = 0, gap = INTERVAL;
    memcpy((void *)root, saved + now / INTERVAL, sizeof(Root));
    simulated -= now;
    for (; now < struck; now++) cycle(top);
    flip(*root, site, word, bit);
    Vtop___024root___eval_settle(root);
    bool healed = false;
    while (!healed && !failed_in && now < cycles) {
      for (long end = std::min(now / INTERVAL * INTERVAL + gap, cycles); now < end && !failed_in;)
        if (cycle(top) != golden[now++]) failed_in = now;
      healed = same(*root, saved[(now + INTERVAL - 1) / INTERVAL]);
      // A fault that has lasted long is compared less often.
      gap = std::max((now - struck) / 8 / INTERVAL, 1L) * INTERVAL;
    }
    simulated += now;
    printf("%d %ld\n", failed_in ? 2 : healed ? 0 : 1, failed_in);
  }
  printf("%ld %ld\n", simulated, (clock() - began) * 1000000 / CLOCKS_PER_SEC);
}
