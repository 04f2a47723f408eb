#include "history.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LEAST_CAPACITY = 64, MOST_PIECES = 4000000 };
static const double ROUGHNESS_PER_DIFFERENCE = 0.01; /* the error term of degree 5, and a margin */

bool history_reserve(History *history, size_t count) {
    if (count <= history->capacity) {
        return true;
    }
    const size_t capacity = 2 * count + LEAST_CAPACITY;
    Piece *pieces = count > MOST_PIECES ? NULL : realloc(history->pieces, capacity * sizeof(Piece));
    if (pieces) {
        history->pieces = pieces;
        history->capacity = capacity;
    }
    return pieces != NULL;
}

static bool is_level(const Piece *piece, double value) {
    for (size_t node = 0; node < NODE_COUNT; node++) {
        if (piece->values[node] != value) {
            return false;
        }
    }
    return true;
}

bool history_append(History *history, const Piece *piece) {
    const size_t count = history->end - history->first;
    if (count > 0 && !piece->follows_jump) {
        Piece *last = history->pieces + history->end - 1;
        if (is_level(last, piece->values[0]) && is_level(piece, piece->values[0])) {
            last->length = piece->start + piece->length - last->start;
            return true;
        }
    }
    if (history->first > count) {
        memmove(history->pieces, history->pieces + history->first, count * sizeof(Piece));
        history->first = 0;
        history->end = count;
    }
    if (!history_reserve(history, history->end + 1)) {
        return false;
    }
    history->pieces[history->end++] = *piece;
    return true;
}

void history_forget_before(History *history, double time) {
    while (history->first + 2 < history->end && history->pieces[history->first + 2].start < time) {
        history->first++;
    }
}

/* The last piece that starts by `time` and before `limit`; failing that, the first of all. */
static size_t find(const History *history, double time, double limit) {
    size_t low = history->first, high = history->end;
    while (high - low > 1) {
        const size_t middle = low + (high - low) / 2;
        const double start = history->pieces[middle].start;
        if (start <= time && start < limit) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

static void take_differences(const Piece *piece, double *differences) {
    memcpy(differences, piece->values, sizeof piece->values);
    for (size_t order = 1; order < NODE_COUNT; order++) {
        for (size_t node = NODE_COUNT - 1; node >= order; node--) {
            differences[node] -= differences[node - 1];
        }
    }
}

/* Newton's forward formula. Outside its span a piece holds the value at its end. */
void history_read(const History *history, double time, double *value, double *slope) {
    const Piece *piece =
        history->pieces + find(history, fmax(time, history->since), history->until);
    const double spacing = piece->length / (NODE_COUNT - 1);
    const double wanted = spacing > 0 ? (time - piece->start) / spacing : 0;
    const double position = fmin(fmax(wanted, 0), NODE_COUNT - 1);
    double differences[NODE_COUNT], change = 0;
    take_differences(piece, differences);
    *value = differences[NODE_COUNT - 1];
    for (size_t order = NODE_COUNT - 1; order > 0; order--) {
        const double factor = (position - (double)(order - 1)) / (double)order;
        change = change * factor + *value / (double)order;
        *value = *value * factor + differences[order - 1];
    }
    *slope = spacing > 0 ? change / spacing : 0;
}

double history_latest(const History *history) {
    return history->pieces[history->end - 1].values[NODE_COUNT - 1];
}

double history_jump_after(const History *history, double time) {
    for (size_t at = find(history, time, INFINITY); at < history->end; at++) {
        if (history->pieces[at].follows_jump && history->pieces[at].start > time) {
            return history->pieces[at].start;
        }
    }
    return INFINITY;
}

void history_focus(History *history, double time) {
    const double start = history->pieces[find(history, time, INFINITY)].start;
    history->since = start <= time ? start : -INFINITY;
    history->until = history_jump_after(history, time);
}

double history_roughness(const Piece *piece) {
    double differences[NODE_COUNT];
    take_differences(piece, differences);
    return ROUGHNESS_PER_DIFFERENCE * fabs(differences[NODE_COUNT - 1]);
}
