/* The fault-injection loops, compiled around one design's generated logic.
 *
 * The engine is bit-parallel. A V is a vector of 512 bits, and holds one net's value in 512
 * independent simulations, the lanes; one bitwise operation evaluates a gate in all of them. The
 * vector is that wide on every machine, so a seed gives the same numbers on all of them.
 *
 * Each lane runs two copies of the design on the same inputs: the golden one, and the faulty one,
 * which has an extra input, a line, for each fault (see saboteur.py). Random sources drive the
 * lines. A lane fails when the copies' outputs differ.
 *
 * logic.h, which compiler.py writes, defines:
 *   INPUTS, OUTPUTS, FLOPS, LINES   how many the design has
 *   SCRATCH                         how many vectors of scratch space its logic needs
 *   RESET[flip-flop]                the reset values
 *   REGISTERS[register][3]          see `wrong_state`; a row of width 0 ends the list
 *   good(ARGS), bad(ARGS)           one cycle of the golden and of the faulty logic
 *
 * Python calls the functions named run_*, at the end. Each returns 0, or 1 if memory ran out.
 * Any change in the order in which random numbers are drawn must raise STREAM in program.py.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* ---- Vectors, and the design's logic ---- */

#define LANES 512
#define WORDS (LANES / 64)
typedef uint64_t V __attribute__((vector_size(LANES / 8)));
/* The same bits as signed integers and as doubles. A cast between vectors converts nothing. */
typedef long long Signed __attribute__((vector_size(LANES / 8)));
typedef double Reals __attribute__((vector_size(LANES / 8)));
#define NONE ((V){0})
#define ALL (~NONE)

/* logic.h comes in parts, which must stay apart: compilers are very slow on one huge function.
 * Their arguments are the inputs, the lines, the state, the next state, the outputs and scratch. */
#define PART static __attribute__((noinline))
#define ARGS                                                                             \
  const V *restrict x, const V *restrict strike, const V *restrict q, V *restrict d,     \
      V *restrict y, V *restrict t
#include "logic.h"
#define golden_logic good
#define faulty_logic bad

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) for (int64_t i = 0; i < (n); i++)

/* macOS refuses a size that is no multiple of the alignment, and on ARM a struct of vectors is
 * padded only to 16 bytes. */
static void *allocate_vectors(size_t bytes) {
  return aligned_alloc(sizeof(V), (bytes + sizeof(V) - 1) / sizeof(V) * sizeof(V));
}

/* The word of a vector that holds a lane, and the lane's bit in that word. */
#define WORD(v, lane) (((uint64_t *)&(v))[(lane) / 64])
#define BIT(lane) (1ull << (lane) % 64)
#define HAS_LANE(v, lane) (WORD(v, lane) & BIT(lane))
#define SET_LANE(v, lane) (WORD(v, lane) |= BIT(lane))
#define CLEAR_LANE(v, lane) (WORD(v, lane) &= ~BIT(lane))
#define FLIP_LANE(v, lane) (WORD(v, lane) ^= BIT(lane))

/* A bit for each word that has a lane set; so 0 if no lane is. */
INLINE unsigned any(V v) {
#ifdef __AVX512F__
  unsigned char words = __builtin_ia32_ucmpq512_mask((Signed)v, (Signed)NONE, 4 /* != */, 0xff);
  /* GCC 12 may spill the widened mask by storing one byte, and then read four. This makes it widen
   * an ordinary register instead. */
  __asm__("" : "+r"(words));
  return words;
#else
  return !!v[0] | !!v[1] << 1 | !!v[2] << 2 | !!v[3] << 3 | !!v[4] << 4 | !!v[5] << 5 |
         !!v[6] << 6 | !!v[7] << 7;
#endif
}

/* Loops over the lanes that are set in `mask`, lowest first: over its words that are not 0, and
 * then over their bits. `n &= n - 1` drops the lowest bit. `break` leaves the inner loop alone. */
#define EACH_LANE(lane, mask)                                                            \
  for (unsigned words_ = any(mask), word_;                                               \
       words_ && (word_ = __builtin_ctz(words_), 1); words_ &= words_ - 1)               \
    for (uint64_t bits_ = (mask)[word_], lane;                                           \
         bits_ && (lane = 64 * word_ + __builtin_ctzll(bits_), 1); bits_ &= bits_ - 1)

/* ---- What Python asks for, and the state of a simulation ---- */

#define NEVER INT64_MAX
#define MOST_FAULTS 16 /* that start an episode; also more than any register corrects */
#define GAPS 128       /* the gaps between faults that are drawn at one time */
#define FEW_LINES (LINES <= 16) /* then clearing them all beats listing those that were struck */

enum { PULSE, SET, CLEAR };      /* what a source does to its lines; EFFECTS in stimulus.py */
enum { HEALED, FAILED, HIDDEN }; /* how an episode ends; episodes.py has the same numbers */

/* The arguments and results of a run_* function. compiler.py mirrors it, and checks the size.
 * Sources are sorted by rate, and those of one rate form a class. */
typedef struct {
  int64_t seed;
  int64_t trials;      /* how many trials or episodes to run */
  int64_t horizon;     /* the cycles after which one is cut off */
  int64_t by_state;    /* a register that is beyond correction is a failure too */
  int64_t early;       /* an intermittent fault may appear in a trial's first cycle */
  int64_t count_after; /* unless -1: run through failures, and count those after so many cycles */
  int64_t sweep;       /* unless 0: how many lines to hold, one in each trial */
  int64_t faults;      /* for run_bare: whether to run the faulty copy too */
  int64_t classes;
  int64_t sources;

  /* Independent inputs: each one's probability of being 1, times 2^32. Null if all are 1/2. */
  const int64_t *ones;
  /* Or a Markov source, as a list of draws, those of each state together. Null if there is none. */
  const int64_t *draw_last; /* [draw]: the last 32-bit random number that picks it */
  const int64_t *draw_next; /* [draw]: the first draw of the state that it leads to */
  const int64_t *draw_bits; /* [draw][input]: the input word */

  const int64_t *class_first;   /* [class]: its first source; one more entry ends the last */
  const int64_t *source_first;  /* [source]: where its lines start in `source_lines`; likewise */
  const int64_t *source_lines;
  const int64_t *source_effect; /* [source]: PULSE, SET or CLEAR */
  const double *class_scale;    /* [class]: -1 / log(1 - rate) */

  const int64_t *events; /* [episode][MOST_FAULTS]: the sources that start it, then -1 */
  uint64_t *states;      /* [batch][flip-flop][word]: fault-free states, LANES to a batch */
  int64_t *draws;        /* the Markov source's first draw in each of those states */

  int64_t *results; /* see each run_* function */
  int64_t *lengths; /* in cycles */
  int64_t cycles;   /* out: how many were simulated, over all lanes */
  int64_t injected; /* out: how many faults struck */
} Request;
const int64_t request_size = sizeof(Request);

/* A spare entry keeps an array legal C when the design has none of a thing. */
typedef struct {
  V inputs[INPUTS + 1];
  V strike[LINES + 1];    /* the lines in this cycle */
  V no_strike[LINES + 1]; /* all 0: the golden copy's lines */
  V scratch[SCRATCH + 1];
  V golden[2][FLOPS + 1]; /* the state and the next state, which swap sides in each cycle */
  V faulty[2][FLOPS + 1];
  V fault_free[FLOPS + 1]; /* the state in runs that have only one copy */
  V golden_outputs[OUTPUTS];
  V faulty_outputs[OUTPUTS];
  V present[LINES + 1]; /* the faults that last beyond this cycle */
  V changed[LINES + 1]; /* those that came or went in this cycle, and so cannot again */
  V random[4];          /* the generator's state */
  V spare;              /* random words that are drawn and not yet used */
  int64_t touched[LINES + 1]; /* the lines that were struck in this cycle... */
  int64_t touched_count;
  int64_t draw[LANES]; /* each lane's place in the Markov source */
  int64_t fault_free_draw[LANES];
  int64_t spare_count;
  char is_touched[LINES + 1]; /* ...and whether each line is in that list */
} Simulation;

/* ---- Random numbers ---- */

/* Eight streams of Blackman and Vigna's xoshiro256++. The shifts are theirs. */
INLINE V xoshiro(V *a, V *b, V *c, V *d) {
  V sum = *a + *d;
  V result = (sum << 23 | sum >> 41) + *a;
  V shifted = *b << 17;
  *c ^= *a;
  *d ^= *b;
  *b ^= *c;
  *a ^= *d;
  *c ^= shifted;
  *d = *d << 45 | *d >> 19;
  return result;
}

/* Copying the generator's state lets the compiler keep it in registers through the loop. */
static inline void random_vectors(Simulation *sim, V *into, int64_t count) {
  V a = sim->random[0], b = sim->random[1], c = sim->random[2], d = sim->random[3];
  EACH(i, count) into[i] = xoshiro(&a, &b, &c, &d);
  sim->random[0] = a;
  sim->random[1] = b;
  sim->random[2] = c;
  sim->random[3] = d;
}

static inline V random_vector(Simulation *sim) {
  return xoshiro(sim->random, sim->random + 1, sim->random + 2, sim->random + 3);
}

static inline uint64_t random_word(Simulation *sim) {
  if (!sim->spare_count) {
    sim->spare = random_vector(sim);
    sim->spare_count = WORDS;
  }
  return sim->spare[--sim->spare_count];
}

/* All zeros but for the generator, which Vigna's splitmix64 seeds. Null if memory ran out. */
static Simulation *new_simulation(uint64_t seed) {
  Simulation *sim = allocate_vectors(sizeof *sim);
  if (!sim) return sim;
  memset(sim, 0, sizeof *sim);
  EACH(i, 4 * WORDS) {
    seed += 0x9e3779b97f4a7c15;
    uint64_t z = seed;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    sim->random[i / WORDS][i % WORDS] = z ^ z >> 31;
  }
  return sim;
}

/* ---- When faults strike ----
 *
 * Faults are rare, so no number is drawn for each place where one might strike. A class is one
 * long row of slots, ordered by cycle, then source, then lane. Each slot is hit with the class's
 * rate, so the gaps between hits are geometric, and only those are drawn. */

typedef struct {
  V gaps[GAPS / WORDS];
  uint64_t slot;      /* the next hit, counted from this cycle's first slot */
  uint64_t gaps_left; /* how many of `gaps` are unused */
} Hits;

/* Each gap is 1 + floor(-scale log u), for a uniform u. The logarithm is worked out here, since
 * the C library's takes no vectors and differs between machines.
 *
 * With u = m 2^e, and m within a factor of root 2 of 1, log m is 2 atanh(z) for
 * z = (m - 1) / (m + 1). The series z + z^3/3 + z^5/5 + ... reaches full precision in ten terms. */
static void draw_gaps(Simulation *sim, V *gaps, double scale) {
  /* The bits of three doubles. A double has 12 bits of sign and exponent, the exponent biased by
   * 1023, above 52 bits of fraction. */
  const uint64_t one = 0x3ff0000000000000;
  const uint64_t root_half = 0x3fe6a09e667f3bcd;
  const uint64_t two_to_52 = 0x4330000000000000;
  random_vectors(sim, gaps, GAPS / WORDS);
  EACH(i, GAPS / WORDS) {
    /* A random fraction gives a number in [1, 2), which is moved into (0, 1). */
    Reals u = (Reals)(gaps[i] >> 12 | one) - (1 - 0x1p-53);
    /* This offset makes the exponent step at root 2 instead of at 2. */
    V offset = (V)u + (one - root_half);
    Reals e = (Reals)(offset >> 52 | two_to_52) - (0x1p52 + 1023);
    Reals m = (Reals)((offset << 12 >> 12) + root_half);

    /* The even and the odd terms are summed apart, so that the processor overlaps them. */
    Reals z = (m - 1) / (m + 1);
    Reals z2 = z * z;
    Reals z4 = z2 * z2;
    Reals even = 1 + z4 * (1. / 5 + z4 * (1. / 9 + z4 * (1. / 13 + z4 * (1. / 17))));
    Reals odd = 1. / 3 + z4 * (1. / 7 + z4 * (1. / 11 + z4 * (1. / 15 + z4 * (1. / 19))));
    Reals gap = -scale * (M_LN2 * e + 2 * z * (even + z2 * odd));

    /* Cap the gap at 2^62, so that it fits an integer. No run is that long. */
    V fits = (V)(gap < 0x1p62);
    V whole = (V)__builtin_convertvector((Reals)((V)gap & fits), Signed);
    gaps[i] = whole + 1 + (~fits & 1ull << 62);
  }
}

INLINE uint64_t next_gap(Simulation *sim, V *gaps, uint64_t *gaps_left, double scale) {
  if (__builtin_expect(!*gaps_left, 0)) {
    draw_gaps(sim, gaps, scale);
    *gaps_left = GAPS;
  }
  return ((uint64_t *)gaps)[--*gaps_left];
}

/* ---- One cycle ---- */

/* New inputs. A Markov source moves on, from its places in `draw`, in the lanes of `mask`. */
INLINE void stimulate(Simulation *sim, const Request *request, int64_t *draw, V mask) {
  if (request->draw_last) {
    EACH(i, INPUTS) sim->inputs[i] = NONE;
    EACH_LANE(lane, mask) {
      int64_t at = draw[lane];
      int64_t number = random_word(sim) >> 32;
      while (number > request->draw_last[at]) at++;
      EACH(i, INPUTS) WORD(sim->inputs[i], lane) |= BIT(lane) * request->draw_bits[at * INPUTS + i];
      draw[lane] = request->draw_next[at];
    }
    return;
  }
  if (!request->ones) {
    random_vectors(sim, sim->inputs, INPUTS);
    return;
  }
  /* One fair bit for each binary digit of the probability, last digit first. An OR with it takes
   * a probability p to (1 + p) / 2, and an AND to p / 2: each puts one digit in front. */
  EACH(i, INPUTS) {
    uint64_t ones = request->ones[i];
    V bit = ones >> 32 ? ALL : NONE;
    for (int digit = __builtin_ctzll(ones | 1ull << 32); digit < 32; digit++)
      bit = ones >> digit & 1 ? bit | random_vector(sim) : bit & random_vector(sim);
    sim->inputs[i] = bit;
  }
}

/* The columns of REGISTERS: its first flip-flop, how many it has, and how many it corrects. */
enum { FIRST, WIDTH, RADIUS };

/* The lanes in which a register has more wrong bits than it corrects. */
static V wrong_state(const V *golden, const V *faulty) {
  V wrong = NONE;
  for (int r = 0; REGISTERS[r][WIDTH]; r++) {
    V more_than[MOST_FAULTS]; /* [n]: the lanes with more than n wrong bits so far */
    EACH(n, REGISTERS[r][RADIUS] + 1) more_than[n] = NONE;
    EACH(i, REGISTERS[r][WIDTH]) {
      V differs = golden[REGISTERS[r][FIRST] + i] ^ faulty[REGISTERS[r][FIRST] + i];
      for (int n = REGISTERS[r][RADIUS]; n; n--) more_than[n] |= more_than[n - 1] & differs;
      more_than[0] |= differs;
    }
    wrong |= more_than[REGISTERS[r][RADIUS]];
  }
  return wrong;
}

/* One cycle of both copies, from side `now` of their registers to the other. Returns the lanes
 * that fail. */
INLINE V cycle(Simulation *sim, const Request *request, int now) {
  golden_logic(sim->inputs, sim->no_strike, sim->golden[now], sim->golden[!now],
               sim->golden_outputs, sim->scratch);
  faulty_logic(sim->inputs, sim->strike, sim->faulty[now], sim->faulty[!now],
               sim->faulty_outputs, sim->scratch);
  V wrong = request->by_state ? wrong_state(sim->golden[!now], sim->faulty[!now]) : NONE;
#pragma GCC unroll 8
  EACH(i, OUTPUTS) wrong |= sim->golden_outputs[i] ^ sim->faulty_outputs[i];

  /* The pulses end, and the lasting faults stay. */
  if (FEW_LINES) {
    EACH(line, LINES) sim->strike[line] = sim->present[line];
  }
  EACH(i, sim->touched_count) {
    int64_t line = sim->touched[i];
    sim->strike[line] = sim->present[line];
    sim->changed[line] = NONE;
    sim->is_touched[line] = 0;
  }
  sim->touched_count = 0;
  return wrong;
}

/* Notes a line that must be put back at the end of the cycle. It takes no branch: the line is
 * always written, but the list grows only if the line is new. */
INLINE void touch(Simulation *sim, int64_t line) {
  sim->touched[sim->touched_count] = line;
  sim->touched_count += !sim->is_touched[line];
  sim->is_touched[line] = 1;
}

/* A source fires in a lane. Returns how many faults that makes. */
static inline int64_t fire(Simulation *sim, const Request *request, int64_t source, uint64_t lane) {
  int64_t count = 0;
  int64_t effect = request->source_effect[source];
  for (int64_t at = request->source_first[source]; at < request->source_first[source + 1]; at++) {
    int64_t line = request->source_lines[at];
    if (effect != PULSE) {
      /* Only an absent fault can come, only a present one can go, and neither twice in a cycle. */
      int is_present = HAS_LANE(sim->present[line], lane) != 0;
      if (HAS_LANE(sim->changed[line], lane) || is_present != (effect == CLEAR)) continue;
      FLIP_LANE(sim->present[line], lane);
      SET_LANE(sim->changed[line], lane);
    }
    FLIP_LANE(sim->strike[line], lane);
    touch(sim, line);
    count += effect != CLEAR;
  }
  return count;
}

/* The quick way to strike a class's hits in this cycle's `slots`, if every lane is busy and each
 * source pulses just one of these `lines`. Returns how many there were. */
PART int64_t pulse(Simulation *sim, Hits *hits, uint64_t slots, const int64_t *lines,
                   double scale) {
  uint64_t slot = hits->slot, gaps_left = hits->gaps_left, count = 0;
  for (; slot < slots; slot += next_gap(sim, hits->gaps, &gaps_left, scale), count++) {
    WORD(sim->strike[lines[slot / LANES]], slot % LANES) ^= BIT(slot);
    if (!FEW_LINES) touch(sim, lines[slot / LANES]);
  }
  hits->slot = slot;
  hits->gaps_left = gaps_left;
  return count;
}

PART void draw_first_hits(Simulation *sim, const Request *request, Hits *class_hits) {
  EACH(c, request->classes) {
    Hits *hits = &class_hits[c];
    hits->gaps_left = 0;
    hits->slot = next_gap(sim, hits->gaps, &hits->gaps_left, request->class_scale[c]) - 1;
  }
}

/* Marks in `late` the busy lanes that have reached the horizon by `time`. Returns the time at which
 * the first of the others will. */
static inline int64_t find_late(const Request *request, const V *busy, const int64_t *began,
                                int64_t time, V *late) {
  int64_t deadline = NEVER;
  V lanes = *busy;
  EACH_LANE(lane, lanes) {
    int64_t end = began[lane] + request->horizon;
    if (time >= end)
      SET_LANE(*late, lane);
    else if (end < deadline)
      deadline = end;
  }
  return deadline;
}

/* ---- The entry points ---- */

/* Trials from reset. A lane whose trial has ended takes the next. Every trial that starts is run
 * to its end, so that favours none. With `sweep`, trial n has line n % sweep held throughout.
 *
 * A trial's result is the cycle in which it failed, or 0 if it was cut off; with `count_after`,
 * it is the count. */
int run_trials(Request *request) {
  Simulation *sim = new_simulation(request->seed);
  Hits *class_hits = allocate_vectors((request->classes + 1) * sizeof *class_hits);
  if (!sim || !class_hits) {
    free(sim);
    free(class_hits);
    return 1;
  }

  /* Busy lanes are linked in a ring in the order of their starts, so the one that is next to be
   * cut off is always at hand. HEAD is no lane: it stands between the newest and the oldest. */
  enum { HEAD = LANES };
  int64_t trial[LANES], began[LANES + 1], wrong_cycles[LANES], older[LANES + 1], newer[LANES + 1];
  int64_t started = 0;
  int64_t has_lasting_faults = request->sweep;
  V busy = NONE;
  V idle = ALL; /* the lanes that have just come free */
  older[HEAD] = newer[HEAD] = HEAD;
  began[HEAD] = NEVER;
  EACH(i, request->sources) has_lasting_faults |= request->source_effect[i] != PULSE;
  int only_single_pulses =
      !has_lasting_faults && request->source_first[request->sources] == request->sources;
  draw_first_hits(sim, request, class_hits);

  for (int64_t time = 0;; time++) {
    int now = time & 1;

    /* Reset the idle lanes, and start trials in them. */
    if (any(idle)) {
      EACH(i, FLOPS) {
        V init = RESET[i] ? idle : NONE;
        sim->golden[now][i] = (sim->golden[now][i] & ~idle) | init;
        sim->faulty[now][i] = (sim->faulty[now][i] & ~idle) | init;
      }
      if (has_lasting_faults) {
        EACH(line, LINES) sim->strike[line] = sim->present[line] &= ~idle;
      }
      EACH_LANE(lane, idle) {
        if (started == request->trials) break;
        trial[lane] = started++;
        began[lane] = time;
        wrong_cycles[lane] = sim->draw[lane] = 0;
        older[lane] = older[HEAD];
        newer[lane] = HEAD;
        newer[older[HEAD]] = lane;
        older[HEAD] = lane;
        SET_LANE(busy, lane);
        if (request->sweep) {
          int64_t line = trial[lane] % request->sweep;
          SET_LANE(sim->present[line], lane);
          SET_LANE(sim->strike[line], lane);
        }
      }
      if (newer[HEAD] == HEAD) break; /* no lane is busy */
    }

    /* Strike this cycle's faults. While trials are left to start, every lane is busy. */
    EACH(c, request->classes) {
      Hits *hits = &class_hits[c];
      uint64_t first = request->class_first[c];
      uint64_t slots = (request->class_first[c + 1] - first) * LANES;
      if (hits->slot < slots && only_single_pulses && started < request->trials)
        request->injected +=
            pulse(sim, hits, slots, request->source_lines + first, request->class_scale[c]);
      while (hits->slot < slots) {
        uint64_t lane = hits->slot % LANES;
        uint64_t source = first + hits->slot / LANES;
        int too_early =
            request->source_effect[source] == SET && !request->early && began[lane] == time;
        if (HAS_LANE(busy, lane) && !too_early)
          request->injected += fire(sim, request, source, lane);
        hits->slot += next_gap(sim, hits->gaps, &hits->gaps_left, request->class_scale[c]);
      }
      hits->slot -= slots;
    }

    stimulate(sim, request, sim->draw, busy);
    V wrong = cycle(sim, request, now) & busy;

    /* End the trials that have failed or reached the horizon. */
    idle = NONE;
    if (request->count_after < 0) {
      idle = wrong;
    } else {
      EACH_LANE(lane, wrong) wrong_cycles[lane] += time - began[lane] >= request->count_after;
    }
    for (int64_t lane = newer[HEAD]; time + 1 - request->horizon >= began[lane]; lane = newer[lane])
      SET_LANE(idle, lane);
    EACH_LANE(lane, idle) {
      int64_t age = time + 1 - began[lane];
      request->results[trial[lane]] = request->count_after >= 0 ? wrong_cycles[lane]
                                      : HAS_LANE(wrong, lane)   ? age
                                                                : 0;
      request->cycles += age;
      newer[older[lane]] = newer[lane];
      older[newer[lane]] = older[lane];
    }
    busy &= ~idle;
  }
  free(sim);
  free(class_hits);
  return 0;
}

/* One batch of fault-free `states` moves on, in place, by each lane's cycles in `lengths`. */
int run_fault_free(Request *request) {
  Simulation *sim = new_simulation(request->seed);
  if (!sim) return 1;
  memcpy(sim->fault_free, request->states, FLOPS * sizeof(V));
  V moving = ALL;
  for (int64_t time = 0, next_stop = 0;; time++) {
    if (time == next_stop) {
      next_stop = NEVER;
      EACH(lane, LANES) {
        if (request->lengths[lane] <= time)
          CLEAR_LANE(moving, lane);
        else if (request->lengths[lane] < next_stop)
          next_stop = request->lengths[lane];
      }
      if (next_stop == NEVER) break;
    }
    stimulate(sim, request, request->draws, moving);
    golden_logic(sim->inputs, sim->no_strike, sim->fault_free, sim->golden[0],
                 sim->golden_outputs, sim->scratch);
    /* Only the moving lanes take their next state. */
    EACH(i, FLOPS) sim->fault_free[i] ^= (sim->fault_free[i] ^ sim->golden[0][i]) & moving;
  }
  memcpy(request->states, sim->fault_free, FLOPS * sizeof(V));
  free(sim);
  return 0;
}

/* Fault-free runs from reset. A flip-flop's result is the first power of two of cycles by which it
 * has changed in nine lanes out of ten, or stays 0. Ends when `trials` of them have. */
int run_probe(Request *request) {
  Simulation *sim = new_simulation(request->seed);
  if (!sim) return 1;
  V *has_changed = sim->faulty[0]; /* there is no faulty copy, so its space is free */
  EACH(i, FLOPS) sim->fault_free[i] = RESET[i] ? ALL : NONE;
  for (int64_t time = 1, done = 0; time <= request->horizon && done < request->trials; time++) {
    stimulate(sim, request, sim->fault_free_draw, ALL);
    golden_logic(sim->inputs, sim->no_strike, sim->fault_free, sim->golden[0],
                 sim->golden_outputs, sim->scratch);
    EACH(i, FLOPS) {
      has_changed[i] |= sim->fault_free[i] ^ sim->golden[0][i];
      sim->fault_free[i] = sim->golden[0][i];
    }
    if (time & (time - 1)) continue; /* not a power of two */
    EACH(i, FLOPS) {
      int lanes = 0;
      EACH(word, WORDS) lanes += __builtin_popcountll(has_changed[i][word]);
      if (!request->results[i] && 10 * lanes >= 9 * LANES) {
        request->results[i] = time;
        done++;
      }
    }
  }
  free(sim);
  return 0;
}

/* Put both copies of a lane in an episode's fault-free state, and strike its first faults. Returns
 * the last of their sources. */
static int64_t start_episode(Simulation *sim, Request *request, int now, uint64_t lane,
                             int64_t episode) {
  /* The word that holds the episode's first flip-flop. */
  const uint64_t *from = request->states + episode / LANES * FLOPS * WORDS + episode % LANES / 64;
  EACH(i, FLOPS) {
    uint64_t bit = (from[i * WORDS] >> episode % 64 & 1) << lane % 64;
    WORD(sim->golden[now][i], lane) = (WORD(sim->golden[now][i], lane) & ~BIT(lane)) | bit;
    WORD(sim->faulty[now][i], lane) = (WORD(sim->faulty[now][i], lane) & ~BIT(lane)) | bit;
  }
  sim->draw[lane] = request->draws[episode];
  const int64_t *sources = request->events + episode * MOST_FAULTS;
  int64_t last = 0;
  for (int n = 0; n < MOST_FAULTS && sources[n] >= 0; n++) {
    request->injected += fire(sim, request, sources[n], lane);
    if (sources[n] > last) last = sources[n];
  }
  return last;
}

/* `trials` episodes, each from its own state and first faults, until it fails, heals or is cut off.
 * More faults strike it at their true rates. Its first faults are the first in the sources' order,
 * so in that cycle only later sources can add to them.
 *
 * An episode's result is FAILED, HEALED, or HIDDEN if its state was still wrong at the horizon.
 * Its cycles go to `lengths`. */
int run_episodes(Request *request) {
  Simulation *sim = new_simulation(request->seed);
  Hits *class_hits = allocate_vectors((request->classes + 1) * sizeof *class_hits);
  if (!sim || !class_hits) {
    free(sim);
    free(class_hits);
    return 1;
  }
  draw_first_hits(sim, request, class_hits);
  int64_t episode[LANES], began[LANES], last_source[LANES];
  int64_t started = 0;
  int64_t deadline = NEVER; /* no lane reaches its horizon before this time */
  V busy = NONE;

  for (int64_t time = 0; started < request->trials || any(busy); time++) {
    int now = time & 1;

    /* Start episodes in the idle lanes. */
    V idle = started < request->trials ? ~busy : NONE;
    EACH_LANE(lane, idle) {
      if (started == request->trials) break;
      episode[lane] = started++;
      last_source[lane] = start_episode(sim, request, now, lane, episode[lane]);
      began[lane] = time;
      SET_LANE(busy, lane);
      if (deadline == NEVER) deadline = time + request->horizon;
    }

    /* Strike this cycle's further faults. */
    EACH(c, request->classes) {
      Hits *hits = &class_hits[c];
      uint64_t first = request->class_first[c];
      uint64_t slots = (request->class_first[c + 1] - first) * LANES;
      while (hits->slot < slots) {
        int64_t lane = hits->slot % LANES;
        int64_t source = first + hits->slot / LANES;
        if (HAS_LANE(busy, lane) && (began[lane] < time || source > last_source[lane]))
          request->injected += fire(sim, request, source, lane);
        hits->slot += next_gap(sim, hits->gaps, &hits->gaps_left, request->class_scale[c]);
      }
      hits->slot -= slots;
    }

    stimulate(sim, request, sim->draw, busy);
    V wrong = cycle(sim, request, now) & busy;

    /* End the episodes that have failed, reached the horizon or healed. */
    V differs = NONE, late = NONE;
    EACH(i, FLOPS) differs |= sim->golden[!now][i] ^ sim->faulty[!now][i];
    if (time + 1 >= deadline) deadline = find_late(request, &busy, began, time + 1, &late);
    V ended = wrong | late | (busy & ~differs);
    EACH_LANE(lane, ended) {
      request->results[episode[lane]] = HAS_LANE(wrong, lane)     ? FAILED
                                        : HAS_LANE(differs, lane) ? HIDDEN
                                                                  : HEALED;
      request->cycles += request->lengths[episode[lane]] = time + 1 - began[lane];
    }
    busy &= ~ended;
  }
  free(sim);
  free(class_hits);
  return 0;
}

/* One run on given values, each a byte: [cycle][input] and [cycle][line] in, and out
 * [cycle][the golden outputs, the faulty outputs, the faulty registers]. */
int run_trace(int64_t cycles, const char *inputs, const char *lines, char *out) {
  Simulation *sim = new_simulation(0);
  Request request = {0};
  if (!sim) return 1;
  EACH(i, FLOPS) sim->golden[0][i] = sim->faulty[0][i] = RESET[i] ? ALL : NONE;
  EACH(time, cycles) {
    EACH(i, INPUTS) sim->inputs[i] = *inputs++ ? ALL : NONE;
    EACH(i, LINES) sim->strike[i] = *lines++ ? ALL : NONE;
    cycle(sim, &request, time & 1);
    uint64_t lane = time % LANES; /* all lanes should agree, so each is read in turn */
    EACH(i, OUTPUTS) *out++ = HAS_LANE(sim->golden_outputs[i], lane) != 0;
    EACH(i, OUTPUTS) *out++ = HAS_LANE(sim->faulty_outputs[i], lane) != 0;
    EACH(i, FLOPS) *out++ = HAS_LANE(sim->faulty[time & 1][i], lane) != 0;
  }
  free(sim);
  return 0;
}

/* The speed limit, for benchmarks: one or both copies' logic alone, with no faults or counting. */
int run_bare(Request *request) {
  Simulation *sim = new_simulation(request->seed);
  if (!sim) return 1;
  EACH(time, request->horizon) {
    random_vectors(sim, sim->inputs, INPUTS);
    golden_logic(sim->inputs, sim->no_strike, sim->golden[time & 1], sim->golden[~time & 1],
                 sim->golden_outputs, sim->scratch);
    if (request->faults)
      faulty_logic(sim->inputs, sim->strike, sim->faulty[time & 1], sim->faulty[~time & 1],
                   sim->faulty_outputs, sim->scratch);
  }
  request->cycles = request->horizon * LANES;
  free(sim);
  return 0;
}
