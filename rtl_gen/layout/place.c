/* Placement by simulated annealing, after Betz and Rose's VPR. Costs are in harmful bits.

   A slot is (x * height + y) * 8 + z. A tile holds one copy's cells and one set of controls. */

#include "timing.h"

enum { FIXED, LOGIC, RAM };                  /* Kinds of cell, and of the tiles that take them. */
enum { SLOTS = 8, SIDE = 128, COPIES = 7 };  /* No device is wider or higher than SIDE. */
enum { STEPS = 80, MOST_MOVED = 1024 };

static const float NEIGHBOUR_BITS = 8;  /* For two bits of one register in neighbouring cells. */
static const float SPAN_BITS = 12;      /* A span wire's own switch, and those that can bridge it. */
static const float WIRE_BITS = 0.06f;   /* For each tile of a masked net, to keep it routable. */

typedef struct {
    int64_t width, height, cells, seed, moves, most_cells, most_inputs, speed_percent;
    const int32_t *tile_kind;
    const int32_t *column_buffer; /* By tile: the buffer that lets the clocks into it. */
    const int32_t *kind;
    const int32_t *copy;
    const int32_t *keeps_apart;   /* It shares no tile with such a cell of another copy. */
    const int32_t *controls;      /* Equal for flip-flops that can share a tile, or -1. */
    const int32_t *inputs;        /* The local tracks that a cell may need. */
    const int32_t *is_clocked;
    const int32_t *next, *head;   /* Along a carry chain. `head` is -1 for a cell that is in none. */
    const int32_t *first_link, *links;  /* Each cell's connections. */
    const int32_t *first_mate, *mates;  /* The other flip-flops of its register. */
    const int32_t *driver, *reader;     /* Of each connection. */
    const float *base_delay, *share;    /* Its part of its net's wire. */
    const int32_t *is_shared;           /* A fault on it is not masked. */
    int32_t *slot;                      /* A legal placement, which is improved. */
} Problem;

typedef struct {
    const Problem *p;
    int *occupant, *x, *y, (*served)[COPIES + 1];
    float *weight, *tile_cost, weak_tile[MOST_MOVED];
    int count, cell[MOST_MOVED], to[MOST_MOVED], from[MOST_MOVED];
    uint64_t random;
    float hops[SIDE][SIDE];
} State;

/* The span wires between two tiles. A cell reaches the eight tiles around it with none. */
static float span_count(int dx, int dy) {
    if (dx <= 1 && dy <= 1) return 0;
    int across = (dx + 3) / 4, along = (dy + 3) / 4;
    if (dx == 1) across = 0;
    return across + along + 0.04f * (dx + dy);
}

static float hops(const State *s, int connection) {
    int a = s->p->driver[connection], b = s->p->reader[connection];
    return s->hops[abs(s->x[a] - s->x[b])][abs(s->y[a] - s->y[b])];
}

static float cost_of(const State *s, int cell) {
    const Problem *p = s->p;
    float cost = 0;
    for (int i = p->first_link[cell]; i < p->first_link[cell + 1]; i++) {
        int c = p->links[i], a = p->driver[c], b = p->reader[c];
        int dx = abs(s->x[a] - s->x[b]), dy = abs(s->y[a] - s->y[b]);
        float per_tile = p->is_shared[c] ? 8 * WIRE_BITS : WIRE_BITS;
        /* A second span wire starts at a switch in a tile of its own. */
        float turns = p->is_shared[c] ? fmaxf(s->hops[dx][dy] - 1.3f, 0) : 0;
        cost += 0.3f * TILE_BITS * p->share[c] * turns;
        cost += s->weight[c] * s->hops[dx][dy] + per_tile * p->share[c] * (dx + dy);
    }
    for (int i = p->first_mate[cell]; i < p->first_mate[cell + 1]; i++) {
        int mate = p->mates[i], column = p->height * SLOTS;
        int rows = abs(p->slot[cell] % column - p->slot[mate] % column);
        if (rows <= 1 && abs(s->x[cell] - s->x[mate]) <= 1) cost += NEIGHBOUR_BITS;
    }
    return cost;
}

/* A tile is weak if it serves two copies, or what they share. The cost rises a little with each
   cell that makes it so, which leads the annealer out of it. */
static float tile_cost(const State *s, int tile) {
    int total = 0, most = 0;
    for (int copy = 0; copy <= COPIES; copy++) {
        total += s->served[tile][copy];
        if (copy < COPIES && s->served[tile][copy] > most) most = s->served[tile][copy];
    }
    return s->weak_tile[total - most];
}

static float serve(State *s, int tile, int copy, int change) {
    s->served[tile][copy == SHARED ? COPIES : copy % COPIES] += change;
    float before = s->tile_cost[tile];
    s->tile_cost[tile] = tile_cost(s, tile);
    return s->tile_cost[tile] - before;
}

/* Adds a cell to its slot, or with a `change` of -1 takes it out. Returns what that costs. */
static float put(State *s, int cell, int change) {
    const Problem *p = s->p;
    int slot = p->slot[cell], tile = slot / SLOTS, copy = p->copy[cell];
    s->occupant[slot] = change > 0 ? cell : -1;
    s->x[cell] = tile / p->height;
    s->y[cell] = tile % p->height;
    if (copy == UNREAD) return 0;
    float cost = serve(s, tile, copy, change);
    if (p->is_clocked[cell]) cost += serve(s, p->column_buffer[tile], copy, change);
    return cost;
}

static int is_legal(const State *s, int tile) {
    const Problem *p = s->p;
    int copy = -1, controls = -1, inputs = 0, loose = 0, chained = 0;
    for (int z = 0; z < SLOTS; z++) {
        int cell = s->occupant[tile * SLOTS + z];
        if (cell < 0) continue;
        if (p->keeps_apart[cell]) {
            if (copy >= 0 && copy != p->copy[cell]) return 0;
            copy = p->copy[cell];
        }
        if (p->controls[cell] >= 0) {
            if (controls >= 0 && controls != p->controls[cell]) return 0;
            controls = p->controls[cell];
        }
        inputs += p->inputs[cell];
        p->head[cell] < 0 ? loose++ : chained++;
    }
    return !loose || (inputs <= p->most_inputs && loose + chained <= p->most_cells);
}

static float shift(State *s, const int *slots) {
    float change = 0;
    for (int i = 0; i < s->count; i++) change += put(s, s->cell[i], -1);
    for (int i = 0; i < s->count; i++) {
        s->p->slot[s->cell[i]] = slots[i];
        change += put(s, s->cell[i], 1);
    }
    return change;
}

static void add(State *s, int cell, int to) {
    s->cell[s->count] = cell;
    s->from[s->count] = s->p->slot[cell];
    s->to[s->count++] = to;
}

static int propose_tiles(State *s, int one, int other) {
    const Problem *p = s->p;
    for (int z = 0; z < 2 * SLOTS; z++) {
        int here = (z & 1 ? one : other) * SLOTS + z / 2, cell = s->occupant[here];
        if (cell < 0) continue;
        int head = p->head[cell];
        if (head >= 0 && (p->slot[head] / SLOTS != here / SLOTS || (z / 2 == 7 && p->next[cell] >= 0)))
            return 0;
        add(s, cell, (z & 1 ? other : one) * SLOTS + z / 2);
    }
    return one != other;
}

/* A chain starts at the foot of a tile. The cells in its way take the slots that it leaves. */
static int propose_chain(State *s, int head, int tile) {
    const Problem *p = s->p;
    int start = tile * SLOTS, length = 0;
    for (int cell = head; cell >= 0; cell = p->next[cell], length++) {
        int slot = start + length;
        if (2 * length + 2 > MOST_MOVED || p->tile_kind[slot / SLOTS] != LOGIC) return 0;
        add(s, cell, slot);
    }
    int left = p->slot[head];
    for (int slot = start; slot < start + length; slot++) {
        int cell = s->occupant[slot];
        if (cell < 0 || p->head[cell] == head) continue;
        if (p->head[cell] >= 0) return 0;
        while (left >= start && left < start + length) left++;
        add(s, cell, left++);
    }
    return 1;
}

static int propose(State *s, int cell, int range) {
    const Problem *p = s->p;
    int centre = cell, links = p->first_link[cell + 1] - p->first_link[cell];
    int choice = draw(&s->random, 16);
    if (choice < 3 && links) {
        int c = p->links[p->first_link[cell] + draw(&s->random, links)];
        centre = p->driver[c] == cell ? p->reader[c] : p->driver[c];
        range = 1;
    }
    if (p->kind[cell] == RAM) range = 20;
    int x = s->x[centre] + (int)draw(&s->random, 2 * range + 1) - range;
    int y = s->y[centre] + (int)draw(&s->random, 2 * range + 1) - range;
    if (x < 0 || y < 0 || x >= p->width || y >= p->height) return 0;
    int tile = x * p->height + y;
    if (p->tile_kind[tile] != p->kind[cell]) return 0;
    s->count = 0;
    if (p->kind[cell] == RAM || choice == 15) return propose_tiles(s, p->slot[cell] / SLOTS, tile);
    if (p->head[cell] >= 0) return propose_chain(s, p->head[cell], tile);
    int slot = tile * SLOTS + draw(&s->random, SLOTS), other = s->occupant[slot];
    if (other == cell || (other >= 0 && p->head[other] >= 0)) return 0;
    add(s, cell, slot);
    if (other >= 0) add(s, other, p->slot[cell]);
    return 1;
}

/* Returns 1 if the move was made, 0 if it cost too much, and -1 if there was none to make. */
static int try_move(State *s, int cell, int range, float temperature) {
    if (!propose(s, cell, range)) return -1;
    float change = shift(s, s->to);
    int legal = 1;
    for (int i = 0; i < s->count && legal; i++)
        if (!i || s->to[i] / SLOTS != s->to[i - 1] / SLOTS) legal = is_legal(s, s->to[i] / SLOTS);
    for (int i = 0; i < s->count && legal; i++) change += cost_of(s, s->cell[i]);
    shift(s, s->from);
    if (!legal) return -1;
    for (int i = 0; i < s->count; i++) change -= cost_of(s, s->cell[i]);
    if (change > 0 && draw(&s->random, 1 << 24) >= expf(-change / temperature) * (1 << 24)) return 0;
    shift(s, s->to);
    return 1;
}

/* A weight follows its connection's criticality slowly, or the longest paths would take turns. */
static void reweigh(State *s, const Timing *t, float *urgency, float exponent) {
    const Problem *p = s->p;
    float *delay = malloc(2 * (t->connections + 1) * sizeof(float));
    float *criticality = delay + t->connections;
    for (int c = 0; c < t->connections; c++) delay[c] = p->base_delay[c] + 0.33f * hops(s, c);
    analyse(t, delay, criticality);
    for (int c = 0; c < t->connections; c++) {
        urgency[c] += 0.15f * (powf(criticality[c], exponent) - urgency[c]);
        float bits = p->is_shared[c] ? SPAN_BITS : 2 * WIRE_BITS;
        s->weight[c] = 0.01f * p->speed_percent * 6 * urgency[c] + bits * p->share[c];
    }
    free(delay);
}

void place(const Problem *p, const Timing *t) {
    int tiles = p->width * p->height, movable = 0;
    State *s = calloc(1, sizeof(State));
    int *cells = malloc((p->cells + 1) * sizeof(int));
    float *urgency = calloc(t->connections + 1, sizeof(float));
    s->p = p;
    s->random = p->seed;
    s->occupant = malloc(tiles * SLOTS * sizeof(int));
    s->x = malloc(2 * (p->cells + 1) * sizeof(int));
    s->y = s->x + p->cells;
    s->served = calloc(tiles, sizeof(*s->served));
    s->tile_cost = calloc(tiles, sizeof(float));
    for (int cells = 0; cells < MOST_MOVED; cells++)
        s->weak_tile[cells] = 0.5f * TILE_BITS * powf(cells, 0.33f);
    s->weight = calloc(t->connections + 1, sizeof(float));
    memset(s->occupant, -1, tiles * SLOTS * sizeof(int));
    for (int dx = 0; dx < SIDE; dx++)
        for (int dy = 0; dy < SIDE; dy++) s->hops[dx][dy] = span_count(dx, dy);
    for (int cell = 0; cell < p->cells; cell++) {
        put(s, cell, 1);
        if (p->kind[cell] != FIXED) cells[movable++] = cell;
    }

    const float hottest = 20, coldest = 0.015f;
    const int rounds = 4;
    const float widest = fminf(p->width, p->height) / 2;
    float range = widest;
    for (int step = 0; step < STEPS * rounds && movable; step++) {
        float progress = (float)step / (STEPS * rounds - 1);
        float temperature = hottest * powf(coldest / hottest, progress);
        reweigh(s, t, urgency, 2 + 14 * progress);
        int made = 0, tried = 1;
        for (int64_t move = 0; move < p->moves / (STEPS * rounds); move++) {
            int outcome = try_move(s, cells[draw(&s->random, movable)], range, temperature);
            made += outcome > 0;
            tried += outcome >= 0;
        }
        range = fminf(fmaxf(range * (0.85f + 0.4f * made / tried), 2), widest);
    }
    free(s->occupant), free(s->x), free(s->served), free(s->tile_cost), free(s->weight), free(s);
    free(cells), free(urgency);
}
