/* The past of one delayed signal, as polynomial pieces. */
#ifndef HISTORY_H
#define HISTORY_H

#include <stdbool.h>
#include <stddef.h>

enum { NODE_COUNT = 6 };

/* The values at evenly spaced instants from `start` to `start + length`. */
typedef struct {
    double start, length;
    double values[NODE_COUNT];
    double follows_jump; /* 1 or 0; a double, so that the bytes of a piece have no padding */
} Piece;

typedef struct {
    Piece *pieces;
    size_t first, end, capacity; /* those in use run from `first` to just before `end` */
    /* The jumps on either side of what is being read. A solver step must see neither. */
    double since, until;
} History;

/* False if memory runs out. */
bool history_reserve(History *history, size_t count);
bool history_append(History *history, const Piece *piece);

void history_forget_before(History *history, double time);
void history_read(const History *history, double time, double *value, double *slope);
double history_latest(const History *history);

/* Return the time of the first jump after `time`, or infinity. */
double history_jump_after(const History *history, double time);

/* Set `since` and `until` round `time`. */
void history_focus(History *history, double time);

/* How far a piece is from a polynomial of the next lower degree, which bounds its error. */
double history_roughness(const Piece *piece);

#endif
