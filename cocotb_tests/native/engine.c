/* The campaign loops around a design's generated logic. Each bit of a V is one lane.
 *
 * logic.h defines INPUTS, OUTPUTS, FLOPS, LINES, SCRATCH, good(), bad(), RESET and REGISTERS.
 * The vector is 512 bits on every machine, so a seed gives the same numbers on all of them.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES 512
#define WORDS (LANES / 64)
typedef uint64_t V __attribute__((vector_size(LANES / 8)));
typedef long long Signed __attribute__((vector_size(LANES / 8)));
typedef double Reals __attribute__((vector_size(LANES / 8)));
#define NONE ((V){0})
#define PART static __attribute__((noinline))
#define ARGS \
  const V *restrict x, const V *restrict strike, const V *restrict q, V *restrict d, V *restrict y, V *restrict t
#include "logic.h"

#define EACH(i, n) for (int64_t i = 0; i < (n); i++)
#define EACH_LANE(lane, mask) \
  for (unsigned words_ = any(mask), w_; words_ && (w_ = __builtin_ctz(words_), 1); words_ &= words_ - 1) \
    for (uint64_t m_ = (mask)[w_], lane; m_ && (lane = 64 * w_ + __builtin_ctzll(m_), 1); m_ &= m_ - 1)
#define INLINE static inline __attribute__((always_inline))
#define WORD(v, lane) (((uint64_t *)&(v))[(lane) / 64])
#define BIT(lane) (1ull << (lane) % 64)
#define NEVER INT64_MAX
#define MOST_FAULTS 16
#define STEPS 128
#define FEW_LINES (LINES <= 16) /* then clearing them all beats listing those that were struck */

enum { PULSE, SET, CLEAR };
enum { HEALED, FAILED, HIDDEN };

/* Mirrored in compiler.py, which checks the size. Sources are sorted by rate, and equal ones form a class. */
typedef struct {
  int64_t seed, trials, horizon, by_state, early, count_after, sweep, faults, classes, sources;
  const int64_t *ones;         /* each input's chance of being 1, times 2^32; null if all are fair */
  const int64_t *draw_last;    /* a Markov source, as in testbench.v; null for independent bits */
  const int64_t *draw_next, *draw_bits;
  const int64_t *class_first, *source_first, *source_lines, *source_effect;
  const double *class_scale;   /* -1 / log(1 - rate) */
  const int64_t *events;       /* [episode][MOST_FAULTS]: the sources that start it, then -1 */
  uint64_t *states;            /* [batch][flip-flop][word]: fault-free states, 512 to a batch */
  int64_t *draws;              /* the Markov source's place in each of those */
  int64_t *results, *lengths;
  int64_t cycles, injected;
} Job;
const int64_t job_size = sizeof(Job);

typedef struct {
  V x[INPUTS + 1], strike[LINES + 1], calm[LINES + 1], t[SCRATCH + 1];
  V good[2][FLOPS + 1], bad[2][FLOPS + 1], pool[FLOPS + 1], want[OUTPUTS], seen[OUTPUTS];
  V present[LINES + 1], changed[LINES + 1], random[4], spare;
  int64_t touched[LINES + 1], touches, draw[LANES], pool_draw[LANES], spares;
  char dirty[LINES + 1];
} Lanes;

/* A bit for each word that has a lane set. */
INLINE unsigned any(V v) {
#ifdef __AVX512F__
  return __builtin_ia32_ucmpq512_mask((Signed)v, (Signed)NONE, 4 /* not equal */, 0xff);
#else
  return !!v[0] | !!v[1] << 1 | !!v[2] << 2 | !!v[3] << 3 | !!v[4] << 4 | !!v[5] << 5 | !!v[6] << 6 | !!v[7] << 7;
#endif
}

/* Eight streams of Blackman and Vigna's xoshiro256++. */
INLINE V xoshiro(V *a, V *b, V *c, V *d) {
  V sum = *a + *d, result = (sum << 23 | sum >> 41) + *a, shifted = *b << 17;
  *c ^= *a, *d ^= *b, *b ^= *c, *a ^= *d;
  *c ^= shifted, *d = *d << 45 | *d >> 19;
  return result;
}

static inline void random_vectors(Lanes *s, V *into, int64_t count) {
  V a = s->random[0], b = s->random[1], c = s->random[2], d = s->random[3];
  EACH(i, count) into[i] = xoshiro(&a, &b, &c, &d);
  s->random[0] = a, s->random[1] = b, s->random[2] = c, s->random[3] = d;
}

static inline V random_vector(Lanes *s) { return xoshiro(s->random, s->random + 1, s->random + 2, s->random + 3); }

static inline uint64_t random_word(Lanes *s) {
  if (!s->spares) s->spare = random_vector(s), s->spares = WORDS;
  return s->spare[--s->spares];
}

static inline double uniform(Lanes *s) { return ((random_word(s) >> 12) + 0.5) * 0x1p-52; }

/* A class is one long row of (cycle, source, lane) slots, with geometric steps between its hits. */
typedef struct {
  V steps[STEPS / WORDS];
  uint64_t slot, left; /* the next hit, counted from this cycle's first slot; and the unused steps */
} Hits;

/* Each step is 1 + floor(-scale log u). With u = m 2^e, and m within a factor of root 2 of 1,
 * log m is 2 atanh((m - 1) / (m + 1)), whose series reaches full precision in ten terms. */
static void draw_steps(Lanes *s, V *steps, double scale) {
  const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd, two_to_52 = 0x4330000000000000;
  random_vectors(s, steps, STEPS / WORDS);
  EACH(i, STEPS / WORDS) {
    V u = (V)((Reals)(steps[i] >> 12 | one) - (1 - 0x1p-53)) + (one - root_half);
    Reals e = (Reals)(u >> 52 | two_to_52) - (0x1p52 + 1023), m = (Reals)((u << 12 >> 12) + root_half);
    Reals z = (m - 1) / (m + 1), w = z * z, ww = w * w;
    Reals even = 1 + ww * (1. / 5 + ww * (1. / 9 + ww * (1. / 13 + ww * (1. / 17))));
    Reals odd = 1. / 3 + ww * (1. / 7 + ww * (1. / 11 + ww * (1. / 15 + ww * (1. / 19))));
    Reals gap = -scale * (M_LN2 * e + 2 * z * (even + w * odd));
    V fits = (V)(gap < 0x1p62); /* no run is that long */
    steps[i] = (V)__builtin_convertvector((Reals)((V)gap & fits), Signed) + 1 + (~fits & 1ull << 62);
  }
}

INLINE uint64_t step(Lanes *s, V *steps, uint64_t *left, double scale) {
  if (__builtin_expect(!*left, 0)) draw_steps(s, steps, scale), *left = STEPS;
  return ((uint64_t *)steps)[--*left];
}

static Lanes *begin(uint64_t seed) {
  Lanes *s = aligned_alloc(sizeof(V), sizeof *s);
  if (!s) return s;
  memset(s, 0, sizeof *s);
  EACH(i, 4 * WORDS) { /* splitmix64 */
    uint64_t z = seed += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9, z = (z ^ z >> 27) * 0x94d049bb133111eb;
    s->random[i / WORDS][i % WORDS] = z ^ z >> 31;
  }
  return s;
}

/* New inputs. A Markov source moves on, from its states in `draw`, in the lanes of `mask`. */
INLINE void stimulate(Lanes *s, const Job *job, int64_t *draw, V mask) {
  if (job->draw_last) {
    EACH(i, INPUTS) s->x[i] = NONE;
    EACH_LANE(lane, mask) {
      int64_t at = draw[lane], number = random_word(s) >> 32;
      while (number > job->draw_last[at]) at++;
      EACH(i, INPUTS) WORD(s->x[i], lane) |= BIT(lane) * job->draw_bits[at * INPUTS + i];
      draw[lane] = job->draw_next[at];
    }
    return;
  }
  if (!job->ones) return random_vectors(s, s->x, INPUTS);
  EACH(i, INPUTS) { /* one random bit for each binary digit of the chance, last digit first */
    uint64_t ones = job->ones[i];
    V bit = ones >> 32 ? ~NONE : NONE;
    for (int digit = __builtin_ctzll(ones | 1ull << 32); digit < 32; digit++)
      bit = ones >> digit & 1 ? bit | random_vector(s) : bit & random_vector(s);
    s->x[i] = bit;
  }
}

/* The lanes in which a register has more wrong bits than it corrects. */
static V wrong_state(const V *ours, const V *theirs) {
  V wrong = NONE;
  for (int r = 0; REGISTERS[r][1]; r++) { /* {first, width, radius} */
    V over[MOST_FAULTS];
    EACH(n, REGISTERS[r][2] + 1) over[n] = NONE;
    EACH(i, REGISTERS[r][1]) {
      V differs = ours[REGISTERS[r][0] + i] ^ theirs[REGISTERS[r][0] + i];
      for (int n = REGISTERS[r][2]; n; n--) over[n] |= over[n - 1] & differs;
      over[0] |= differs;
    }
    wrong |= over[REGISTERS[r][2]];
  }
  return wrong;
}

/* One cycle of both copies, from side `now` of their registers to the other. Returns the lanes
 * that fail. */
INLINE V cycle(Lanes *s, const Job *job, int now) {
  good(s->x, s->calm, s->good[now], s->good[!now], s->want, s->t);
  bad(s->x, s->strike, s->bad[now], s->bad[!now], s->seen, s->t);
  V wrong = job->by_state ? wrong_state(s->good[!now], s->bad[!now]) : NONE;
#pragma GCC unroll 8
  EACH(i, OUTPUTS) wrong |= s->want[i] ^ s->seen[i];
  if (FEW_LINES) EACH(line, LINES) s->strike[line] = s->present[line];
  EACH(i, s->touches) {
    int64_t line = s->touched[i];
    s->strike[line] = s->present[line], s->changed[line] = NONE, s->dirty[line] = 0;
  }
  s->touches = 0;
  return wrong;
}

INLINE void touch(Lanes *s, int64_t line) {
  s->touched[s->touches] = line, s->touches += !s->dirty[line], s->dirty[line] = 1;
}

/* A source fires in a lane. Returns how many faults that makes. */
static inline int64_t fire(Lanes *s, const Job *job, int64_t source, uint64_t lane) {
  int64_t count = 0, effect = job->source_effect[source];
  for (int64_t at = job->source_first[source]; at < job->source_first[source + 1]; at++) {
    int64_t line = job->source_lines[at];
    if (effect != PULSE) {
      int there = (WORD(s->present[line], lane) & BIT(lane)) != 0;
      if (WORD(s->changed[line], lane) & BIT(lane) || there != (effect == CLEAR)) continue;
      WORD(s->present[line], lane) ^= BIT(lane), WORD(s->changed[line], lane) |= BIT(lane);
    }
    WORD(s->strike[line], lane) ^= BIT(lane);
    touch(s, line);
    count += effect != CLEAR;
  }
  return count;
}

/* A class's hits in this cycle, if each of its sources pulses one of these `lines`. */
PART int64_t pulse(Lanes *s, Hits *hits, uint64_t slots, const int64_t *lines, double scale) {
  uint64_t slot = hits->slot, left = hits->left, count = 0;
  for (; slot < slots; slot += step(s, hits->steps, &left, scale), count++) {
    WORD(s->strike[lines[slot / LANES]], slot % LANES) ^= BIT(slot);
    if (!FEW_LINES) touch(s, lines[slot / LANES]);
  }
  hits->slot = slot, hits->left = left;
  return count;
}

/* Trials from reset. Every trial that starts is run to its end, so refilling a lane favours none.
 * With `sweep`, trial n has line n % sweep held from its first cycle. */
int run_trials(Job *job) {
  Lanes *s = begin(job->seed);
  Hits *hits = aligned_alloc(sizeof(V), (job->classes + 1) * sizeof *hits);
  if (!s || !hits) return free(s), free(hits), 1;
  /* Busy lanes are linked in the order of their starts, so the oldest is always at hand. */
  int64_t trial[LANES], began[LANES + 1], wrong_cycles[LANES], older[LANES + 1], newer[LANES + 1];
  int64_t started = 0, lasting = job->sweep;
  V busy = NONE, idle = ~NONE;
  older[LANES] = newer[LANES] = LANES, began[LANES] = NEVER;
  EACH(i, job->sources) lasting |= job->source_effect[i] != PULSE;
  int plain = !lasting && job->source_first[job->sources] == job->sources; /* each pulses one line */
  EACH(c, job->classes) hits[c].left = 0, hits[c].slot = step(s, hits[c].steps, &hits[c].left, job->class_scale[c]) - 1;

  for (int64_t time = 0;; time++) {
    int now = time & 1;
    if (any(idle)) {
      EACH(i, FLOPS) {
        V init = RESET[i] ? idle : NONE;
        s->good[now][i] = (s->good[now][i] & ~idle) | init, s->bad[now][i] = (s->bad[now][i] & ~idle) | init;
      }
      if (lasting) EACH(line, LINES) s->strike[line] = s->present[line] &= ~idle;
      EACH_LANE(lane, idle) {
        if (started == job->trials) break;
        trial[lane] = started++, began[lane] = time, wrong_cycles[lane] = s->draw[lane] = 0;
        older[lane] = older[LANES], newer[lane] = LANES, newer[older[LANES]] = lane, older[LANES] = lane;
        WORD(busy, lane) |= BIT(lane);
        if (job->sweep) {
          int64_t line = trial[lane] % job->sweep;
          WORD(s->present[line], lane) |= BIT(lane), WORD(s->strike[line], lane) |= BIT(lane);
        }
      }
      if (newer[LANES] == LANES) break;
    }

    EACH(c, job->classes) {
      Hits *h = &hits[c];
      uint64_t first = job->class_first[c], slots = (job->class_first[c + 1] - first) * LANES;
      if (h->slot < slots && plain && started < job->trials) /* so every lane is busy */
        job->injected += pulse(s, h, slots, job->source_lines + first, job->class_scale[c]);
      for (; h->slot < slots; h->slot += step(s, h->steps, &h->left, job->class_scale[c])) {
        uint64_t lane = h->slot % LANES, source = first + h->slot / LANES;
        int too_early = job->source_effect[source] == SET && !job->early && began[lane] == time;
        if (WORD(busy, lane) & BIT(lane) && !too_early) job->injected += fire(s, job, source, lane);
      }
      h->slot -= slots;
    }
    stimulate(s, job, s->draw, busy);
    V wrong = cycle(s, job, now) & busy;

    idle = NONE;
    if (job->count_after < 0) idle = wrong;
    else EACH_LANE(lane, wrong) wrong_cycles[lane] += time - began[lane] >= job->count_after;
    for (int64_t lane = newer[LANES]; time + 1 - job->horizon >= began[lane]; lane = newer[lane])
      WORD(idle, lane) |= BIT(lane);
    EACH_LANE(lane, idle) {
      int64_t age = time + 1 - began[lane];
      job->results[trial[lane]] = job->count_after >= 0 ? wrong_cycles[lane] : WORD(wrong, lane) & BIT(lane) ? age : 0;
      job->cycles += age;
      newer[older[lane]] = newer[lane], older[newer[lane]] = older[lane];
    }
    busy &= ~idle;
  }
  return free(s), free(hits), 0;
}

/* One batch of fault-free `states` moves on, in place, by each lane's number of cycles in `lengths`. */
int run_fault_free(Job *job) {
  Lanes *s = begin(job->seed);
  if (!s) return 1;
  memcpy(s->pool, job->states, FLOPS * sizeof(V));
  V moving = ~NONE;
  for (int64_t time = 0, next_stop = 0;; time++) {
    if (time == next_stop) {
      next_stop = NEVER;
      EACH(lane, LANES) {
        if (job->lengths[lane] <= time) WORD(moving, lane) &= ~BIT(lane);
        else if (job->lengths[lane] < next_stop) next_stop = job->lengths[lane];
      }
      if (next_stop == NEVER) break;
    }
    stimulate(s, job, job->draws, moving);
    good(s->x, s->calm, s->pool, s->good[0], s->want, s->t);
    EACH(i, FLOPS) s->pool[i] ^= (s->pool[i] ^ s->good[0][i]) & moving;
  }
  memcpy(job->states, s->pool, FLOPS * sizeof(V));
  return free(s), 0;
}

/* Fault-free runs from reset. A flip-flop's result is the first power of two of cycles by which it
 * has changed in nine lanes out of ten, or stays 0. Ends when `trials` of them have. */
int run_probe(Job *job) {
  Lanes *s = begin(job->seed);
  if (!s) return 1;
  V *changed = s->bad[0];
  EACH(i, FLOPS) s->pool[i] = RESET[i] ? ~NONE : NONE;
  for (int64_t time = 1, found = 0; time <= job->horizon && found < job->trials; time++) {
    stimulate(s, job, s->pool_draw, ~NONE);
    good(s->x, s->calm, s->pool, s->good[0], s->want, s->t);
    EACH(i, FLOPS) changed[i] |= s->pool[i] ^ s->good[0][i], s->pool[i] = s->good[0][i];
    if (!(time & (time - 1))) EACH(i, FLOPS) {
      int lanes = 0;
      EACH(w, WORDS) lanes += __builtin_popcountll(changed[i][w]);
      if (!job->results[i] && 10 * lanes >= 9 * LANES) job->results[i] = time, found++;
    }
  }
  return free(s), 0;
}

/* Put both copies of a lane in an episode's fault-free state, and strike its first faults. Returns
 * the last of their sources. */
static int64_t start_episode(Lanes *s, Job *job, int now, uint64_t lane, int64_t episode) {
  const uint64_t *from = job->states + episode / LANES * FLOPS * WORDS + episode % LANES / 64;
  EACH(i, FLOPS) {
    uint64_t bit = (from[i * WORDS] >> episode % 64 & 1) << lane % 64;
    WORD(s->good[now][i], lane) = (WORD(s->good[now][i], lane) & ~BIT(lane)) | bit;
    WORD(s->bad[now][i], lane) = (WORD(s->bad[now][i], lane) & ~BIT(lane)) | bit;
  }
  s->draw[lane] = job->draws[episode];
  const int64_t *sources = job->events + episode * MOST_FAULTS;
  int64_t last = 0;
  for (int n = 0; n < MOST_FAULTS && sources[n] >= 0; n++) {
    job->injected += fire(s, job, sources[n], lane);
    if (sources[n] > last) last = sources[n];
  }
  return last;
}

/* `trials` episodes, each from its own state and first faults, until it fails, heals or is cut off.
 * More faults strike it at their true rates. Its first faults are the first in the sources' order,
 * so in that cycle only later sources can add to them. */
int run_episodes(Job *job) {
  Lanes *s = begin(job->seed);
  Hits *hits = aligned_alloc(sizeof(V), (job->classes + 1) * sizeof *hits);
  if (!s || !hits) return free(s), free(hits), 1;
  EACH(c, job->classes) hits[c].left = 0, hits[c].slot = step(s, hits[c].steps, &hits[c].left, job->class_scale[c]) - 1;
  int64_t episode[LANES], began[LANES], last_drawn[LANES], started = 0, deadline = NEVER;
  V busy = NONE;

  for (int64_t time = 0; started < job->trials || any(busy); time++) {
    int now = time & 1;
    V idle = started < job->trials ? ~busy : NONE;
    EACH_LANE(lane, idle) {
      if (started == job->trials) break;
      last_drawn[lane] = start_episode(s, job, now, lane, episode[lane] = started++);
      began[lane] = time, WORD(busy, lane) |= BIT(lane);
      if (deadline == NEVER) deadline = time + job->horizon;
    }
    EACH(c, job->classes) {
      Hits *h = &hits[c];
      uint64_t first = job->class_first[c], slots = (job->class_first[c + 1] - first) * LANES;
      for (; h->slot < slots; h->slot += step(s, h->steps, &h->left, job->class_scale[c])) {
        int64_t lane = h->slot % LANES, source = first + h->slot / LANES;
        if (WORD(busy, lane) & BIT(lane) && (began[lane] < time || source > last_drawn[lane]))
          job->injected += fire(s, job, source, lane);
      }
      h->slot -= slots;
    }

    stimulate(s, job, s->draw, busy);
    V wrong = cycle(s, job, now) & busy, differs = NONE, late = NONE;
    EACH(i, FLOPS) differs |= s->good[!now][i] ^ s->bad[!now][i];
    if (time + 1 >= deadline) {
      deadline = NEVER;
      EACH_LANE(lane, busy) {
        int64_t end = began[lane] + job->horizon;
        if (time + 1 >= end) WORD(late, lane) |= BIT(lane);
        else if (end < deadline) deadline = end;
      }
    }
    V ended = wrong | late | (busy & ~differs);
    EACH_LANE(lane, ended) {
      job->results[episode[lane]] = WORD(wrong, lane) & BIT(lane) ? FAILED : WORD(differs, lane) & BIT(lane) ? HIDDEN : HEALED;
      job->cycles += job->lengths[episode[lane]] = time + 1 - began[lane];
    }
    busy &= ~ended;
  }
  return free(s), free(hits), 0;
}

/* One run on given values, each a byte: [cycle][input] and [cycle][line] in, and out
 * [cycle][the good outputs, the faulty outputs, the faulty registers]. */
int run_trace(int64_t cycles, const char *inputs, const char *lines, char *out) {
  Lanes *s = begin(0);
  Job job = {0};
  if (!s) return 1;
  EACH(i, FLOPS) s->good[0][i] = s->bad[0][i] = RESET[i] ? ~NONE : NONE;
  EACH(time, cycles) {
    EACH(i, INPUTS) s->x[i] = *inputs++ ? ~NONE : NONE;
    EACH(i, LINES) s->strike[i] = *lines++ ? ~NONE : NONE;
    cycle(s, &job, time & 1);
    uint64_t lane = time % LANES;
    EACH(i, OUTPUTS) *out++ = (WORD(s->want[i], lane) & BIT(lane)) != 0;
    EACH(i, OUTPUTS) *out++ = (WORD(s->seen[i], lane) & BIT(lane)) != 0;
    EACH(i, FLOPS) *out++ = (WORD(s->bad[time & 1][i], lane) & BIT(lane)) != 0;
  }
  return free(s), 0;
}

/* The speed limit: one or both copies' logic alone, with no faults and no books kept. */
int run_bare(Job *job) {
  Lanes *s = begin(job->seed);
  if (!s) return 1;
  EACH(time, job->horizon) {
    random_vectors(s, s->x, INPUTS);
    good(s->x, s->calm, s->good[time & 1], s->good[~time & 1], s->want, s->t);
    if (job->faults) bad(s->x, s->strike, s->bad[time & 1], s->bad[~time & 1], s->seen, s->t);
  }
  job->cycles = job->horizon * LANES;
  return free(s), 0;
}
