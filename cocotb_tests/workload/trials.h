/* Whole trials: upsets strike at random while the workload repeats, until an output is wrong.
 *
 * Each repetition starts as the first did, but for the bits in which a lane still differed when
 * the last one ended. A lane whose trial is over starts another with the next repetition. */

static double uniform(Engine *e) {
  e->random += 0x9e3779b97f4a7c15ull;
  return ((mix(e->random) >> 11) + 0.5) / 9007199254740992.0;
}

/* The strikes are a Poisson process over lanes and cycles. Two in one bit cancel. */
static void strike(Engine *e) {
  const Job *job = e->job;
  i64 kinds = job->upsets + job->spans;
  double total = job->rate[kinds - 1];
  for (e->wait -= TRIAL_LANES; e->wait < 0; e->wait -= log(uniform(e)) / total) {
    int lane = 1 + (int)(uniform(e) * TRIAL_LANES);
    double point = uniform(e) * total, place = uniform(e);
    if (!has(&e->active, lane)) continue;
    i64 low = 0, high = kinds - 1;
    while (low < high) {
      i64 middle = (low + high) / 2;
      if (job->rate[middle] < point)
        low = middle + 1;
      else
        high = middle;
    }
    e->job->struck++;
    if (low >= job->upsets) {
      const i64 *span = job->span + 3 * (low - job->upsets);
      i64 bit = place * span[1] * span[2];
      flip_word(e, span[0] + bit / span[2], lane, 1u << bit % span[2]);
      continue;
    }
    const i64 *bits = job->bits + low * job->width;
    for (i64 i = 0; i < job->width; i++)
      if (bits[i] >= 0) toggle(e->v + bits[i], lane);
  }
}

static void start_repetition(Engine *e) {
  for (int lane = 1; lane <= TRIAL_LANES; lane++) {
    Difference *kept = &e->lane[lane].flops;
    if (has(&e->active, lane)) {
      load_difference(e, lane, kept->at, kept->size);
    } else if (e->begun < e->job->trials) {
      e->lane[lane].node = e->begun++;
      e->began_in[lane] = e->run;
      toggle(&e->active, lane);
    }
    kept->size = 0;
  }
}

static i64 age_of(Engine *e, int lane) {
  const Job *job = e->job;
  return (e->run - e->began_in[lane]) * (job->rows - job->from) + e->start + e->cycle - job->from;
}

static void end_repetition(Engine *e) {
  EACH_LANE(lane, e->active)
    if (age_of(e, lane) >= e->job->horizon) toggle(&e->active, lane);
  take_flops(e, ALL, e->active);
  for (int lane = 1; lane <= TRIAL_LANES; lane++) take_words(e, lane, &e->lane[lane].flops);
  e->spent = e->active;
  e->active = NONE;
  power_up(e);
  e->run++;
}

static void run_trials(Engine *e) {
  const Job *job = e->job;
  for (e->cycle = 0; e->cycle < e->length;) {
    /* During the opening reset, the lanes that go on are set aside as `spent`. */
    if (e->start + e->cycle == job->from) {
      e->active = e->spent;
      start_repetition(e);
    }
    step(e);
    V failed = failing(e) & e->active;
    e->active &= ~failed;
    if (any(failed)) EACH_LANE(lane, failed) job->when[e->lane[lane].node] = age_of(e, lane);
    if (e->start + e->cycle > job->from) strike(e);
  }
}
