// An upset campaign on a Verilated twin. Arguments: the rate, and the seconds to run for.
// Prints the cycles, the trials and the seconds.
#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "Vtop.h"

static uint64_t seed = 1;

static uint64_t random_word() {
  uint64_t z = seed += 0x9e3779b97f4a7c15;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9, z = (z ^ z >> 27) * 0x94d049bb133111eb;
  return z ^ z >> 31;
}

int main(int, char **argv) {
  const double quiet = std::log1p(-std::atof(argv[1])), limit = std::atof(argv[2]);
  auto next_gap = [&] { return int64_t(std::log(((random_word() >> 12) + 0.5) * 0x1p-52) / quiet); };
  const auto began = std::chrono::steady_clock::now();
  Vtop top;
  auto *strike = reinterpret_cast<uint8_t *>(&top.strike);
  int64_t cycles = 0, trials = 0, gap = next_gap();
  double seconds = 0;
  for (bool struck = true; seconds < limit; trials++) {
    top.rst = 1;
    do {
      uint64_t inputs[sizeof top.x / 8];
      for (auto &word : inputs) word = random_word();
      std::memcpy(&top.x, inputs, sizeof inputs);
      if (struck) std::memset(strike, 0, sizeof top.strike), struck = false;
      for (; gap < LINES; gap += 1 + next_gap()) strike[gap / 8] |= 1 << gap % 8, struck = true;
      gap -= LINES;
      top.clk = 0, top.eval();
      top.clk = 1, top.eval();
      top.rst = 0, cycles++;
    } while (!top.wrong);
    seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  }
  std::printf("%ld %ld %f\n", cycles, trials, seconds);
}
