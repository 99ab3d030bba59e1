/* Stepping the lanes, and the golden run's record of a block, by which they can go to any cycle. */

static void step(Engine *e) {
  Job *job = e->job;
  const u8 *row = e->rows + e->cycle * job->row_bytes;
  for (i64 i = 0; i < job->columns; i++)
    e->v[job->inputs + i] = everywhere(row[job->column[i] >> 3] >> (job->column[i] & 7) & 1);
  job->step(e->v, access_memory, e);
  job->steps++;
  e->cycle++;
}

/* The lanes in which the last step had a wrong output. */
static inline V failing(Engine *e) {
  V lanes = NONE;
  for (i64 i = 0; i < e->job->compared; i++) lanes |= strays(e->v + e->job->compared_place[i], 1);
  return lanes;
}

/* Those in which it had an alarm that the golden run had not. */
static inline V alarming(Engine *e) {
  V lanes = NONE;
  for (i64 i = 0; i < e->job->alarms; i++) {
    const V *alarm = e->v + e->job->alarm_place[i];
    lanes |= *alarm & ~golden(alarm);
  }
  return lanes;
}

static void power_up(Engine *e) {
  const Job *job = e->job;
  for (i64 i = 0; i < job->flops; i++) e->v[i] = everywhere(job->init[i / 32] >> i % 32 & 1);
  memcpy(e->memory, job->init, job->words * sizeof(u32));
}

/* Runs the block with no faults, and keeps only what it shows. */
static void show_block(Engine *e, u8 *outputs) {
  const Job *job = e->job;
  for (e->cycle = 0; e->cycle < e->length;) {
    u8 *row = outputs + e->cycle * ((job->shown + 7) / 8);
    step(e);
    for (i64 i = 0; i < job->shown; i++)
      row[i >> 3] |= has(e->v + job->shown_place[i], 0) << (i & 7);
  }
}

static void take_snapshot(Engine *e) {
  i64 flops = e->job->flops;
  u8 *snapshot = e->snapshots + (e->cycle + SNAPSHOT - 1) / SNAPSHOT * flops;
  for (i64 i = 0; i < flops; i++) snapshot[i] = has(e->v + i, 0);
}

/* Sorts the cycles of the accesses by word. */
static void index_visits(Engine *e) {
  for (u64 i = 0; i < e->visited.size; i++) e->visit_count[e->visited.at[i]] = 0;
  e->visited.size = 0;
  for (u64 i = 0; i < e->visits.size; i++)
    if (!e->visit_count[e->visits.at[i].word]++) APPEND(e, e->visited, e->visits.at[i].word);
  u32 end = 0;
  for (u64 i = 0; i < e->visited.size; i++)
    e->visit_start[e->visited.at[i]] = end += e->visit_count[e->visited.at[i]];
  RESERVE(e, e->visit_cycles, e->visits.size);
  for (u64 i = e->visits.size; i--;)
    e->visit_cycles.at[--e->visit_start[e->visits.at[i].word]] = e->visits.at[i].cycle;
}

static void record_block(Engine *e) {
  e->recording = 1;
  e->visits.size = 0;
  for (e->cycle = 0; e->cycle < e->length; step(e)) {
    if (e->cycle % SNAPSHOT == 0) take_snapshot(e);
    e->first_visit[e->cycle] = e->visits.size;
  }
  take_snapshot(e);
  e->first_visit[e->length] = e->visits.size;
  e->recording = 0;
  index_visits(e);
}

/* The first cycle from this one on in which the golden run accesses a word, or the block's end. */
static inline u32 next_visit(Engine *e, u32 word, u32 cycle) {
  u32 low = 0, high = e->visit_count[word];
  if (!high) return e->length;
  const u32 *cycles = e->visit_cycles.at + e->visit_start[word];
  if (cycles[high - 1] < cycle) return e->length;
  while (low < high) {
    u32 middle = (low + high) / 2;
    if (cycles[middle] < cycle)
      low = middle + 1;
    else
      high = middle;
  }
  return cycles[low];
}

static void move_memory(Engine *e, u32 cycle) {
  u32 now = e->first_visit[e->cycle], then = e->first_visit[cycle];
  for (; now > then; now--) e->memory[e->visits.at[now - 1].word] = e->visits.at[now - 1].before;
  for (; now < then; now++) e->memory[e->visits.at[now].word] = e->visits.at[now].after;
  e->cycle = cycle;
}

/* Takes all lanes, which must be like the golden run, to a cycle of the block. */
static void go_to(Engine *e, u32 cycle) {
  u32 nearest = cycle == e->length ? cycle : cycle / SNAPSHOT * SNAPSHOT;
  if (e->cycle > cycle || e->cycle < nearest) {
    i64 flops = e->job->flops;
    const u8 *snapshot = e->snapshots + (nearest + SNAPSHOT - 1) / SNAPSHOT * flops;
    for (i64 i = 0; i < flops; i++) e->v[i] = everywhere(snapshot[i]);
    move_memory(e, nearest);
  }
  while (e->cycle < cycle) step(e);
}
