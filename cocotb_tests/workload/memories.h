/* Memories: one golden copy, and for each lane only the bits that differ from it.
 *
 * Lanes that do what the golden run does, at a word in which they do not differ, cost nothing. */

static u32 new_row(Engine *e) {
  if (e->free_rows.size) return e->free_rows.at[--e->free_rows.size];
  if (e->row_count == e->row_room) {
    Row *rows = checked(e, aligned_zeros(2 * e->row_room * sizeof(Row)));
    memcpy(rows, e->row, e->row_room * sizeof(Row));
    free(e->row);
    e->row = rows;
    e->row_room *= 2;
  }
  return e->row_count++;
}

static inline u32 wrong_bits(Engine *e, u32 word, int lane) {
  return e->row[e->row_of[word]].bits[lane];
}

static inline void flip_word(Engine *e, u32 word, int lane, u32 bits) {
  if (!bits) return;
  if (!e->row_of[word]) e->row_of[word] = new_row(e);
  Row *row = e->row + e->row_of[word];
  u32 before = row->bits[lane];
  row->bits[lane] = before ^ bits;
  if (!before || before == bits) toggle(&row->wrong, lane);
  if (!before && !has(&row->listed, lane)) {
    toggle(&row->listed, lane);
    APPEND(e, e->lane[lane].touched, word);
  }
}

/* Makes a lane's memories the golden run's, and adds how they differed to `difference`. */
static void take_words(Engine *e, int lane, Difference *difference) {
  RESERVE(e, *difference, e->lane[lane].touched.size);
  for (u64 i = 0; i < e->lane[lane].touched.size; i++) {
    u32 word = e->lane[lane].touched.at[i];
    Row *row = e->row + e->row_of[word];
    if (row->bits[lane]) {
      difference->at[difference->size++] = (Change){word, row->bits[lane]};
      row->bits[lane] = 0;
      toggle(&row->wrong, lane);
    }
    toggle(&row->listed, lane);
    if (!any(row->listed)) {
      APPEND(e, e->free_rows, e->row_of[word]);
      e->row_of[word] = 0;
    }
  }
  e->lane[lane].touched.size = 0;
}

/* An address outside the memory has the last word of state, which is always 0. */
static inline u32 word_at(Engine *e, const Port *port, u32 address) {
  u64 index = (u64)address - port->first;
  return index < (u64)port->depth ? port->word + index : e->job->words;
}

static void read_port(Engine *e, const Port *port) {
  V *enable = e->v + port->pins, *address = enable + 1, *data = address + port->address_bits;
  u32 word = word_at(e, port, golden_number(address, port->address_bits));
  u32 value = e->memory[word];
  for (int bit = 0; bit < port->width; bit++) data[bit] = everywhere(value >> bit & 1);
  if (e->recording && has(enable, 0) && word != e->job->words)
    APPEND(e, e->visits, e->cycle, word, value, value);

  V own = strays(address, port->address_bits) | e->row[e->row_of[word]].wrong;
  own &= *enable & e->active;
  if (!any(own)) return;
  for (int group = 0; group < LANES / GROUP; group++) {
    GroupBits lanes = ((GroupBits *)&own)[group];
    if (!lanes) continue;
    Numbers addresses = numbers_of(address, port->address_bits, group), errors = {0};
    u32 in_any = 0;
    EACH_BIT(place, lanes) {
      u32 at = word_at(e, port, addresses[place]);
      u32 error = e->memory[at] ^ wrong_bits(e, at, group * GROUP + place) ^ value;
      errors[place] = error;
      in_any |= error;
    }
    EACH_BIT(bit, in_any) ((GroupBits *)(data + bit))[group] ^= lanes_with(errors, bit);
  }
}

static void write_port(Engine *e, const Port *port) {
  V *enables = e->v + port->pins, *address = enables + port->enables;
  V *data = address + port->address_bits, enabled = NONE;
  u32 mask = 0;
  for (int i = 0; i < port->enables; i++) {
    enabled |= enables[i];
    if (has(enables + i, 0)) mask |= port->masks[i];
  }
  V own = enabled;
  u32 word = e->job->words, changed = 0;
  if (mask) {
    word = word_at(e, port, golden_number(address, port->address_bits));
    own = strays(enables, port->enables + port->address_bits) | e->row[e->row_of[word]].wrong;
    EACH_BIT(bit, mask) own |= data[bit] ^ golden(data + bit);
  }
  if (word != e->job->words) {
    u32 before = e->memory[word];
    changed = (before ^ golden_number(data, port->width)) & mask;
    e->memory[word] ^= changed;
    if (e->recording) APPEND(e, e->visits, e->cycle, word, before, before ^ changed);
  }
  if (e->probing) {
    e->writing |= own;
    return;
  }
  own &= changed ? e->active : e->active & enabled;
  if (!any(own)) return;

  /* Each of these lanes first keeps what the golden run has overwritten, and then writes. */
  for (int group = 0; group < LANES / GROUP; group++) {
    GroupBits lanes = ((GroupBits *)&own)[group];
    if (changed) EACH_BIT(place, lanes) flip_word(e, word, group * GROUP + place, changed);
    lanes &= ((GroupBits *)&enabled)[group];
    if (!lanes) continue;
    Numbers addresses = numbers_of(address, port->address_bits, group);
    Numbers values = numbers_of(data, port->width, group), masks = {0};
    for (int i = 0; i < port->enables; i++)
      masks = with_bits(masks, enables + i, group, port->masks[i]);
    EACH_BIT(place, lanes) {
      int lane = group * GROUP + place;
      u32 at = word_at(e, port, addresses[place]);
      u32 held = e->memory[at] ^ wrong_bits(e, at, lane);
      if (at != e->job->words) flip_word(e, at, lane, (held ^ values[place]) & masks[place]);
    }
  }
}

static void access_memory(void *engine, int number) {
  Engine *e = engine;
  const Port *port = e->job->port + number;
  if (port->writes)
    write_port(e, port);
  else
    read_port(e, port);
}
