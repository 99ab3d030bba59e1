/* The fate of faults under a recorded workload. It is the same code for every design.
 *
 * The workload is given piece by piece and worked through in blocks, so memory does not grow with
 * its length. No result depends on the number of lanes, or on the order in which cases are run. */

#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t i64;

/* A new case is looked at within 2^FIRST_LEVEL cycles, and then 2^PROMOTION times as rarely. */
#define FIRST_LEVEL 2
#define PROMOTION 2
/* With its slots, its node and its entry. */
#define BYTES_OF_A_CASE 80
#define LEAST_TO_TIDY 100000
/* The lanes that every machine has, so that a seed gives the same trials on each. */
#define TRIAL_LANES 255

#include "lanes.h"

#include "state.h"

#include "memories.h"

#include "golden.h"

#include "cases.h"

#include "sweep.h"

#include "upsets.h"

#include "trials.h"

const i64 job_size = sizeof(Job);

static void prepare(Engine *e) {
  Job *job = e->job;
  e->flop_words = (job->flops + 31) / 32;
  e->v = checked(e, aligned_zeros(job->vectors * sizeof(V)));
  e->memory = zeros(e, job->words, sizeof(u32));
  e->marks = zeros(e, job->words, sizeof(u32));
  e->row_of = zeros(e, job->words, sizeof(u32));
  e->row = checked(e, aligned_zeros(sizeof(Row)));
  e->row_count = e->row_room = 1;
  e->snapshots = zeros(e, (BLOCK / SNAPSHOT + 1) * job->flops, 1);
  e->visit_start = zeros(e, job->words, sizeof(u32));
  e->visit_count = zeros(e, job->words, sizeof(u32));
  e->queue[0] = NOBODY;
  e->random = job->seed;
  if (job->trials) e->wait = -log(uniform(e)) / job->rate[job->upsets + job->spans - 1];
  power_up(e);
  if (!job->counts) return;

  for (int lane = 0; lane < LANES; lane++) toggle(e->single + lane, lane);
  e->scratch = checked(e, aligned_zeros((job->flops + 1) * sizeof(V)));
  e->moved_to = zeros(e, job->flops, sizeof(u32));
  e->site_since = zeros(e, job->sites, sizeof(i64));
  e->site_node = zeros(e, job->sites, sizeof(u32));
  e->site_of = memset(zeros(e, job->flops, sizeof(u32)), 0xff, job->flops * sizeof(u32));
  for (i64 site = 0; site < job->sites; site++) {
    e->site_since[site] = job->from;
    e->site_node[site] = NOBODY;
    e->site_of[job->site[site]] = site;
  }
  e->word_since = zeros(e, job->words, sizeof(i64));
  for (i64 word = 0; word < job->words; word++) e->word_since[word] = job->to;
  for (const i64 *span = job->span; span < job->span + 3 * job->spans; span += 3)
    for (i64 word = span[0]; word < span[0] + span[1]; word++) e->word_since[word] = job->from;
}

/* Returns whether any fate is still open. */
static int classify_block(Engine *e, u32 carried) {
  const Job *job = e->job;
  i64 end = e->start + e->length;
  record_block(e);
  carry_over(e, carried);
  add_listed(e, end + (end == job->rows));
  if (job->spans) add_stored(e);
  if (job->sites) add_sites(e);
  sweep(e);
  go_to(e, e->length);

  int is_open = e->queue[e->length] != NOBODY || e->next_upset < job->upsets;
  is_open |= job->spans || (job->sites && end < job->to);
  if (end == job->rows || !is_open) {
    close_all(e);
    return 0;
  }
  if (e->nodes.size + e->ledger.size > e->tidy_at) tidy(e);
  return 1;
}

Engine *open_engine(Job *job) {
  Engine *e = aligned_zeros(sizeof(Engine));
  if (e) e->job = job;
  return e;
}

/* Takes the next rows of the stimulus. Trials take it again and again. */
int advance(Engine *e, const u8 *rows, i64 count) {
  const Job *job = e->job;
  switch (setjmp(e->escape)) {
    case NO_MEMORY:
      return NO_MEMORY;
    case TOO_MANY:
      return TOO_MANY;
  }
  if (!e->v) prepare(e);
  for (i64 done = 0; done < count; done += e->length) {
    u32 carried = e->queue[e->length];
    e->rows = rows + done * job->row_bytes;
    e->length = count - done < BLOCK ? count - done : BLOCK;
    if (job->outputs)
      show_block(e, job->outputs + done * ((job->shown + 7) / 8));
    else if (job->trials)
      run_trials(e);
    else if (!classify_block(e, carried))
      return DONE;
    int is_last = e->start + e->length == job->rows;
    if (job->trials && is_last) end_repetition(e);
    e->start = is_last ? 0 : e->start + e->length;
    if (job->trials && e->begun == job->trials && !any(e->start > job->from ? e->active : e->spent))
      return DONE;
  }
  return MORE;
}

void close_engine(Engine *e) {
  void *owned[] = {
      e->v, e->scratch, e->moved_to, e->memory, e->marks, e->row_of, e->row, e->free_rows.at,
      e->snapshots, e->visits.at, e->visited.at, e->visit_cycles.at, e->visit_start, e->visit_count,
      e->nodes.at, e->ledger.at, e->work.at, e->arrivals.at,
      e->store.cases.at, e->store.changes.at, e->store.slots,
      e->old_store.cases.at, e->old_store.changes.at, e->old_store.slots,
      e->site_since, e->word_since, e->site_node, e->site_of,
  };
  for (u64 i = 0; i < sizeof owned / sizeof *owned; i++) free(owned[i]);
  for (int lane = 0; lane < LANES; lane++) {
    free(e->lane[lane].flops.at);
    free(e->lane[lane].touched.at);
  }
  free(e);
}
