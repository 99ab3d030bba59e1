/* Simulating the waiting cases. A sweep goes through the block, and gives each free lane a case
 * that waits for the cycle at hand. A lane is looked at more rarely the longer its case has
 * lasted: the case then goes back to the queue, where it may heal, merge or sleep. */

static void load_difference(Engine *e, int lane, const Change *changes, u32 size) {
  for (u32 i = 0; i < size; i++) {
    if (changes[i].word >= e->flop_words)
      flip_word(e, changes[i].word, lane, changes[i].bits);
    else
      EACH_BIT(bit, changes[i].bits) toggle(e->v + 32 * changes[i].word + bit, lane);
  }
}

/* Makes the flip-flops of these lanes the golden run's. The `kept` ones note how they were. */
static void take_flops(Engine *e, V lanes, V kept) {
  for (u32 word = 0; word < e->flop_words; word++) {
    V errors[32], in_any = NONE, *flops = e->v + 32 * word;
    int count = e->job->flops - 32 * word < 32 ? e->job->flops - 32 * word : 32;
    u32 wrong = 0;
    for (int bit = 0; bit < count; bit++) {
      errors[bit] = (flops[bit] ^ golden(flops + bit)) & lanes;
      in_any |= errors[bit];
    }
    if (!any(in_any)) continue;
    for (int bit = 0; bit < count; bit++) {
      flops[bit] ^= errors[bit];
      wrong |= (u32)any(errors[bit] & kept) << bit;
    }
    in_any &= kept;
    for (int group = 0; group < LANES / GROUP; group++) {
      GroupBits own = ((GroupBits *)&in_any)[group];
      if (!own) continue;
      Numbers bits = {0};
      EACH_BIT(bit, wrong) bits = with_bits(bits, errors + bit, group, 1u << bit);
      EACH_BIT(place, own) APPEND(e, e->lane[group * GROUP + place].flops, word, bits[place]);
    }
  }
}

/* Frees these lanes, whose cases go back to the queue, and all that are spent. */
static void unload(Engine *e, V lanes, int promotion) {
  take_flops(e, lanes | e->spent, lanes);
  EACH_LANE(lane, e->spent) {
    e->work.size = 0;
    take_words(e, lane, &e->work);
  }
  for (int level = 0; level <= TOP_LEVEL; level++) {
    V own = e->level[level] & lanes;
    e->level[level] &= ~(lanes | e->spent);
    if (!any(own)) continue;
    EACH_LANE(lane, own) {
      Difference *difference = &e->lane[lane].flops;
      take_words(e, lane, difference);
      enqueue(e, e->lane[lane].node, difference->at, difference->size, e->cycle,
              has(&e->detected, lane), level + promotion);
      difference->size = 0;
    }
  }
  e->active &= ~lanes;
  e->detected &= e->active;
  e->spent = NONE;
}

static void load(Engine *e) {
  u32 *first = e->queue + e->cycle;
  V vacant = ~(e->active | e->spent);
  toggle(&vacant, 0);
  EACH_LANE(lane, vacant) {
    if (*first == NOBODY) return;
    const Case *own = e->store.cases.at + *first;
    *first = own->next;
    e->lane[lane].node = own->node;
    toggle(&e->active, lane);
    toggle(e->level + own->level, lane);
    if (own->detected) toggle(&e->detected, lane);
    load_difference(e, lane, e->store.changes.at + own->start, own->size);
  }
}

static u32 first_waiting(Engine *e, u32 cycle) {
  while (cycle < e->length && e->queue[cycle] == NOBODY) cycle++;
  return cycle;
}

static void step_cases(Engine *e) {
  step(e);
  e->detected |= alarming(e) & e->active;
  V failed = failing(e) & e->active;
  if (!any(failed)) return;
  EACH_LANE(lane, failed) close_node(e, e->lane[lane].node, FAILED, has(&e->detected, lane));
  e->active &= ~failed;
  e->spent |= failed;
}

static void sweep(Engine *e) {
  while ((e->earliest = first_waiting(e, e->earliest)) < e->length) {
    go_to(e, e->earliest);
    for (;;) {
      if (e->queue[e->cycle] != NOBODY) load(e);
      step_cases(e);
      if (e->cycle == e->length || !any(e->active)) break;
      /* With few lanes in use, it is better to go back for the cases that found none free. */
      if (e->cycle % SNAPSHOT == 0 && e->queue[e->cycle] == NOBODY &&
          count_lanes(e->active) < LANES / 4 &&
          (e->earliest = first_waiting(e, e->earliest)) < e->cycle)
        break;
      V due = NONE;
      for (int level = __builtin_ctz(e->cycle); level >= 0; level--) due |= e->level[level];
      due &= e->active;
      int is_crowded = e->queue[e->cycle] != NOBODY && count_lanes(e->spent) > LANES / 8;
      if (any(due) || is_crowded) unload(e, due, PROMOTION);
      if (!any(e->active) && e->queue[e->cycle] == NOBODY) break;
    }
    if (any(e->active | e->spent)) unload(e, e->active, e->cycle == e->length ? PROMOTION : 0);
  }
}
