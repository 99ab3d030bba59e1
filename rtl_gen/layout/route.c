/* Routing by negotiation, after McMurchie and Ebeling's PathFinder.

   Two nets contend for a wire that both use. They also contend if one flipped bit would join a
   wire of each, and no voter would mask faults on both at once. Likewise if they have cells or
   span switches in one tile, whose undocumented bits might spoil both. Costs are in tens of
   harmful bits. */

#include "timing.h"

enum { PINS = 4, TILES = 40 * 256, MOST_SWITCHED = 160 };
enum { SAFE, CROSSES, EXPOSES, DEFEATS }; /* What it does to join two nets; see `joining`. */

typedef struct {
    int64_t wires, words, seed, rounds, tile_percent;
    int64_t is_strict; /* Wires that can bridge two copies are routed again until none is left. */
    int64_t is_large;  /* The copies' switches cannot all have tiles of their own. */
    /* Options, by the wire that they take. `tile` and a wire's box have x * 256 + y. */
    const int32_t *first_option, *target, *tile, *switch_of, *width;
    const float *delay;
    const int32_t *low, *high;
    const int32_t *is_local;  /* It leads only to pins of its own tile. */
    const int32_t *exposure;  /* The bits that would give it a second driver. */
    /* The wires that one bit joins to each wire. A `bridge_switch` drives the other if it is
       negative, and is then that switch's complement. */
    const int32_t *first_bridge, *bridge_wire, *bridge_switch;
    /* Nets. `registers` has `words` of bits for each: what a fault on it spoils in its copy. */
    const int32_t *source, *cascade, *copy, *first_connection;
    const uint64_t *registers;
    const int32_t *first_resident, *residents; /* By tile, the nets of the cells that it serves. */
    /* Connections: the PINS wires at which each may end, or -1, and the delay after each. */
    const int32_t *pin, *pin_tile;
    const float *pin_delay;
    /* Results: by wire, its net and the option that drives it; by connection, where it ends. */
    int32_t *net_of, *option_of, *end;
} Problem;

typedef struct { int wire, option; float time; int parent, is_flawed; } Branch;
typedef struct { Branch *branches; int count, room; } Tree;
/* `nets` has one for each span switch that is on. A tile that stays weak is `given_up`, and so is
   free to all. */
enum { BY_CELLS = 1, BY_SWITCHES };
typedef struct { int nets[MOST_SWITCHED], count, given_up, seen; float toll, weakness; } Tile;
typedef struct { float estimate, cost; int wire; } Entry;

typedef struct {
    const Problem *p;
    Tree *trees;
    Tile *tiles;
    int *users, *owner, *driven_by, *seen, *in_tree, *via, *parent, *end, *is_due, search, planted;
    float *crowding, *weakness, *cost, *time, *toll, *delay, *criticality, *urgency;
    float pressure, caution;
    Entry *heap;
    int queued, room;
} State;

static int joining(const Problem *p, int a, int b) {
    int one = p->copy[a], other = p->copy[b];
    if (one == other || one == UNREAD || other == UNREAD) return SAFE;
    if (one == SHARED || other == SHARED) return EXPOSES;
    for (int word = 0; word < p->words; word++)
        if (p->registers[a * p->words + word] & p->registers[b * p->words + word]) return DEFEATS;
    return CROSSES;
}

static int minds_tiles(const Problem *p, int net) { return !p->is_large || p->copy[net] == SHARED; }

/* The worst that a net meets in a tile, or -1 if nothing could make that tile weaker. */
static int meeting(const State *s, int net, int number) {
    const Problem *p = s->p;
    const Tile *tile = &s->tiles[number];
    if (tile->given_up) return -1;
    int worst = p->copy[net] == SHARED ? DEFEATS : SAFE;
    for (int i = 0; i < tile->count; i++) {
        if (p->copy[tile->nets[i]] == SHARED) return -1;
        int harm = joining(p, net, tile->nets[i]);
        if (harm > worst) worst = harm;
    }
    for (int i = p->first_resident[number]; i < p->first_resident[number + 1]; i++) {
        int harm = joining(p, net, p->residents[i]);
        if (harm > worst) worst = harm;
    }
    return worst;
}

static float tile_toll(State *s, int net, int number) {
    Tile *tile = &s->tiles[number];
    if (tile->seen != s->search) {
        int harm = meeting(s, net, number);
        tile->seen = s->search;
        tile->toll = harm == CROSSES ? 0.03f : 0;
        if (harm == DEFEATS && s->p->copy[net] == SHARED) tile->toll = 0.1f * TILE_BITS;
        else if (harm == DEFEATS) tile->toll = fminf(s->caution, 1) * (1 + tile->weakness);
        tile->toll *= 0.01f * s->p->tile_percent;
    }
    return tile->toll;
}

static void push(State *s, Entry entry) {
    if (s->queued == s->room) s->heap = realloc(s->heap, (s->room = 2 * s->room + 1024) * sizeof entry);
    int at = s->queued++;
    for (; at && s->heap[(at - 1) / 2].estimate > entry.estimate; at = (at - 1) / 2)
        s->heap[at] = s->heap[(at - 1) / 2];
    s->heap[at] = entry;
}

static Entry pop(State *s) {
    Entry least = s->heap[0], last = s->heap[--s->queued];
    int at = 0;
    for (int child; (child = 2 * at + 1) < s->queued; at = child) {
        if (child + 1 < s->queued && s->heap[child + 1].estimate < s->heap[child].estimate) child++;
        if (s->heap[child].estimate >= last.estimate) break;
        s->heap[at] = s->heap[child];
    }
    s->heap[at] = last;
    return least;
}

static int gap(int low, int high, int at) { return at < low ? low - at : at > high ? at - high : 0; }

static int distance(const Problem *p, int wire, int tile) {
    int low = p->low[wire], high = p->high[wire];
    return gap(low >> 8, high >> 8, tile >> 8) + gap(low & 255, high & 255, tile & 255);
}

/* What it costs a net to use a wire, whichever option drives it. */
static float toll(const State *s, int net, int wire) {
    const Problem *p = s->p;
    float cost = (0.1f + s->crowding[wire]) * (1 + s->pressure * s->users[wire]);
    if (p->copy[net] == SHARED) cost += 0.1f * p->exposure[wire];
    for (int i = p->first_bridge[wire]; i < p->first_bridge[wire + 1]; i++) {
        int other = s->owner[p->bridge_wire[i]];
        if (other < 0) continue;
        int harm = joining(p, net, other);
        if (harm == CROSSES) cost += 0.04f;
        if (harm == EXPOSES) cost += 0.1f;
        if (harm == DEFEATS) cost += p->is_strict ? s->caution * (1 + s->weakness[wire]) : 0.2f;
    }
    return cost;
}

static void grow(State *s, int net, Branch branch) {
    Tree *tree = &s->trees[net];
    if (tree->count == tree->room)
        tree->branches = realloc(tree->branches, (tree->room = 2 * tree->room + 8) * sizeof branch);
    tree->branches[tree->count++] = branch;
    s->users[branch.wire]++;
    s->owner[branch.wire] = net;
    s->driven_by[branch.wire] = branch.option;
    s->in_tree[branch.wire] = s->planted;
    s->time[branch.wire] = branch.time;
    if (branch.option >= 0 && !s->p->is_local[branch.wire]) {
        Tile *tile = &s->tiles[s->p->tile[branch.option]];
        if (tile->count < MOST_SWITCHED) tile->nets[tile->count++] = net;
    }
}

static void rip_up(State *s, int net) {
    Tree *tree = &s->trees[net];
    for (int b = 0; b < tree->count; b++) {
        Branch branch = tree->branches[b];
        s->users[branch.wire]--;
        if (s->owner[branch.wire] == net) s->owner[branch.wire] = -1;
        if (branch.option < 0) continue;
        Tile *tile = &s->tiles[s->p->tile[branch.option]];
        for (int i = tile->count - 1; i >= 0; i--)
            if (tile->nets[i] == net) tile->nets[i] = tile->nets[--tile->count];
    }
    tree->count = 0;
}

static int pin_at(const Problem *p, int connection, int wire) {
    for (int pin = 0; pin < PINS; pin++)
        if (p->pin[connection * PINS + pin] == wire) return pin;
    return -1;
}

/* The cheapest way from a net's tree to one of a connection's pins, by A*. Returns that, or -1. */
static int search(State *s, int net, int connection) {
    const Problem *p = s->p;
    int goal = p->pin_tile[connection], is_fixed = p->pin[connection * PINS + 1] < 0;
    float haste = 0.05f + 4 * s->urgency[connection], per_tile = 0.05f + 0.085f * haste;
    float per_bit = p->copy[net] == SHARED ? 0.1f : 0, patience = 1 - 0.9f * s->urgency[connection];
    if (p->copy[net] == SHARED) per_tile += 0.1f + 0.004f * p->tile_percent * patience;
    const Tree *tree = &s->trees[net];
    s->search++;
    s->queued = 0;
    for (int i = 0; i < tree->count; i++) {
        int wire = tree->branches[i].wire;
        if (pin_at(p, connection, wire) >= 0) {
            if (is_fixed) return wire;
            continue;
        }
        float cost = s->cost[wire] = haste * tree->branches[i].time;
        s->seen[wire] = s->search;
        push(s, (Entry){cost + per_tile * distance(p, wire, goal), cost, wire});
    }
    while (s->queued) {
        Entry entry = pop(s);
        if (entry.cost > s->cost[entry.wire]) continue;
        if (pin_at(p, connection, entry.wire) >= 0) return entry.wire;
        for (int i = p->first_option[entry.wire]; i < p->first_option[entry.wire + 1]; i++) {
            int wire = p->target[i];
            if ((p->is_local[wire] && p->tile[i] != goal) || s->in_tree[wire] == s->planted) continue;
            float delay = p->delay[i], rest = 0;
            if (p->is_local[wire]) {
                int pin = pin_at(p, connection, wire);
                if (pin >= 0) delay += p->pin_delay[connection * PINS + pin];
                else if (p->first_option[wire] == p->first_option[wire + 1]) continue;
                else rest = 0.1f + 0.25f * haste;
            } else {
                rest = 0.2f + 0.58f * haste + per_tile * distance(p, wire, goal);
            }
            if (s->seen[wire] != s->search) {
                s->seen[wire] = s->search;
                s->toll[wire] = toll(s, net, wire);
                s->cost[wire] = INFINITY;
            }
            float cost = entry.cost + s->toll[wire] + haste * delay + per_bit * p->width[i];
            if (!p->is_local[wire] && minds_tiles(p, net)) cost += patience * tile_toll(s, net, p->tile[i]);
            if (cost >= s->cost[wire]) continue;
            s->cost[wire] = cost;
            s->via[wire] = i;
            s->parent[wire] = entry.wire;
            push(s, (Entry){cost + rest, cost, wire});
        }
    }
    return -1;
}

static float graft(State *s, int net, int wire) {
    if (s->in_tree[wire] == s->planted) return s->time[wire];
    float time = graft(s, net, s->parent[wire]) + s->p->delay[s->via[wire]];
    grow(s, net, (Branch){wire, s->via[wire], time, s->parent[wire]});
    return time;
}

/* Rips up a net's flawed wires, and the ways to its connections that are due. The rest stays. */
static void prune(State *s, int net) {
    const Problem *p = s->p;
    Tree *tree = &s->trees[net];
    int count = tree->count, first = p->first_connection[net], last = p->first_connection[net + 1];
    /* For a while `via` has whether each wire is sound, and then whether it is kept. */
    enum { FLAWED, SOUND, KEPT };
    s->via[p->source[net]] = KEPT;
    for (int b = 1; b < count; b++) {
        Branch branch = tree->branches[b];
        int is_flawed = branch.is_flawed || s->users[branch.wire] > 1;
        s->parent[branch.wire] = branch.parent;
        s->via[branch.wire] = is_flawed || s->via[branch.parent] == FLAWED ? FLAWED : SOUND;
    }
    for (int c = first; c < last; c++) {
        if (s->is_due[c] || s->via[s->end[c]] == FLAWED) s->end[c] = -1;
        for (int wire = s->end[c]; wire >= 0 && s->via[wire] != KEPT; wire = s->parent[wire])
            s->via[wire] = KEPT;
    }
    rip_up(s, net);
    s->planted++;
    for (int b = 0; b < count; b++)
        if (s->via[tree->branches[b].wire] == KEPT) grow(s, net, tree->branches[b]);
}

/* Routes what `prune` takes out, from the most urgent connection down. */
static int reroute(State *s, int net) {
    const Problem *p = s->p;
    int first = p->first_connection[net], last = p->first_connection[net + 1];
    prune(s, net);
    for (;;) {
        int next = -1;
        for (int c = first; c < last; c++)
            if (s->end[c] < 0 && (next < 0 || s->urgency[c] > s->urgency[next])) next = c;
        if (next < 0) return 1;
        int wire = s->end[next] = search(s, net, next);
        if (wire < 0) return 0;
        s->delay[next] = graft(s, net, wire) + p->pin_delay[next * PINS + pin_at(p, next, wire)];
    }
}

typedef struct { int crowded, defeating, exposing, tiles; } Flaws;

/* Counts what is wrong with a net, and makes those wires dearer. A bridge counts at its target. */
static void inspect(State *s, int net, Flaws *flaws) {
    const Problem *p = s->p;
    for (int b = 0; b < s->trees[net].count; b++) {
        Branch *branch = &s->trees[net].branches[b];
        int wire = branch->wire, is_in_a_tile = branch->option >= 0 && !p->is_local[wire];
        branch->is_flawed = is_in_a_tile && minds_tiles(p, net) &&
                            meeting(s, net, p->tile[branch->option]) == DEFEATS;
        if (s->users[wire] > 1) {
            s->crowding[wire] += 0.04f;
            flaws->crowded++;
        }
        for (int i = p->first_bridge[wire]; i < p->first_bridge[wire + 1]; i++) {
            int far = p->bridge_wire[i], other = s->owner[far], number = p->bridge_switch[i];
            if (other < 0) continue;
            /* A switch that is on has one source whatever its bits are. */
            int option = number < 0 ? s->driven_by[far] : branch->option;
            if (option >= 0 && p->switch_of[option] == (number < 0 ? ~number : number)) continue;
            int harm = joining(p, net, other);
            if (harm == EXPOSES && p->copy[other] == SHARED && number >= 0) flaws->exposing++;
            if (harm != DEFEATS) continue;
            flaws->defeating += number >= 0;
            if (p->is_strict) {
                s->weakness[wire] += 0.3f;
                branch->is_flawed = 1;
            }
        }
    }
}

/* Counts the tiles that switches have made weak. */
static void inspect_tiles(State *s, Flaws *flaws) {
    for (int number = 0; number < TILES; number++) {
        Tile *tile = &s->tiles[number];
        int is_weak = tile->given_up == BY_SWITCHES && tile->count;
        for (int i = 0; i < tile->count && !tile->given_up && !is_weak; i++) {
            int net = tile->nets[i];
            is_weak = s->p->copy[net] == SHARED || meeting(s, net, number) == DEFEATS;
        }
        flaws->tiles += is_weak;
        tile->weakness += 0.1f * is_weak;
        if (tile->weakness > 1.5f) tile->given_up = BY_SWITCHES;
    }
}

static void give_up_tiles(State *s) {
    const Problem *p = s->p;
    for (int number = 0; number < TILES; number++)
        for (int i = p->first_resident[number]; i < p->first_resident[number + 1]; i++)
            if (meeting(s, p->residents[i], number) >= EXPOSES) s->tiles[number].given_up = BY_CELLS;
}

static void claim_wires(State *s, int nets, int *net_of, int *option_of) {
    memset(net_of, -1, s->p->wires * sizeof(int));
    for (int net = 0; net < nets; net++)
        for (int b = 0; b < s->trees[net].count; b++) {
            Branch branch = s->trees[net].branches[b];
            net_of[branch.wire] = net;
            option_of[branch.wire] = branch.option;
        }
}

/* `outcome` gets the best routing's period in picoseconds, its bridges that defeat the copies, and
   the tiles that its switches make weak. Returns whether there is any. */
int route(const Problem *p, const Timing *t, int64_t *outcome) {
    int wires = p->wires, nets = t->nets, connections = t->connections + 1, found = 0, calm = 0;
    int *integers = calloc(7 * wires + 2 * connections + nets, sizeof(int));
    float *reals = calloc(5 * wires + 3 * connections, sizeof(float));
    State state = {p, calloc(nets + 1, sizeof(Tree)), calloc(TILES, sizeof(Tile))}, *s = &state;
    int *next_integers = integers;
    float *next_reals = reals;
    int **by_wire[] = {&s->users, &s->owner, &s->driven_by, &s->seen, &s->in_tree, &s->via, &s->parent};
    float **real_by_wire[] = {&s->crowding, &s->weakness, &s->cost, &s->time, &s->toll};
    for (int i = 0; i < 7; i++, next_integers += wires) *by_wire[i] = next_integers;
    for (int i = 0; i < 5; i++, next_reals += wires) *real_by_wire[i] = next_reals;
    s->end = next_integers;
    s->delay = next_reals, s->criticality = s->delay + connections;
    s->urgency = s->criticality + connections;
    s->is_due = s->end + connections;
    int *order = s->is_due + connections;
    uint64_t random = p->seed;
    float best = INFINITY;

    for (int net = 0; net < nets; net++) {
        order[net] = net;
        grow(s, net, (Branch){p->source[net], -1, 0});
    }
    for (int c = 0; c < t->connections; c++) s->is_due[c] = 1;
    give_up_tiles(s);
    s->pressure = 0.5f;
    s->caution = 0.1f;
    for (int round = 0; round < p->rounds && calm < 24; round++) {
        claim_wires(s, nets, s->owner, s->driven_by);
        for (int net = 0; net < nets; net++) {
            if (p->cascade[net] >= 0) s->owner[p->cascade[net]] = net;
            int other = draw(&random, net + 1), held = order[net];
            order[net] = order[other];
            order[other] = held;
        }
        for (int i = 0; i < nets; i++)
            if (!reroute(s, order[i])) goto done;

        float period = analyse(t, s->delay, s->criticality);
        for (int c = 0; c < t->connections; c++) {
            float urgency = powf(s->criticality[c], 12);
            s->urgency[c] += (urgency > s->urgency[c] ? 0.7f : 0.1f) * (urgency - s->urgency[c]);
        }
        Flaws flaws = {0};
        for (int net = 0; net < nets; net++) inspect(s, net, &flaws);
        inspect_tiles(s, &flaws);
        int is_clean = !flaws.crowded && !(p->is_strict && flaws.defeating);
        for (int c = 0; c < t->connections; c++)
            s->is_due[c] = round < 2 || s->criticality[c] > (is_clean ? 0.85f : 0.95f);
        /* A per cent of speed is worth twenty bits, and being rid of all bridges fifteen per cent. */
        float score = 2000 * logf(period) + flaws.exposing + (p->is_strict ? 5 : 1) * flaws.defeating;
        score += (p->is_large ? 0 : TILE_BITS * flaws.tiles) + (is_clean ? 0 : 300);
        if (!flaws.crowded && score < best) {
            calm = score < best - 20 ? 0 : calm;
            best = score;
            found = 1;
            claim_wires(s, nets, p->net_of, p->option_of);
            memcpy(p->end, s->end, t->connections * sizeof(int));
            outcome[0] = 1000 * period;
            outcome[1] = flaws.defeating;
            outcome[2] = flaws.tiles;
        } else {
            calm += found * (p->is_large ? 6 : p->is_strict && outcome[1] ? 1 : 3);
        }
        s->pressure = fminf(s->pressure * 1.4f, 2000);
        s->caution = fminf(s->caution * 1.2f, p->is_strict ? 5 : 1);
    }
done:
    for (int net = 0; net < nets; net++) free(s->trees[net].branches);
    free(s->trees), free(s->tiles), free(s->heap), free(integers), free(reals);
    return found;
}
