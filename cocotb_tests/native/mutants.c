/* Runs of a bitstream's circuit beside many mutants of it, until each gives a wrong output.
 *
 * The circuit is data, so this file is compiled only once. There are two ways to run it:
 *
 * - `run_mutants` gives each mutant all lanes. It keeps only the flip-flops and RAMs in which it
 *   differs, and works out only the nodes that read a difference. That suits a rare or masked fault.
 * - `run_side_by_side` gives each mutant one lane, and works out every node. That suits a fault that
 *   shows in most runs, but first spoils much of the design.
 *
 * Logic has no delay. A cycle has four steps: the inputs change; the clocks fall; the outputs are
 * compared; the clocks rise. A flip-flop acts on whatever its clock pin does, and its new value
 * shows in the next step. rtl_gen/bitstream/ has the meanings of the numbers below.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define WORDS 4
#define LANES (64 * WORDS)
#define EACH(i, n) for (int64_t i = 0; i < (n); i++)
#define CHANGES 2 /* in one mutant */
#define PASSES 4  /* round a loop that a change closes, in one step */
/* What a mutant's step costs by itself, a clock edge of a RAM, and a copy of one, in nodes. */
#define STEP_WORK 4
#define RAM_WORK 300
#define COPY_WORK 5000

typedef uint64_t V __attribute__((vector_size(8 * WORDS), aligned(8)));

enum { FIXED, INPUT, BOX_OUTPUT, LUT, FLOP, RAM, BLOCK, OUTPUT };
enum { ITSELF = -1, ZERO, ONE, UNDRIVEN };
enum { FALLING = 1, SETS = 2, ASYNCHRONOUS = 4, READS_FALLING = 16, WRITES_FALLING = 32 };
enum { NONE = -1, SETTING, FOLLOW, FIGHT, REGISTER };
enum { RADDR = 0, WADDR = 11, MASK = 22, WDATA = 38, RCLK = 54, RCLKE, RE, WCLK, WCLKE, WE, RAM_PINS };
enum { INPUTS_CHANGE, CLOCKS_FALL, COMPARE, CLOCKS_RISE, STEPS };

typedef struct { int32_t how, victims, setting, sources[4]; } Change;

typedef struct {
  int64_t vote_count, mutants, cycles, most_work;
  const int32_t *start;                   /* the first node of each kind, and then the count */
  const int32_t *read_first;              /* each node's part of `reads` */
  int32_t *reads, *settings;              /* changed while a mutant runs */
  const int32_t *reader_first, *readers;
  const int32_t *vote_first, *votes;      /* the output nodes of each compared output */
  const int32_t *victim_first, *victims;  /* pairs of a node and a pin */
  const int32_t *is_clock;                /* for each input */
  const uint16_t *contents;               /* 256 words for each RAM */
  const V *stimulus;                      /* [cycle][UNDRIVEN, then each input]; a clock's ticks */
  const Change *changes;                  /* CHANGES for each mutant */
  int32_t *failures;                      /* for each mutant its cycle from 1, or 0, and its lane */
  V *trace;                               /* if given: [cycle][output][good, the one mutant's] */
} Request;

typedef struct { V value, clock; } Flop;
typedef struct { V data[16], read_clock, write_clock; uint16_t words[256][LANES]; } Ram;
typedef struct { int64_t node; Flop flop; } Difference;

typedef struct {
  Difference *flops;
  int64_t count, room;
  Ram **rams;
  Flop taps[CHANGES]; /* what each change's victims read, kept from step to step */
} Mutant;

typedef struct {
  const Request *request;
  int64_t nodes, first_step, work, touched_count, sink_count, low, high;
  V *good, *value;       /* after the nodes, `value` has each change's tap */
  V *clock;              /* each flip-flop's level in the last step */
  Flop *next;            /* each good flip-flop after this step */
  Difference *fresh;     /* those in which the present mutant will differ */
  Ram *rams;
  uint64_t *pending;     /* a bit for each LUT to work out, in words `low` to `high` */
  int32_t *touched, *sinks, *saved;
  uint8_t *is_touched, *is_sink;
} Run;

static inline int any(V v) { return (v[0] | v[1] | v[2] | v[3]) != 0; }
static inline V fill(int bit) { return (V){0} - (uint64_t)(bit != 0); }
static inline V choose(V select, V low, V high) { return low ^ (select & (low ^ high)); }
static inline int lane_of(V v, int64_t lane) { return v[lane / 64] >> lane % 64 & 1; }

static inline V lut(int table, const V *value, const int32_t *reads) {
  V a = value[reads[0]], b = value[reads[1]], c = value[reads[2]];
  V of_a[4] = {fill(0), ~a, a, fill(1)}, of_b[4];
  EACH(i, 4) of_b[i] = choose(b, of_a[table >> 4 * i & 3], of_a[table >> (4 * i + 2) & 3]);
  return choose(value[reads[3]], choose(c, of_b[0], of_b[1]), choose(c, of_b[2], of_b[3]));
}

static inline Flop flop(const Run *run, Flop now, int setting, const int32_t *reads) {
  const V *value = run->value;
  V reset = value[reads[2]], forced = fill(setting & SETS);
  V clock = value[reads[3]] ^ fill(setting & FALLING);
  V loads = clock & ~now.clock & value[reads[1]] & fill(!run->first_step);
  V held = choose(loads, now.value, choose(reset, value[reads[0]], forced));
  return (Flop){choose(reset & fill(setting & ASYNCHRONOUS), held, forced), clock};
}

/* The number on some pins, in each lane. Compilers make vector code of these two. */
static void gather(uint32_t *restrict numbers, const V *value, const int32_t *reads, int count) {
  memset(numbers, 0, LANES * sizeof *numbers);
  EACH(i, count) if (reads[i] != ZERO) EACH(half, 2 * WORDS) {
    uint32_t bits = value[reads[i]][half / 2] >> 32 * (half % 2);
    for (uint32_t n = 0; n < 32; n++) numbers[32 * half + n] |= (bits >> n & 1) << (uint32_t)i;
  }
}

static V scatter(const uint32_t *restrict numbers, uint32_t bit) {
  V pin = fill(0);
  EACH(half, 2 * WORDS) {
    uint32_t bits = 0;
    for (uint32_t n = 0; n < 32; n++) bits |= (numbers[32 * half + n] >> bit & 1) << n;
    pin[half / 2] |= (uint64_t)bits << 32 * (half % 2);
  }
  return pin;
}

/* In mode m a word has 2^m parts, interleaved. The top address bits pick one, which is on the data
 * pins that are `FIRST_PIN[m]` above each multiple of 2^m. Returns whether a clock had an edge. */
static int step_ram(const Run *run, Ram *ram, int setting, const int32_t *reads) {
  static const int FIRST_PIN[4] = {0, 0, 1, 3}, PART[4] = {0xFFFF, 0x5555, 0x1111, 0x0101};
  const V *value = run->value;
  V read_clock = value[reads[RCLK]] ^ fill(setting & READS_FALLING);
  V write_clock = value[reads[WCLK]] ^ fill(setting & WRITES_FALLING);
  V reading = read_clock & ~ram->read_clock & value[reads[RCLKE]] & value[reads[RE]];
  V writing = write_clock & ~ram->write_clock & value[reads[WCLKE]] & value[reads[WE]];
  ram->read_clock = read_clock, ram->write_clock = write_clock;
  if (run->first_step || !any(reading | writing)) return 0;
  int write_mode = setting & 3, read_mode = setting >> 2 & 3;
  uint32_t address[LANES], data[LANES], mask[LANES];
  if (any(reading)) {
    gather(address, value, reads + RADDR, 8 + read_mode);
    EACH(lane, LANES) data[lane] = ram->words[address[lane] & 255][lane] >> (address[lane] >> 8);
    for (int bit = 0; bit < 16; bit += 1 << read_mode) {
      V *pin = ram->data + FIRST_PIN[read_mode] + bit;
      *pin = choose(reading, *pin, scatter(data, bit));
    }
  }
  if (any(writing)) {
    gather(address, value, reads + WADDR, 8 + write_mode);
    gather(data, value, reads + WDATA, 16);
    gather(mask, value, reads + MASK, write_mode ? 0 : 16);
    EACH(lane, LANES) {
      uint32_t part = address[lane] >> 8;
      uint32_t written = PART[write_mode] << part & ~mask[lane] & -lane_of(writing, lane);
      uint16_t *word = &ram->words[address[lane] & 255][lane];
      *word = (*word & ~written) | (data[lane] >> FIRST_PIN[write_mode] << part & written);
    }
  }
  return 1;
}

static inline void schedule(Run *run, int64_t node) {
  if (node < run->request->start[FLOP]) {
    run->pending[node / 64] |= 1ull << node % 64;
    if (node / 64 < run->low) run->low = node / 64;
    if (node / 64 > run->high) run->high = node / 64;
  } else if (!run->is_sink[node]) {
    run->is_sink[node] = 1;
    run->sinks[run->sink_count++] = node;
  }
}

static inline void set(Run *run, int64_t node, V value) {
  const Request *request = run->request;
  if (!any(value ^ run->value[node])) return;
  run->value[node] = value;
  if (!run->is_touched[node]) {
    run->is_touched[node] = 1;
    run->touched[run->touched_count++] = node;
  }
  for (int64_t i = request->reader_first[node]; i < request->reader_first[node + 1]; i++)
    schedule(run, request->readers[i]);
}

static int64_t settle(Run *run) {
  const Request *request = run->request;
  int64_t work = 0;
  for (int64_t word = run->low; word <= run->high; word++) {
    for (; run->pending[word]; work++) {
      int64_t node = 64 * word + __builtin_ctzll(run->pending[word]);
      run->pending[word] &= run->pending[word] - 1;
      set(run, node, lut(request->settings[node], run->value, request->reads + request->read_first[node]));
    }
  }
  run->low = run->nodes, run->high = -1;
  return work;
}

#define EACH_VICTIM(change, pin)                                                     \
  for (const int32_t *pin = request->victims + 2 * request->victim_first[(change)->victims]; \
       pin < request->victims + 2 * request->victim_first[(change)->victims + 1]; pin += 2)

/* Makes the changes in the circuit, or takes them back. No pin is the victim of two. */
static void patch(Run *run, const Change *changes, int undo) {
  const Request *request = run->request;
  int32_t *saved = run->saved;
  EACH(k, CHANGES) if (changes[k].how != NONE) EACH_VICTIM(changes + k, pin) {
    if (changes[k].how == SETTING) {
      request->settings[pin[0]] ^= changes[k].setting;
    } else {
      int32_t *read = request->reads + request->read_first[pin[0]] + pin[1];
      if (!undo) *saved = *read;
      *read = undo ? *saved : run->nodes + k;
      saved++;
    }
    if (!undo) schedule(run, pin[0]);
  }
}

/* Gives each change's victims what its sources now make. Returns whether that is new to any. */
static int update_taps(Run *run, const Change *changes) {
  const Request *request = run->request;
  int moved = 0;
  EACH(k, CHANGES) if (changes[k].how == FOLLOW || changes[k].how == FIGHT) {
    V levels[2];
    EACH(i, 2) levels[i] = run->value[changes[k].sources[i] == ITSELF ? run->nodes + k : changes[k].sources[i]];
    V tap = levels[0];
    if (changes[k].how == FIGHT) tap = choose(tap ^ levels[1], tap, run->value[UNDRIVEN]);
    if (any(tap ^ run->value[run->nodes + k])) {
      run->value[run->nodes + k] = tap;
      EACH_VICTIM(changes + k, pin) schedule(run, pin[0]);
      moved = 1;
    }
  }
  return moved;
}

/* `good` and `value` have what each output node should read, and what it does. */
static V wrong_outputs(const Request *request, const V *good, const V *value) {
  V failed = fill(0);
  EACH(vote, request->vote_count) {
    const int32_t *first = request->votes + request->vote_first[vote];
    int64_t copies = request->vote_first[vote + 1] - request->vote_first[vote], most = copies / 2;
    V more_than[most + 1];
    EACH(n, most + 1) more_than[n] = fill(0);
    EACH(copy, copies) {
      V wrong = value[first[copy]] ^ good[first[copy]];
      for (int64_t n = most; n > 0; n--) more_than[n] |= more_than[n - 1] & wrong;
      more_than[0] |= wrong;
    }
    failed |= more_than[most];
  }
  return failed;
}

static int step_own_ram(Run *run, Mutant *mutant, int64_t node) {
  const Request *request = run->request;
  const int32_t *reads = request->reads + request->read_first[node];
  Ram **own = mutant->rams + node - request->start[RAM];
  if (!*own) {
    if (!(*own = malloc(sizeof(Ram)))) return -1;
    **own = run->rams[node - request->start[RAM]];
    run->work += COPY_WORK;
  }
  run->work += RAM_WORK * step_ram(run, *own, request->settings[node], reads);
  return 0;
}

/* One step of one mutant. `failed` gets the lanes with a wrong output. Returns -1 for no memory. */
static int step_mutant(Run *run, Mutant *mutant, const Change *changes, int compare, V *failed, V *trace) {
  const Request *request = run->request;
  const int32_t *start = request->start;
  int status = 0, reached_output = 0;
  run->work += STEP_WORK + start[BLOCK] - start[RAM];
  patch(run, changes, 0);
  EACH(i, mutant->count) {
    Difference *own = mutant->flops + i;
    set(run, own->node, own->flop.value);
    schedule(run, own->node);
    V good_clock = run->clock[own->node];
    run->clock[own->node] = own->flop.clock, own->flop.clock = good_clock;
  }
  for (int64_t node = start[RAM]; node < start[BLOCK]; node++) {
    Ram *own = mutant->rams[node - start[RAM]];
    if (!own) continue;
    schedule(run, node);
    EACH(bit, 16) set(run, request->readers[request->reader_first[node] + bit], own->data[bit]);
  }
  EACH(k, CHANGES) run->value[run->nodes + k] = mutant->taps[k].value;
  /* A source that comes after a victim may be in a loop, which starts from where it was. */
  int64_t passes = 0, may_loop = 0;
  EACH(k, CHANGES) if (changes[k].how == FOLLOW || changes[k].how == FIGHT) EACH(i, 2) {
    int64_t source = changes[k].sources[i];
    may_loop |= source == ITSELF;
    may_loop |= source < start[FLOP] && source >= request->victims[2 * request->victim_first[changes[k].victims]];
  }
  if (!may_loop) update_taps(run, changes);
  do run->work += settle(run);
  while (++passes < PASSES && update_taps(run, changes));

  Difference *fresh = run->fresh;
  int64_t count = 0;
  run->work += run->sink_count;
  EACH(i, run->sink_count) {
    int64_t node = run->sinks[i];
    run->is_sink[node] = 0;
    if (node < start[RAM]) {
      Flop now = {run->value[node], run->clock[node]};
      Flop next = flop(run, now, request->settings[node], request->reads + request->read_first[node]);
      if (any((next.value ^ run->next[node].value) | (next.clock ^ run->next[node].clock)))
        fresh[count++] = (Difference){node, next};
    } else if (node < start[BLOCK]) {
      status |= step_own_ram(run, mutant, node);
    } else {
      set(run, node, run->value[request->reads[request->read_first[node]]]);
      reached_output = 1;
    }
  }
  EACH(k, CHANGES) {
    if (changes[k].how == REGISTER)
      mutant->taps[k] = flop(run, mutant->taps[k], changes[k].setting, changes[k].sources);
    else
      mutant->taps[k].value = run->value[run->nodes + k];
  }
  *failed = compare && reached_output ? wrong_outputs(request, run->good, run->value) : fill(0);
  if (compare && trace) {
    for (int64_t node = start[OUTPUT]; node < run->nodes; node++) {
      *trace++ = run->good[node];
      *trace++ = run->value[node];
    }
  }

  patch(run, changes, 1);
  EACH(i, mutant->count) run->clock[mutant->flops[i].node] = mutant->flops[i].flop.clock;
  EACH(i, run->touched_count) {
    run->value[run->touched[i]] = run->good[run->touched[i]];
    run->is_touched[run->touched[i]] = 0;
  }
  run->touched_count = run->sink_count = 0;
  if (count > mutant->room) {
    free(mutant->flops);
    mutant->room = 2 * count;
    if (!(mutant->flops = malloc(mutant->room * sizeof *fresh))) return -1;
  }
  memcpy(mutant->flops, fresh, count * sizeof *fresh);
  mutant->count = count;
  return status;
}

static void apply_inputs(Run *run, int64_t cycle, int step) {
  const Request *request = run->request;
  const int32_t *start = request->start;
  int64_t width = 1 + start[BOX_OUTPUT] - start[INPUT];
  const V *now = request->stimulus + cycle * width;
  V *value = run->value;
  value[UNDRIVEN] = now[0];
  EACH(i, width - 1) {
    V level = now[1 + i];
    if (request->is_clock[i] && step != CLOCKS_RISE)
      level = step == INPUTS_CHANGE && cycle ? now[1 + i - width] : fill(0);
    value[start[INPUT] + i] = level;
  }
}

static void step_good(Run *run, int64_t cycle, int step) {
  const Request *request = run->request;
  const int32_t *start = request->start;
  V *value = run->value;
  apply_inputs(run, cycle, step);
  for (int64_t node = start[BOX_OUTPUT]; node < run->nodes; node++) {
    const int32_t *reads = request->reads + request->read_first[node];
    int setting = request->settings[node];
    if (node < start[LUT])
      value[node] = run->rams[reads[0] - start[RAM]].data[setting];
    else if (node < start[FLOP])
      value[node] = lut(setting, value, reads);
    else if (node < start[RAM])
      run->next[node] = flop(run, (Flop){value[node], run->clock[node]}, setting, reads);
    else if (node >= start[OUTPUT])
      value[node] = value[reads[0]];
  }
  memcpy(run->good, value, run->nodes * sizeof *value);
}

static void commit_good(Run *run) {
  const Request *request = run->request;
  const int32_t *start = request->start;
  for (int64_t node = start[RAM]; node < start[BLOCK]; node++)
    step_ram(run, run->rams + node - start[RAM], request->settings[node], request->reads + request->read_first[node]);
  for (int64_t node = start[FLOP]; node < start[RAM]; node++)
    run->value[node] = run->next[node].value, run->clock[node] = run->next[node].clock;
}

static void release(Mutant *mutant, int64_t rams) {
  EACH(i, rams) free(mutant->rams[i]), mutant->rams[i] = 0;
  free(mutant->flops);
  mutant->flops = 0;
}

static void power_up(Run *run) {
  const Request *request = run->request;
  int64_t rams = request->start[BLOCK] - request->start[RAM];
  memset(run->value, 0, run->nodes * sizeof(V));
  memset(run->rams, 0, rams * sizeof(Ram));
  EACH(i, 256 * rams) EACH(lane, LANES) run->rams[i / 256].words[i % 256][lane] = request->contents[i];
  run->value[ONE] = fill(1);
  run->first_step = 1;
}

/* The circuit must have no BLOCK. Returns -1 for no memory. */
int run_mutants(const Request *request) {
  const int32_t *start = request->start;
  int64_t nodes = start[OUTPUT + 1], rams = start[BLOCK] - start[RAM], alive = request->mutants;
  int64_t pins = request->read_first[nodes];
  Run run = {request, nodes, 1, .low = nodes, .high = -1};
  Mutant *mutants;
  Ram **own_rams;
  int64_t *order;
  void *blocks[] = {
      run.good = calloc(nodes, sizeof(V)),
      run.value = calloc(nodes + CHANGES, sizeof(V)),
      run.clock = calloc(nodes, sizeof(V)),
      run.next = calloc(nodes, sizeof(Flop)),
      run.fresh = calloc(nodes, sizeof(Difference)),
      run.rams = calloc(rams + 1, sizeof(Ram)),
      run.pending = calloc(nodes / 64 + 1, sizeof(uint64_t)),
      run.touched = calloc(nodes, sizeof(int32_t)),
      run.sinks = calloc(nodes, sizeof(int32_t)),
      run.saved = calloc(pins + 1, sizeof(int32_t)),
      run.is_touched = calloc(nodes, 1),
      run.is_sink = calloc(nodes, 1),
      mutants = calloc(alive, sizeof *mutants),
      own_rams = calloc(alive * rams + 1, sizeof *own_rams),
      order = calloc(alive, sizeof *order),
  };
  int64_t block_count = sizeof blocks / sizeof *blocks, status = 0;
  EACH(i, block_count) status |= -!blocks[i];
  if (!status) {
    power_up(&run);
    EACH(i, alive) order[i] = i, mutants[i].rams = own_rams + i * rams;
    for (int64_t time = 0; time < STEPS * request->cycles && alive && !status; time++) {
      int64_t cycle = time / STEPS, step = time % STEPS, kept = 0;
      if (run.work > request->most_work) break;
      V *trace = request->trace ? request->trace + 2 * cycle * (nodes - start[OUTPUT]) : 0;
      step_good(&run, cycle, step);
      EACH(i, alive) {
        int64_t number = order[i];
        Mutant *mutant = mutants + number;
        V failed;
        status |= step_mutant(&run, mutant, request->changes + CHANGES * number, step == COMPARE, &failed, trace);
        /* A replay is of one lane, which may not be the first to fail. */
        if (trace) failed = fill(0);
        if (any(failed)) {
          int64_t lane = 0;
          while (!lane_of(failed, lane)) lane++;
          request->failures[2 * number] = cycle + 1, request->failures[2 * number + 1] = lane;
        }
        if (any(failed)) release(mutant, rams);
        else order[kept++] = number;
      }
      alive = kept;
      commit_good(&run);
      run.first_step = 0;
    }
    EACH(i, request->mutants) release(mutants + i, rams);
  }
  EACH(i, block_count) free(blocks[i]);
  return status;
}

/* One victim of the change in one lane. A node's are a list, whose last has a `next` of 0. */
typedef struct { const Change *change; int32_t pin, lane, next; } Patch;

typedef struct {
  Patch *patches;
  int32_t *first;            /* each node's list */
  int32_t scratch[RAM_PINS]; /* the places after the nodes in `value`, for a patched node's pins */
} Patches;

static inline V only(int64_t lane) {
  V mask = fill(0);
  mask[lane / 64] = 1ull << lane % 64;
  return mask;
}

/* Where in `value` a node's pins are, with each lane's change made. */
static const int32_t *pins_of(Run *run, const Patches *all, int64_t node) {
  const int32_t *reads = run->request->reads + run->request->read_first[node];
  if (!all->first[node]) return reads;
  V *value = run->value, *pins = value + run->nodes;
  EACH(i, run->request->read_first[node + 1] - run->request->read_first[node]) pins[i] = value[reads[i]];
  for (const Patch *own = all->patches + all->first[node]; own->change; own = all->patches + own->next) {
    if (own->change->how == SETTING) continue;
    V tap = value[own->change->sources[0]];
    if (own->change->how == FIGHT) tap = choose(tap ^ value[own->change->sources[1]], tap, value[UNDRIVEN]);
    pins[own->pin] = choose(only(own->lane), pins[own->pin], tap);
  }
  return all->scratch;
}

#define EACH_SETTING(own, node)                                                                      \
  for (const Patch *own = all->patches + all->first[node]; own->change; own = all->patches + own->next) \
    if (own->change->how == SETTING)

static void settle_lanes(Run *run, const Patches *all) {
  const Request *request = run->request;
  for (int64_t node = request->start[LUT]; node < request->start[FLOP]; node++) {
    const int32_t *pins = pins_of(run, all, node);
    int table = request->settings[node];
    V result = lut(table, run->value, pins);
    EACH_SETTING(own, node)
      result = choose(only(own->lane), result, lut(table ^ own->change->setting, run->value, pins));
    run->value[node] = result;
  }
}

/* Clocks the flip-flops and RAMs. Returns whether any may have changed. */
static int clock_lanes(Run *run, const Patches *all) {
  const Request *request = run->request;
  const int32_t *start = request->start;
  V moved = fill(0);
  for (int64_t node = start[FLOP]; node < start[RAM]; node++) {
    const int32_t *pins = pins_of(run, all, node);
    Flop now = {run->value[node], run->clock[node]};
    Flop next = flop(run, now, request->settings[node], pins);
    EACH_SETTING(own, node) {
      Flop other = flop(run, now, request->settings[node] ^ own->change->setting, pins);
      next.value = choose(only(own->lane), next.value, other.value);
      next.clock = choose(only(own->lane), next.clock, other.clock);
    }
    run->next[node] = next;
    moved |= next.value ^ now.value;
  }
  for (int64_t node = start[RAM]; node < start[BLOCK]; node++)
    moved |= fill(step_ram(run, run->rams + node - start[RAM], request->settings[node], pins_of(run, all, node)));
  for (int64_t node = start[BOX_OUTPUT]; node < start[LUT]; node++)
    run->value[node] = run->rams[request->reads[request->read_first[node]] - start[RAM]].data[request->settings[node]];
  for (int64_t node = start[FLOP]; node < start[RAM]; node++)
    run->value[node] = run->next[node].value, run->clock[node] = run->next[node].clock;
  return any(moved);
}

/* One mutant in each lane, or none at all if `changes` is null: that fills `expected`. */
static void run_lanes(Run *run, Patches *all, const Change *changes, V *expected, int32_t *failures) {
  const Request *request = run->request;
  const int32_t *start = request->start;
  int64_t count = 1, passes = 1, outputs = run->nodes - start[OUTPUT], clocks_are_data = 0;
  V running = fill(!changes);
  memset(all->first, 0, run->nodes * sizeof *all->first);
  EACH(lane, changes ? LANES : 0) {
    const Change *change = changes + CHANGES * lane;
    if (change->how == NONE) continue;
    running |= only(lane);
    EACH_VICTIM(change, pin) {
      all->patches[count] = (Patch){change, pin[1], lane, all->first[pin[0]]};
      all->first[pin[0]] = count++;
      EACH(i, 2) {
        int64_t source = change->sources[i];
        /* A source that comes after its victim is right in the second pass. */
        if (source >= pin[0] && source < start[FLOP]) passes = 2;
        if (source >= start[INPUT] && source < start[BOX_OUTPUT]) clocks_are_data |= request->is_clock[source - start[INPUT]];
      }
    }
  }
  for (int64_t node = start[INPUT]; node < start[BOX_OUTPUT]; node++) {
    int64_t first = request->reader_first[node];
    int has_lut = first < request->reader_first[node + 1] && request->readers[first] < start[FLOP];
    clocks_are_data |= has_lut && request->is_clock[node - start[INPUT]];
  }

  power_up(run);
  int moved = 1;
  for (int64_t time = 0; time < STEPS * request->cycles && any(running); time++) {
    int64_t cycle = time / STEPS, step = time % STEPS;
    apply_inputs(run, cycle, step);
    if (moved || clocks_are_data || step == INPUTS_CHANGE) EACH(pass, passes) settle_lanes(run, all);
    if (step == COMPARE) {
      for (int64_t node = start[OUTPUT]; node < run->nodes; node++)
        run->value[node] = run->value[*pins_of(run, all, node)];
      if (!changes) memcpy(expected + cycle * outputs, run->value + start[OUTPUT], outputs * sizeof(V));
      memcpy(run->good + start[OUTPUT], expected + cycle * outputs, outputs * sizeof(V));
      V failed = running & wrong_outputs(request, run->good, run->value);
      if (any(failed)) EACH(lane, LANES) if (lane_of(failed, lane)) failures[2 * lane] = cycle + 1, failures[2 * lane + 1] = lane;
      running &= ~failed;
    }
    moved = clock_lanes(run, all);
    run->first_step = 0;
  }
}

/* There must be a multiple of LANES mutants. Each is one change that closes no loop and is no
 * REGISTER, or none. Returns -1 for no memory. */
int run_side_by_side(const Request *request) {
  const int32_t *start = request->start;
  int64_t nodes = start[OUTPUT + 1], most = 0, total = 0;
  EACH(i, request->mutants) {
    const int32_t *first = request->victim_first + request->changes[CHANGES * i].victims;
    total = (i % LANES ? total : 0) + first[1] - first[0];
    if (total > most) most = total;
  }
  Run run = {request, nodes};
  Patches all;
  V *expected;
  void *blocks[] = {
      run.good = calloc(nodes, sizeof(V)),
      run.value = calloc(nodes + RAM_PINS, sizeof(V)),
      run.clock = calloc(nodes, sizeof(V)),
      run.next = calloc(nodes, sizeof(Flop)),
      run.rams = calloc(start[BLOCK] - start[RAM] + 1, sizeof(Ram)),
      all.patches = calloc(most + 1, sizeof(Patch)),
      all.first = calloc(nodes, sizeof(int32_t)),
      expected = calloc(request->cycles * (nodes - start[OUTPUT]) + 1, sizeof(V)),
  };
  int64_t block_count = sizeof blocks / sizeof *blocks, status = 0;
  EACH(i, block_count) status |= -!blocks[i];
  if (!status) {
    EACH(i, RAM_PINS) all.scratch[i] = nodes + i;
    run_lanes(&run, &all, 0, expected, 0);
    for (int64_t i = 0; i < request->mutants; i += LANES)
      run_lanes(&run, &all, request->changes + CHANGES * i, expected, request->failures + 2 * i);
  }
  EACH(i, block_count) free(blocks[i]);
  return status;
}
