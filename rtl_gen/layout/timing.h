/* Static timing over a packed netlist, for the placer and the router. Times are in nanoseconds. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define UNTIMED (-1e6f)
/* A tile's undocumented bits, which may spoil all that it holds and all behind its switches. */
#define TILE_BITS 57.0f

/* In place of a copy's number: a fault here is not masked, or nothing reads this. */
enum { SHARED = -1, UNREAD = -2 };

/* A connection is a net's way to one pin. An arc goes on from that pin, to a net of the same cell
   or, if `arc_to` is negative, to a clock's edge. Arcs come after those that lead to them. */
typedef struct {
    int64_t nets, connections, arcs;
    const int32_t *connection_net, *arc_connection, *arc_to;
    const float *launch, *arc_delay;
} Timing;

/* Returns the longest path. Each connection's criticality is its own longest over that. */
static float analyse(const Timing *t, const float *delay, float *criticality) {
    float *arrival = malloc(2 * (t->nets + 1) * sizeof(float)), *rest = arrival + t->nets;
    float period = 1e-3f;
    for (int net = 0; net < t->nets; net++) {
        arrival[net] = t->launch[net];
        rest[net] = UNTIMED;
    }
    for (int arc = 0; arc < t->arcs; arc++) {
        int c = t->arc_connection[arc], to = t->arc_to[arc];
        float time = arrival[t->connection_net[c]] + delay[c] + t->arc_delay[arc];
        float *latest = to < 0 ? &period : &arrival[to];
        if (time > *latest) *latest = time;
    }
    memset(criticality, 0, t->connections * sizeof(float));
    for (int arc = t->arcs - 1; arc >= 0; arc--) {
        int c = t->arc_connection[arc], to = t->arc_to[arc], net = t->connection_net[c];
        float time = delay[c] + t->arc_delay[arc] + (to < 0 ? 0 : rest[to]);
        if (time > rest[net]) rest[net] = time;
        float share = (arrival[net] + time) / period;
        if (share > criticality[c]) criticality[c] = share;
    }
    free(arrival);
    return period;
}

/* SplitMix64, so that a seed gives the same layout on every machine. */
static uint32_t draw(uint64_t *state, uint32_t below) {
    uint64_t z = *state += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return (uint32_t)(((z ^ z >> 31) >> 32) * below >> 32);
}
