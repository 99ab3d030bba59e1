/* Making cases of upsets: of those in a list, or of all in some flip-flops and memories. */

static void add_bit(Engine *e, Difference *difference, i64 bit) {
  u64 i = 0;
  while (i < difference->size && difference->at[i].word != bit >> 5) i++;
  if (i == difference->size) APPEND(e, *difference, bit >> 5, 0);
  difference->at[i].bits |= 1u << (bit & 31);
}

/* The listed upsets before a time. Each has its bits in rising order. */
static void add_listed(Engine *e, i64 end) {
  const Job *job = e->job;
  for (; e->next_upset < job->upsets && job->time[e->next_upset] < end; e->next_upset++) {
    const i64 *bits = job->bits + e->next_upset * job->width;
    e->work.size = 0;
    for (i64 i = 0; i < job->width; i++)
      if (bits[i] >= 0) add_bit(e, &e->work, bits[i]);
    u32 node = new_node(e);
    APPEND(e, e->ledger, node, e->next_upset, 1);
    enqueue(e, node, e->work.at, e->work.size, job->time[e->next_upset] - e->start, 0, FIRST_LEVEL);
  }
}

/* All upsets of one bit of a memory between two accesses to its word are one case. */
static void add_stored(Engine *e) {
  const Job *job = e->job;
  for (u64 i = 0; i < e->visits.size; i++) {
    const Visit *visit = e->visits.at + i;
    i64 since = e->word_since[visit->word], now = e->start + visit->cycle;
    if (since > now || since >= job->to) continue;
    i64 span = 0;
    while ((u64)(visit->word - job->span[3 * span]) >= (u64)job->span[3 * span + 1]) span++;
    for (int bit = 0; bit < job->span[3 * span + 2]; bit++) {
      u32 node = new_node(e);
      enter(e, job->sites + span, since, now + 1, 1, node, OPEN);
      enqueue(e, node, &(Change){visit->word, 1u << bit}, 1, visit->cycle, 0, FIRST_LEVEL);
    }
    e->word_since[visit->word] = now + 1;
  }
}

/* A node for all the faults that now differ in just this site, which then has none. */
static u32 take_site(Engine *e, i64 site, i64 now) {
  u32 node = e->site_node[site] == NOBODY ? new_node(e) : e->site_node[site];
  enter(e, site, e->site_since[site], now + 1, 1, node, OPEN);
  e->site_node[site] = NOBODY;
  e->site_since[site] = now + 1;
  return node;
}

static void close_site(Engine *e, i64 site, i64 now, int fate, int detected) {
  if (e->site_node[site] != NOBODY) close_node(e, e->site_node[site], fate, detected);
  enter(e, site, e->site_since[site], now + 1, 1, NOBODY, fate + DETECTED * detected);
  e->site_node[site] = NOBODY;
  e->site_since[site] = now + 1;
}

static void enqueue_site(Engine *e, i64 site, u32 cycle) {
  i64 bit = e->job->site[site];
  u32 node = take_site(e, site, e->start + cycle);
  enqueue(e, node, &(Change){bit >> 5, 1u << (bit & 31)}, 1, cycle, 0, FIRST_LEVEL);
}

/* One cycle, with another site upset in each lane. Most upsets heal at once, or stay where they
 * are, or move to one other site; the last two then share the fate of the next cycle's upset
 * there. Only the rest become cases. */
static void probe(Engine *e, i64 first, int count, V lanes) {
  const Job *job = e->job;
  u32 cycle = e->cycle;
  i64 now = e->start + cycle;
  for (int i = 0; i < count; i++) e->v[job->site[first + i]] ^= e->single[i + 1];
  e->writing = NONE;
  e->active = lanes;
  step(e);
  e->active = NONE;

  V one = NONE, several = e->writing, stayed = NONE;
  for (int i = 0; i < count; i++)
    stayed |= strays(e->v + job->site[first + i], 1) & e->single[i + 1];
  /* What a lane wrote has not been stored, so it may have read amiss later in the cycle. */
  V failed = failing(e) & ~e->writing, detected = alarming(e);
  u32 moves = 0;
  for (i64 flop = 0; flop < job->flops; flop++) {
    V right = golden(e->v + flop), wrong = e->v[flop] ^ right;
    several |= one & wrong;
    one |= wrong;
    e->v[flop] = right;
    e->scratch[moves] = wrong & ~stayed;
    e->moved_to[moves] = flop;
    moves += any(wrong & ~stayed);
  }

  V healed = lanes & ~one & ~several & ~failed, alone = one & ~several & ~failed & ~detected;
  V rest = lanes & ~healed & ~failed & ~(alone & stayed);
  EACH_LANE(lane, failed) close_site(e, first + lane - 1, now, FAILED, has(&detected, lane));
  EACH_LANE(lane, healed) close_site(e, first + lane - 1, now, MASKED, has(&detected, lane));
  e->arrivals.size = 0;
  for (u32 i = 0; i < moves; i++) {
    V moved = e->scratch[i] & alone;
    u32 target = e->site_of[e->moved_to[i]];
    if (!any(moved) || target - first >= (u64)count) continue;
    EACH_LANE(lane, moved) APPEND(e, e->arrivals, take_site(e, first + lane - 1, now), target, 0);
    rest &= ~moved;
  }
  EACH_LANE(lane, rest) enqueue_site(e, first + lane - 1, cycle);
  for (u64 i = 0; i < e->arrivals.size; i++) {
    const Entry *arrival = e->arrivals.at + i;
    if (e->site_node[arrival->tag] == NOBODY)
      e->site_node[arrival->tag] = arrival->node;
    else
      e->nodes.at[arrival->node].parent = e->site_node[arrival->tag];
  }
}

static void add_sites(Engine *e) {
  const Job *job = e->job;
  i64 from = job->from - e->start, to = job->to - e->start;
  if (from >= e->length || to <= 0) return;
  for (i64 first = 0; first < job->sites; first += LANES - 1) {
    int count = job->sites - first < LANES - 1 ? job->sites - first : LANES - 1;
    V lanes = NONE;
    for (int i = 0; i < count; i++) lanes |= e->single[i + 1];
    go_to(e, from < 0 ? 0 : from);
    e->probing = 1;
    while (e->cycle < e->length && e->cycle < to) probe(e, first, count, lanes);
    e->probing = 0;
  }
  if (to > e->length) return;
  for (i64 site = 0; site < job->sites; site++)
    if (e->site_since[site] < job->to || e->site_node[site] != NOBODY) enqueue_site(e, site, to);
}

/* Whatever differs when the workload ends is latent. */
static void close_all(Engine *e) {
  const Job *job = e->job;
  for (i64 site = 0; site < job->sites; site++) close_site(e, site, job->rows, LATENT, 0);
  for (i64 span = 0; span < job->spans; span++) {
    const i64 *own = job->span + 3 * span;
    for (i64 word = own[0]; word < own[0] + own[1]; word++)
      enter(e, job->sites + span, e->word_since[word], job->to, own[2], NOBODY, LATENT);
  }
  for (u32 own = e->queue[e->length]; own != NOBODY; own = e->store.cases.at[own].next)
    close_node(e, e->store.cases.at[own].node, LATENT, e->store.cases.at[own].detected);
  e->queue[e->length] = NOBODY;
  tidy(e);
}
