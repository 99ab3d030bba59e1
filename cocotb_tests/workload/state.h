/* The engine's data, and its growing arrays. */

/* The cycles that are worked through at a time, and those between the golden run's snapshots. */
#define BLOCK 2048
#define SNAPSHOT 32
/* The base-2 logarithm of BLOCK: a case of this level is looked at only when the block ends. */
#define TOP_LEVEL 11
#define NOBODY UINT32_MAX

/* A fault's fate is one of the first three, plus DETECTED if the alarm rose in time. */
enum { MASKED, LATENT, FAILED, DETECTED, FATES = 6, OPEN = 7 };
enum { DONE, MORE, NO_MEMORY, TOO_MANY };

/* A read or a write. Its pins are its enables, its address and its data. */
typedef struct {
  i64 writes, pins, enables, address_bits, width;
  i64 word, depth, first; /* The word of state that has the address `first`. */
  i64 masks[32];          /* The bits that each enable is for. */
} Port;

/* A design and what to do with it, as program.py fills it in.
 *
 * The state is a row of 32-bit words: the flip-flops, and then the memories. A bit of state is 32
 * times its word plus its place. Time t is the start of row t of the stimulus. */
typedef struct {
  i64 flops, words, vectors, row_bytes, rows;
  i64 inputs, columns, compared, alarms, shown, ports;
  i64 most_bytes; /* Of differences that wait in one block. */

  /* Either every upset in these flip-flops and words, from time `from` until time `to`, */
  i64 from, to, sites, spans, bins;
  /* or these upsets, in order of time, each of `width` bits, of which -1 is none, */
  i64 upsets, width;
  /* or trials from time `from`, in which those sets of bits and the spans strike at random. */
  i64 trials, horizon, seed;

  void (*step)(V *, void (*)(void *, int), void *);
  const u32 *init;
  const i64 *column, *compared_place, *alarm_place, *shown_place;
  const Port *port;
  const i64 *site;  /* The bit of each. */
  const i64 *span;  /* For each: its first word, the number of words, and their width. */
  const i64 *edge;  /* The first time of each bin, and the end of the last. */
  const i64 *time, *bits;
  const double *rate; /* The running sum of the rates of the upsets, and then of the spans. */

  i64 *counts; /* By site and then span, by bin, and by fate. */
  u8 *fate;    /* By upset. */
  i64 *when;   /* By upset or trial: the time at which it had failed. */
  u8 *outputs; /* If given, the golden run's shown bits, packed, for each row of a call. */
  i64 steps, struck;
} Job;

#define LIST(type) \
  struct {         \
    type *at;      \
    u64 size, room; \
  }

/* Some bits of one word of state that differ from the golden run's. */
typedef struct {
  u32 word, bits;
} Change;
typedef LIST(Change) Difference;

/* Faults that are known to share a fate form a tree of nodes, whose root has it. */
typedef struct {
  u32 parent;
  u32 fate;
  i64 when;
} Node;

/* So many upsets, which are counted under `tag`, share the fate of a node. */
typedef struct {
  u32 node, tag;
  i64 count;
} Entry;

/* A difference from the golden run at one time, which is all that its future depends on. */
typedef struct {
  u32 node, next;
  u32 start, size; /* In the store's changes. */
  u16 cycle;       /* In the block. */
  u8 detected, level;
} Case;

/* The cases of one block, with a hash table of them. */
typedef struct {
  LIST(Case) cases;
  Difference changes;
  u64 *slots, slot_count;
} Store;

/* How the lanes differ from the golden run in one word of a memory. */
typedef struct {
  V wrong;  /* The lanes whose bits are not 0. */
  V listed; /* Those that have this word in their `touched`. */
  u32 bits[LANES];
} Row;

typedef struct {
  u32 cycle, word, before, after;
} Visit;

typedef struct {
  V active, detected;
  V spent;                /* Lanes that have failed, and are not yet like the golden run again. */
  V level[TOP_LEVEL + 1]; /* A lane of level k is looked at when 2^k divides the cycle. */
  V writing;              /* While probing, the lanes that have written something else. */
  V single[LANES];        /* Each lane alone. */

  Job *job;
  jmp_buf escape;
  V *v, *scratch;
  u32 flop_words;
  const u8 *rows; /* The block's stimulus. */
  i64 start;      /* The block's first time, */
  u32 length;     /* and its cycles. */
  u32 cycle;      /* The one that the lanes are at. */
  int recording, probing;

  u32 *memory, *row_of; /* By word. Row 0 stands for no difference. */
  Row *row;
  u64 row_count, row_room;
  LIST(u32) free_rows;

  /* The golden run through the block: every access, and which cycles access each word. */
  u8 *snapshots;
  LIST(Visit) visits;
  u32 first_visit[BLOCK + 1];
  LIST(u32) visited, visit_cycles;
  u32 *visit_start, *visit_count;

  struct {
    u32 node;
    Difference flops;
    LIST(u32) touched;
  } lane[LANES];

  LIST(Node) nodes;
  LIST(Entry) ledger;
  u64 tidy_at;
  Store store, old_store;
  u32 queue[BLOCK + 1]; /* The cases that wait for each cycle, and for the next block. */
  u32 earliest;         /* None waits for an earlier one. */
  Difference work;
  u32 *marks; /* By word, and 0 between uses. */
  i64 bin;    /* The latest that was counted in. */

  /* Upsets from time `since` on have lain untouched in a site or a word until now. */
  i64 *site_since, *word_since;
  u32 *site_node; /* For the faults that have moved into each site. */
  u32 *site_of, *moved_to;
  LIST(Entry) arrivals;
  i64 next_upset;

  /* For trials. */
  u64 random;
  double wait;
  i64 begun, run, began_in[LANES];
} Engine;

static void *checked(Engine *e, void *memory) {
  if (!memory) longjmp(e->escape, NO_MEMORY);
  return memory;
}

static void *zeros(Engine *e, u64 count, u64 size) { return checked(e, calloc(count + 1, size)); }

static void *aligned_zeros(u64 bytes) {
  void *memory;
  return posix_memalign(&memory, 64, bytes + 64) ? NULL : memset(memory, 0, bytes);
}

#define RESERVE(e, list, more)                                                      \
  do {                                                                              \
    if ((list).size + (more) > (list).room) {                                       \
      (list).room = 2 * ((list).size + (more)) + 8;                                 \
      (list).at = checked(e, realloc((list).at, (list).room * sizeof *(list).at)); \
    }                                                                               \
  } while (0)

#define APPEND(e, list, ...)                      \
  do {                                            \
    __typeof__(*(list).at) item_ = {__VA_ARGS__}; \
    RESERVE(e, list, 1);                          \
    (list).at[(list).size++] = item_;             \
  } while (0)
