/* The loops for a design round arrays of words. This text is compiled after engine.c's.
 *
 * Logic is bit-parallel, but each lane has its own address, so each has arrays of its own, stored
 * word by word. A port's vectors are transposed into one number for each lane, and back.
 *
 * The logic has no lines: only the arrays are upset. Its inputs are the INPUTS that are drawn, and
 * then the data of the reads. Its outputs are the COMPARED ones, and then the pins of the ports.
 * logic.h also defines:
 *   READ_BITS, READ_DEPTH   the data bits of all reads, and the most reads in a chain
 *   STORED                  how many 64-bit pieces the arrays take together
 *   ARRAYS, READS, WRITES   rows with the columns below; a port of array -1 ends the last two
 *   RECORDED                the first output and the width of each number that run_accesses records
 *   addresses(ARGS)         the outputs that are the reads' addresses, and no others
 */

enum { BITS, DEPTH, LOWEST, PIECES, OFFSET };           /* the columns of ARRAYS */
enum { ARRAY, ADDRESS, ADDRESS_BITS, DATA, MASK };      /* those of READS and WRITES */
enum { STRUCK_ARRAY, CELLS, INTERLEAVE, UPSET_COLUMNS }; /* a class's entries in `source_lines` */

/* One copy of the design, in every lane. */
typedef struct {
  V inputs[INPUTS + READ_BITS + 1];
  V outputs[OUTPUTS];
  V state[2][FLOPS + 1];
  uint64_t *stored; /* [lane][STORED] */
} Copy;

/* A number for each lane. */
typedef union {
  V rows[64];
  uint64_t of[64][WORDS];
} Numbers;
#define NUMBER(numbers, lane) ((numbers).of[(lane) % 64][(lane) / 64])

/* Transposes each 64 by 64 matrix of bits, by swapping blocks of half the size at each step. */
static void transpose(V *rows) {
  uint64_t low = 0xffffffff;
  for (int size = 32; size; size /= 2, low ^= low << size)
    for (int row = 0; row < 64; row = (row + size + 1) & ~size) {
      V swapped = (rows[row] >> size ^ rows[row + size]) & low;
      rows[row] ^= swapped << size;
      rows[row + size] ^= swapped;
    }
}

/* The numbers that the first 64, at most, of so many vectors spell. */
static void to_numbers(Numbers *numbers, const V *bits, int64_t count) {
  EACH(i, 64) numbers->rows[i] = i < count ? bits[i] : NONE;
  transpose(numbers->rows);
}

/* A word's first piece, or null if the array has no such address. */
INLINE uint64_t *word_at(Copy *copy, const int64_t *array, int64_t lane, uint64_t address) {
  uint64_t word = address - array[LOWEST];
  if (word >= array[DEPTH]) return 0;
  return copy->stored + lane * STORED + array[OFFSET] + word * array[PIECES];
}

static void read_port(Copy *copy, const int64_t *port) {
  const int64_t *array = ARRAYS[port[ARRAY]];
  Numbers address, data;
  to_numbers(&address, copy->outputs + port[ADDRESS], port[ADDRESS_BITS]);
  EACH(piece, array[PIECES]) {
    EACH(lane, LANES) {
      uint64_t *word = word_at(copy, array, lane, NUMBER(address, lane));
      NUMBER(data, lane) = word ? word[piece] : 0;
    }
    transpose(data.rows);
    for (int64_t i = 0; i < 64 && 64 * piece + i < array[BITS]; i++)
      copy->inputs[port[DATA] + 64 * piece + i] = data.rows[i];
  }
}

static void write_port(Copy *copy, const int64_t *port) {
  const int64_t *array = ARRAYS[port[ARRAY]];
  V writing = NONE;
  EACH(i, array[BITS]) writing |= copy->outputs[port[MASK] + i];
  if (!any(writing)) return;
  Numbers address, data, mask;
  to_numbers(&address, copy->outputs + port[ADDRESS], port[ADDRESS_BITS]);
  EACH(piece, array[PIECES]) {
    to_numbers(&data, copy->outputs + port[DATA] + 64 * piece, array[BITS] - 64 * piece);
    to_numbers(&mask, copy->outputs + port[MASK] + 64 * piece, array[BITS] - 64 * piece);
    EACH_LANE(lane, writing) {
      uint64_t *word = word_at(copy, array, lane, NUMBER(address, lane));
      if (word) word[piece] ^= (word[piece] ^ NUMBER(data, lane)) & NUMBER(mask, lane);
    }
  }
}

/* One cycle, from side `now` of the registers to the other. */
static void step(Simulation *sim, Copy *copy, int now) {
  memcpy(copy->inputs, sim->inputs, INPUTS * sizeof(V));
  EACH(pass, READ_DEPTH) {
    addresses(copy->inputs, sim->no_strike, copy->state[now], copy->state[!now], copy->outputs,
              sim->scratch);
    for (int n = 0; READS[n][ARRAY] >= 0; n++) read_port(copy, READS[n]);
  }
  good(copy->inputs, sim->no_strike, copy->state[now], copy->state[!now], copy->outputs,
       sim->scratch);
  for (int n = 0; WRITES[n][ARRAY] >= 0; n++) write_port(copy, WRITES[n]);
}

/* `states` of the request has the arrays' contents at the start. */
static void restart(Copy *copy, const Request *request, int now, V lanes) {
  EACH(i, FLOPS) copy->state[now][i] = (copy->state[now][i] & ~lanes) | (RESET[i] ? lanes : NONE);
  EACH_LANE(lane, lanes) memcpy(copy->stored + lane * STORED, request->states, STORED * 8);
}

static Copy *new_copy(void) {
  Copy *copy = allocate_vectors(sizeof *copy);
  if (!copy) return copy;
  memset(copy, 0, sizeof *copy);
  copy->stored = calloc((size_t)LANES * STORED, 8);
  if (copy->stored) return copy;
  free(copy);
  return 0;
}

static void free_copy(Copy *copy) {
  if (copy) free(copy->stored);
  free(copy);
}

/* This cycle's upsets of one class, whose slots are ordered by row, then first cell, then lane.
 * Returns how many struck a word. */
static int64_t upset(Simulation *sim, Copy *copy, V busy, const int64_t *kind, Hits *hits,
                     double scale) {
  const int64_t *array = ARRAYS[kind[STRUCK_ARRAY]];
  uint64_t step = kind[INTERLEAVE];
  uint64_t starts = array[BITS] * step - kind[CELLS] + 1;
  uint64_t slots = (array[DEPTH] + step - 1) / step * starts * LANES;
  int64_t count = 0;
  for (; hits->slot < slots; hits->slot += next_gap(sim, hits->gaps, &hits->gaps_left, scale)) {
    uint64_t lane = hits->slot % LANES, site = hits->slot / LANES;
    if (!HAS_LANE(busy, lane)) continue;
    int struck = 0;
    EACH(i, kind[CELLS]) {
      uint64_t cell = site % starts + i, bit = cell / step;
      uint64_t *word =
          word_at(copy, array, lane, array[LOWEST] + site / starts * step + cell % step);
      if (word) word[bit / 64] ^= BIT(bit);
      struck |= word != 0;
    }
    count += struck;
  }
  hits->slot -= slots;
  return count;
}

/* As run_trials. Upsets strike as a cycle ends, after its writes. */
int run_array_trials(Request *request) {
  Simulation *sim = new_simulation(request->seed);
  Hits *class_hits = allocate_vectors((request->classes + 1) * sizeof *class_hits);
  Copy *golden = new_copy(), *faulty = new_copy();
  int has_memory = sim && class_hits && golden && faulty;
  int64_t trial[LANES], began[LANES];
  int64_t started = 0;
  int64_t deadline = NEVER; /* no lane reaches its horizon before this time */
  V busy = NONE;
  if (has_memory) draw_first_hits(sim, request, class_hits);

  for (int64_t time = 0; has_memory && (started < request->trials || any(busy)); time++) {
    int now = time & 1;
    V idle = started < request->trials ? ~busy : NONE, fresh = NONE;
    EACH_LANE(lane, idle) {
      if (started == request->trials) break;
      trial[lane] = started++;
      began[lane] = time;
      sim->draw[lane] = 0;
      SET_LANE(fresh, lane);
      if (deadline == NEVER) deadline = time + request->horizon;
    }
    if (any(fresh)) {
      restart(golden, request, now, fresh);
      restart(faulty, request, now, fresh);
      busy |= fresh;
    }

    stimulate(sim, request, sim->draw, busy);
    step(sim, golden, now);
    step(sim, faulty, now);
    V wrong = NONE, late = NONE;
    EACH(i, COMPARED) wrong |= golden->outputs[i] ^ faulty->outputs[i];
    wrong &= busy;

    if (time + 1 >= deadline) deadline = find_late(request, &busy, began, time + 1, &late);
    V ended = wrong | late;
    EACH_LANE(lane, ended) {
      int64_t age = time + 1 - began[lane];
      request->results[trial[lane]] = HAS_LANE(wrong, lane) ? age : 0;
      request->cycles += age;
    }
    busy &= ~ended;

    EACH(c, request->classes) {
      request->injected += upset(sim, faulty, busy, request->source_lines + c * UPSET_COLUMNS,
                                 &class_hits[c], request->class_scale[c]);
    }
  }
  free(sim);
  free(class_hits);
  free_copy(golden);
  free_copy(faulty);
  return !has_memory;
}

/* Fault-free runs, at most LANES of them. The results are [run][cycle][row of RECORDED]. */
int run_accesses(Request *request) {
  enum { COUNT = sizeof RECORDED / sizeof *RECORDED };
  Simulation *sim = new_simulation(request->seed);
  Copy *copy = new_copy();
  int has_memory = sim && copy;
  if (has_memory) restart(copy, request, 0, ALL);
  EACH(time, has_memory ? request->horizon : 0) {
    stimulate(sim, request, sim->draw, ALL);
    step(sim, copy, time & 1);
    EACH(n, COUNT) {
      Numbers numbers;
      to_numbers(&numbers, copy->outputs + RECORDED[n][0], RECORDED[n][1]);
      EACH(lane, request->trials) {
        request->results[(lane * request->horizon + time) * COUNT + n] = NUMBER(numbers, lane);
      }
    }
  }
  request->cycles = request->horizon * request->trials;
  free(sim);
  free_copy(copy);
  return !has_memory;
}
