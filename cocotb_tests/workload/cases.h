/* Cases that wait to be simulated, and the ledger of the upsets that share each one's fate.
 *
 * Two faults that differ from the golden run in the same way at the same time have one future, so
 * they become one case. One that differs only in memories sleeps until the golden run accesses
 * one of its words, since until then it does just what that does. */

static inline u64 mix(u64 x) {
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ull;
  x = (x ^ x >> 27) * 0x94d049bb133111ebull;
  return x ^ x >> 31;
}

static u32 new_node(Engine *e) {
  APPEND(e, e->nodes, e->nodes.size, OPEN, 0);
  return e->nodes.size - 1;
}

static u32 root_of(Engine *e, u32 node) {
  Node *nodes = e->nodes.at;
  while (nodes[node].parent != node) node = nodes[node].parent = nodes[nodes[node].parent].parent;
  return node;
}

/* The node of a case that is waiting or running is always a root. */
static inline void close_node(Engine *e, u32 node, int fate, int detected) {
  e->nodes.at[node].fate = fate + DETECTED * detected;
  e->nodes.at[node].when = e->start + e->cycle;
}

/* Counts the upsets of a site or a span, one at each of these times, under a node or a fate. */
static void enter(Engine *e, i64 site, i64 from, i64 to, i64 each, u32 node, int fate) {
  const Job *job = e->job;
  if (to > job->to) to = job->to;
  if (from >= to) return;
  while (job->edge[e->bin] > from) e->bin--;
  while (job->edge[e->bin + 1] <= from) e->bin++;
  for (i64 bin = e->bin; from < to; from = job->edge[++bin]) {
    i64 count = each * ((to < job->edge[bin + 1] ? to : job->edge[bin + 1]) - from);
    if (node == NOBODY)
      job->counts[(site * job->bins + bin) * FATES + fate] += count;
    else
      APPEND(e, e->ledger, node, site * job->bins + bin, count);
  }
}

static void clear_store(Engine *e, Store *store) {
  /* A table that one busy block has left large would be slow to clear after every other. */
  u64 wanted = 1024;
  while (wanted < 2 * store->cases.size) wanted *= 2;
  if (wanted == store->slot_count) {
    memset(store->slots, 0, wanted * sizeof(u64));
  } else {
    free(store->slots);
    store->slots = NULL;
    store->slots = zeros(e, store->slot_count = wanted, sizeof(u64));
  }
  store->cases.size = store->changes.size = 0;
}

/* A slot has a case's hash in its top half, and its number plus 1 below. */
static void widen_store(Engine *e, Store *store) {
  u64 count = 2 * store->slot_count, *slots = zeros(e, count, sizeof(u64));
  for (u64 i = 0; i < store->slot_count; i++) {
    if (!store->slots[i]) continue;
    u64 place = store->slots[i] >> 32 & (count - 1);
    while (slots[place]) place = (place + 1) & (count - 1);
    slots[place] = store->slots[i];
  }
  free(store->slots);
  store->slots = slots;
  store->slot_count = count;
}

/* Whether two differences of one size, each in any order, are the same. */
static int same_changes(Engine *e, const Change *one, const Change *other, u32 size) {
  if (size == 1) return one->word == other->word && one->bits == other->bits;
  int same = 1;
  for (u32 i = 0; i < size; i++) e->marks[one[i].word] = one[i].bits;
  for (u32 i = 0; i < size; i++) same &= e->marks[other[i].word] == other[i].bits;
  for (u32 i = 0; i < size; i++) e->marks[one[i].word] = 0;
  return same;
}

/* A difference has each word once, and any flip-flops before any memory. */
static void enqueue(Engine *e, u32 node, const Change *changes, u32 size, u32 cycle, int detected,
                    int level) {
  if (!size) return close_node(e, node, MASKED, detected);
  if (changes[0].word >= e->flop_words) {
    u32 wakes = e->length;
    for (u32 i = 0; i < size && wakes > cycle; i++) {
      u32 visit = next_visit(e, changes[i].word, cycle);
      if (visit < wakes) wakes = visit;
    }
    /* The longer that a case takes to load, the longer it stays in its lane. */
    if (wakes > cycle) level = FIRST_LEVEL + 31 - __builtin_clz(size);
    cycle = wakes;
  }

  Store *store = &e->store;
  u64 hash = 2 * cycle + detected;
  for (u32 i = 0; i < size; i++) hash += mix((u64)changes[i].word << 32 | changes[i].bits);
  hash = mix(hash) >> 32;
  u64 place = hash & (store->slot_count - 1);
  for (; store->slots[place]; place = (place + 1) & (store->slot_count - 1)) {
    if (store->slots[place] >> 32 != hash) continue;
    const Case *other = store->cases.at + (u32)store->slots[place] - 1;
    if (other->cycle == cycle && other->detected == detected && other->size == size &&
        same_changes(e, changes, store->changes.at + other->start, size)) {
      e->nodes.at[node].parent = other->node;
      return;
    }
  }

  if (level > TOP_LEVEL) level = TOP_LEVEL;
  APPEND(e, store->cases, node, e->queue[cycle], store->changes.size, size, cycle, detected, level);
  RESERVE(e, store->changes, size);
  for (u32 i = 0; i < size; i++) store->changes.at[store->changes.size++] = changes[i];
  store->slots[place] = hash << 32 | store->cases.size;
  e->queue[cycle] = store->cases.size - 1;
  if (cycle < e->earliest) e->earliest = cycle;
  if (2 * store->cases.size > store->slot_count) widen_store(e, store);
  u64 bytes = store->changes.size * sizeof(Change) + store->cases.size * BYTES_OF_A_CASE;
  if (bytes > (u64)e->job->most_bytes) longjmp(e->escape, TOO_MANY);
}

/* Takes over the cases that outlasted the last block, which wait in the list `first`. */
static void carry_over(Engine *e, u32 first) {
  Store old = e->store;
  e->store = e->old_store;
  e->old_store = old;
  clear_store(e, &e->store);
  memset(e->queue, 0xff, sizeof e->queue);
  e->earliest = e->length;
  for (; first != NOBODY; first = old.cases.at[first].next) {
    const Case *own = old.cases.at + first;
    enqueue(e, own->node, old.changes.at + own->start, own->size, 0, own->detected, own->level);
  }
}

/* Between blocks: counts the upsets whose fate is known, and keeps only the open nodes. */
static void tidy(Engine *e) {
  Job *job = e->job;
  u32 open = 0;
  for (u64 node = 0; node < e->nodes.size; node++)
    if (e->nodes.at[node].parent == node && e->nodes.at[node].fate == OPEN)
      e->nodes.at[node].when = open++;

  /* Entries of one node and one tag are joined, through a table of the latest of each hash. */
  u64 kept = 0, slot_count = 1024;
  while (slot_count < e->ledger.size) slot_count *= 2;
  u32 *slots = zeros(e, slot_count, sizeof(u32));
  for (u64 i = 0; i < e->ledger.size; i++) {
    Entry entry = e->ledger.at[i];
    const Node *root = e->nodes.at + root_of(e, entry.node);
    if (root->fate == OPEN) {
      entry.node = root->when;
      u32 *slot = slots + (mix((u64)entry.node << 32 | entry.tag) & (slot_count - 1));
      Entry *same = *slot ? e->ledger.at + *slot - 1 : NULL;
      if (same && same->node == entry.node && same->tag == entry.tag) {
        same->count += entry.count;
      } else {
        e->ledger.at[kept++] = entry;
        *slot = kept;
      }
    } else if (job->counts) {
      job->counts[(u64)entry.tag * FATES + root->fate] += entry.count;
    } else {
      job->fate[entry.tag] = root->fate;
      job->when[entry.tag] = root->fate % DETECTED == FAILED ? root->when : 0;
    }
  }
  free(slots);
  e->ledger.size = kept;

  for (u32 own = e->queue[e->length]; own != NOBODY; own = e->store.cases.at[own].next)
    e->store.cases.at[own].node = e->nodes.at[e->store.cases.at[own].node].when;
  for (i64 site = 0; site < job->sites; site++)
    if (e->site_node[site] != NOBODY) e->site_node[site] = e->nodes.at[e->site_node[site]].when;
  for (e->nodes.size = 0; e->nodes.size < open;) new_node(e);
  e->tidy_at = 2 * (open + kept) + LEAST_TO_TIDY;
}
