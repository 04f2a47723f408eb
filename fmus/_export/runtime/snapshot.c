#include "snapshot.h"

#include <stdlib.h>
#include <string.h>

/* Stands before the pieces of a history. */
typedef struct {
    size_t count;
    double since, until;
} Heading;

static size_t size_of(const void *snapshot) {
    size_t size = 0;
    if (snapshot) {
        memcpy(&size, snapshot, sizeof size);
    }
    return size;
}

static bool resize(const Instance *instance, void **snapshot, size_t size) {
    void *resized = realloc(*snapshot, size);
    *snapshot = resized ? resized : *snapshot;
    return resized || instance_fail(instance, "There is not enough memory to save the state.");
}

static char *put(char *to, const void *from, size_t size) {
    return size > 0 ? (char *)memcpy(to, from, size) + size : to;
}

bool snapshot_take(const Instance *instance, void **snapshot) {
    const History *histories = instance->workspace.histories;
    size_t size = sizeof size + instance_state_size();
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        size += sizeof(Heading) + (histories[delay].end - histories[delay].first) * sizeof(Piece);
    }
    if (!resize(instance, snapshot, size)) {
        return false;
    }
    char *next = put(put(*snapshot, &size, sizeof size), instance->state, instance_state_size());
    for (const History *history = histories; history < histories + model.delay_count; history++) {
        const Heading heading = {history->end - history->first, history->since, history->until};
        const Piece *pieces = heading.count > 0 ? history->pieces + history->first : NULL;
        next = put(put(next, &heading, sizeof heading), pieces, heading.count * sizeof(Piece));
    }
    return true;
}

bool snapshot_restore(Instance *instance, const void *snapshot) {
    if (!snapshot) {
        return instance_fail(instance, "There is no saved state to restore.");
    }
    const char *state = (const char *)snapshot + sizeof(size_t);
    const char *next = state + instance_state_size();
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        History *history = instance->workspace.histories + delay;
        Heading heading;
        memcpy(&heading, next, sizeof heading);
        if (!history_reserve(history, heading.count)) {
            return instance_fail(instance, "There is not enough memory to restore the state.");
        }
        put((char *)history->pieces, next + sizeof heading, heading.count * sizeof(Piece));
        *history = (History){history->pieces, 0, heading.count, history->capacity, heading.since,
                             heading.until};
        next += sizeof heading + heading.count * sizeof(Piece);
    }
    memcpy(instance->state, state, instance_state_size());
    instance->results_are_current = false;
    return true;
}

void snapshot_free(void **snapshot) {
    if (snapshot) {
        free(*snapshot);
        *snapshot = NULL;
    }
}

size_t snapshot_serialised_size(const void *snapshot) {
    return strlen(model.token) + size_of(snapshot);
}

bool snapshot_serialise(const Instance *instance, const void *snapshot, void *bytes, size_t size) {
    if (!snapshot || size < snapshot_serialised_size(snapshot)) {
        return instance_fail(instance, "Serialising needs a saved state and room for %lu bytes.",
                             (unsigned long)snapshot_serialised_size(snapshot));
    }
    put(put(bytes, model.token, strlen(model.token)), snapshot, size_of(snapshot));
    return true;
}

/* Whether the sizes that a snapshot states add up to the bytes that there are. */
static bool is_whole(const char *snapshot, size_t size) {
    size_t used = sizeof size + instance_state_size();
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        Heading heading;
        if (size < used + sizeof heading) {
            return false;
        }
        memcpy(&heading, snapshot + used, sizeof heading);
        if (heading.count > size / sizeof(Piece)) {
            return false;
        }
        used += sizeof heading + heading.count * sizeof(Piece);
    }
    return used == size && size_of(snapshot) == size;
}

bool snapshot_deserialise(const Instance *instance, const void *bytes, size_t size,
                          void **snapshot) {
    const size_t token_size = strlen(model.token);
    if (size < token_size || memcmp(bytes, model.token, token_size) != 0 ||
        !is_whole((const char *)bytes + token_size, size - token_size)) {
        return instance_fail(instance, "These bytes are not a state that this FMU saved.");
    }
    *snapshot = NULL; /* importers pass it in unset */
    if (!resize(instance, snapshot, size - token_size)) {
        return false;
    }
    memcpy(*snapshot, (const char *)bytes + token_size, size - token_size);
    return true;
}
