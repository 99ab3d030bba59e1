/* Follows the chain of every code word in a memory through the accesses of fault-free runs.
 *
 * A word's distribution is brought up to date only when it is used, by powers of the chain's
 * matrix. No probability is found by subtraction. word_chains.py mirrors the structs.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define STATES 10 /* the most that a chain has; state 0 is the word with no wrong bit */
#define DIGITS 4  /* of a number of cycles, in this base: */
#define BASE 64
#define LOST 40.0 /* the exposure at which a run has failed, to the precision of a double */
#define EACH(i, n) for (int64_t i = 0; i < (n); i++)

typedef struct {
  int64_t states;
  int64_t copies;           /* how many code words of the lane have this chain */
  int64_t harmful[STATES];  /* a read gives wrong data */
  int64_t scrubbed[STATES]; /* the state that a scrubber writes on reading this one, or -1 */
  double powers[DIGITS][BASE][STATES][STATES];
} Chain;

typedef struct {
  int64_t runs, cycles, columns;
  int64_t depth, first, lanes, reads, writes;
  int64_t delay;    /* the cycles that a write waits before it lands */
  int64_t interval; /* the scrubber's ticks from word to word, or 0 if there is none */
  int64_t borrowed_read, borrowed_write; /* the ports whose idle cycles it takes, or -1 */

  /* [run][cycle][column]: the scrubber's tick; each read's address, above a bit that is 1 if it
   * acts; and each write's address and then its enables, a bit for each lane. */
  const int64_t *accesses;
  const int64_t *latency;     /* [read]: the cycles until its data show */
  const int64_t *transparent; /* [read]: a bit for each write whose new data it gives */
  const Chain *chains;        /* [lane] */

  double *exposure; /* [run][cycle]: gains minus the logarithm of that cycle's reliability */
  int64_t oldest;   /* out: the most cycles since its last repair at which a word was read */
} Request;

typedef struct {
  double p[STATES]; /* given that no read of it has failed yet */
  int64_t as_of, repaired;
} Word;

static void advance(Word *word, const Chain *chain, int64_t now) {
  int64_t cycles = now - word->as_of;
  if (cycles <= 0) return;
  word->as_of = now;
  for (int digit = 0; cycles; digit++, cycles /= BASE) {
    if (cycles % BASE == 0) continue;
    double next[STATES] = {0};
    EACH(from, chain->states) {
      const double *row = chain->powers[digit][cycles % BASE][from];
      if (word->p[from]) EACH(to, STATES) next[to] += word->p[from] * row[to];
    }
    memcpy(word->p, next, sizeof next);
  }
}

/* Returns the exposure, and leaves the word as it is if the data were right. */
static double read_word(Word *word, const Chain *chain) {
  double wrong = 0, right = 0;
  EACH(state, chain->states) *(chain->harmful[state] ? &wrong : &right) += word->p[state];
  if (!right) return LOST;
  EACH(state, chain->states) word->p[state] = chain->harmful[state] ? 0 : word->p[state] / right;
  return chain->copies * log1p(wrong / right);
}

/* What the scrubber writes depends on what it has `seen`, some cycles before. Bayes' rule splits
 * each present state among those that it may have come from. */
static void write_back(Word *word, const Word *seen, const Chain *chain) {
  int64_t cycles = word->as_of - seen->as_of;
  const double(*since)[STATES] = chain->powers[0][cycles < BASE ? cycles : BASE - 1];
  /* A lane is written whole, so a right code word is too if another in its lane was wrong. */
  double wrong = 0, next[STATES] = {0};
  EACH(state, chain->states) wrong += state ? seen->p[state] : 0;
  double spared = pow(seen->p[0] / (seen->p[0] + wrong), chain->copies - 1);
  double along = chain->copies > 1 ? -expm1(-(chain->copies - 1) * log1p(wrong / seen->p[0])) : 0;
  EACH(now, chain->states) {
    double total = 0;
    EACH(then, chain->states) total += seen->p[then] * since[then][now];
    if (!total) {
      next[now] += word->p[now];
      continue;
    }
    EACH(then, chain->states) {
      int64_t target = chain->scrubbed[then] < 0 ? now : chain->scrubbed[then];
      double share = word->p[now] * (seen->p[then] * since[then][now] / total);
      next[target] += then ? share : share * spared;
      next[0] += then ? 0 : share * along;
    }
  }
  memcpy(word->p, next, sizeof next);
}

static void follow_run(Request *request, const int64_t *accesses, double *exposure, Word *words,
                       Word *seen) {
  const int64_t lanes = request->lanes;
  const Chain *chains = request->chains;
  EACH(i, request->depth * lanes) words[i] = (Word){.p = {1}};
  /* The scrubber: its word, the ticks until it is due, and the lanes that it read at the last. */
  int64_t position = 0, wait = 0, was_writing = 0;
  uint64_t fetched = 0, current = 0;
  double total = 0;

  for (int64_t now = 0; now < request->cycles && total < LOST; now++) {
    const int64_t *reads = accesses + now * request->columns + 1;
    const int64_t *writes = reads + request->reads;

    EACH(port, request->reads) {
      uint64_t address = (reads[port] >> 1) - request->first, fresh = 0;
      if (!(reads[port] & 1) || address >= request->depth) continue;
      EACH(other, request->writes) {
        if (request->transparent[port] >> other & 1 && writes[2 * other] == reads[port] >> 1)
          fresh |= writes[2 * other + 1];
      }
      EACH(lane, lanes) {
        if (fresh >> lane & 1) continue;
        Word *word = &words[address * lanes + lane];
        advance(word, &chains[lane], now);
        double added = read_word(word, &chains[lane]);
        int64_t shows = now + request->latency[port];
        if (shows < request->cycles) exposure[shows] += added;
        total += added;
        if (now - word->repaired > request->oldest) request->oldest = now - word->repaired;
      }
    }

    if (request->interval && reads[-1]) {
      int is_reading = request->borrowed_read >= 0 && reads[request->borrowed_read] & 1;
      int is_writing = request->borrowed_write >= 0 && writes[2 * request->borrowed_write + 1];
      Word *word = &words[position * lanes];
      /* A write that waits takes the array's port a tick after it is asked for. */
      if (fetched && !(request->delay ? was_writing : is_writing)) {
        EACH(lane, lanes) {
          if (!(current >> lane & 1)) continue;
          advance(&word[lane], &chains[lane], now);
          write_back(&word[lane], &seen[lane], &chains[lane]);
          word[lane].repaired = now;
        }
        position = (position + 1) % request->depth;
        wait = request->interval - 1;
      }
      fetched = !wait && !is_reading;
      current = fetched ? ~0ull : 0;
      EACH(lane, fetched ? lanes : 0) {
        advance(&word[lane], &chains[lane], now);
        seen[lane] = word[lane];
      }
      wait -= wait > 0;
      was_writing = is_writing;
    }

    EACH(port, request->writes) {
      uint64_t address = writes[2 * port] - request->first, enables = writes[2 * port + 1];
      if (!enables || address >= request->depth) continue;
      if (address == position) current &= ~enables;
      EACH(lane, lanes) {
        if (enables >> lane & 1)
          words[address * lanes + lane] = (Word){{1}, now + request->delay, now};
      }
    }
  }
}

/* Returns 0, or 1 if memory ran out. */
int follow(Request *request) {
  Word *words = malloc((request->depth + 1) * request->lanes * sizeof *words);
  if (!words) return 1;
  EACH(run, request->runs) {
    follow_run(request, request->accesses + run * request->cycles * request->columns,
               request->exposure + run * request->cycles, words,
               words + request->depth * request->lanes);
  }
  free(words);
  return 0;
}
