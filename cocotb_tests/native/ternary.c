/* Fault-free runs of any design in three-valued logic. The design is data, so this file is
 * compiled only once.
 *
 * The logic is AND nodes over literals: 2n is node n, and 2n + 1 is its inverse. The nodes are the
 * constant 0, the inputs, the flip-flops, then the ANDs. A literal's word has a bit set for each
 * lane in which it is known to be 1, so a node is unknown where neither of its literals is.
 */
#include <stdint.h>
#include <string.h>

#define WORDS 8 /* 512 lanes */
#define EACH(i, n) for (int64_t i = 0; i < (n); i++)

typedef struct {
  int64_t inputs, flops, ands;
  const int32_t *operands; /* two literals for each AND */
  const int32_t *loads;    /* the literal that each flip-flop loads */
} Logic;

static inline __attribute__((always_inline)) void clock_once(
    const Logic *logic, uint64_t *restrict known, uint64_t *restrict next, const int words) {
  uint64_t *state = known + 2 * (1 + logic->inputs) * words;
  uint64_t *node = state + 2 * logic->flops * words;
  EACH(i, logic->ands) {
    int64_t a = logic->operands[2 * i], b = logic->operands[2 * i + 1];
    uint64_t one[WORDS], zero[WORDS];
    EACH(w, words) one[w] = known[a * words + w] & known[b * words + w];
    EACH(w, words) zero[w] = known[(a ^ 1) * words + w] | known[(b ^ 1) * words + w];
    EACH(w, words) node[w] = one[w], node[words + w] = zero[w];
    node += 2 * words;
  }
  EACH(i, logic->flops) EACH(w, words) {
    next[2 * i * words + w] = known[logic->loads[i] * words + w];
    next[(2 * i + 1) * words + w] = known[(logic->loads[i] ^ 1) * words + w];
  }
  memcpy(state, next, 2 * logic->flops * words * sizeof *next);
}

/* Run 512 lanes on `stimulus`, which is [cycle][input][word]. */
void run_lanes(const Logic *logic, uint64_t *known, uint64_t *next, const uint64_t *stimulus, int64_t cycles) {
  EACH(time, cycles) {
    EACH(i, logic->inputs) EACH(w, WORDS) {
      known[2 * (1 + i) * WORDS + w] = *stimulus;
      known[(2 * (1 + i) + 1) * WORDS + w] = ~*stimulus++;
    }
    clock_once(logic, known, next, WORDS);
  }
}

/* Run one word of a design that reads no input, until its state equals `goal`, if there is one.
 * Returns the cycles that this took, or 0 if `cycles` were not enough. */
int64_t run_until(const Logic *logic, uint64_t *known, uint64_t *next, const uint64_t *goal, int64_t cycles) {
  for (int64_t time = 1; time <= cycles; time++) {
    clock_once(logic, known, next, 1);
    if (goal && !memcmp(next, goal, 2 * logic->flops * sizeof *next)) return time;
  }
  return 0;
}
