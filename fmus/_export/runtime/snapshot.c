#include "snapshot.h"

#include <stdlib.h>
#include <string.h>

static bool store(const Instance *instance, const void *state, void **snapshot) {
    if (!*snapshot) {
        *snapshot = malloc(instance_state_size());
    }
    if (!*snapshot) {
        return instance_fail(instance, "There is not enough memory to save the state.");
    }
    memcpy(*snapshot, state, instance_state_size());
    return true;
}

bool snapshot_take(const Instance *instance, void **snapshot) {
    return store(instance, instance->state, snapshot);
}

bool snapshot_restore(Instance *instance, const void *snapshot) {
    if (!snapshot) {
        return instance_fail(instance, "There is no saved state to restore.");
    }
    memcpy(instance->state, snapshot, instance_state_size());
    instance->results_are_current = false;
    return true;
}

void snapshot_free(void **snapshot) {
    if (snapshot) {
        free(*snapshot);
        *snapshot = NULL;
    }
}

size_t snapshot_serialised_size(void) {
    return strlen(model.token) + instance_state_size();
}

bool snapshot_serialise(const Instance *instance, const void *snapshot, void *bytes, size_t size) {
    const size_t token_size = strlen(model.token);
    if (!snapshot || size < snapshot_serialised_size()) {
        return instance_fail(instance, "Serialising needs a saved state and room for %lu bytes.",
                             (unsigned long)snapshot_serialised_size());
    }
    memcpy(bytes, model.token, token_size);
    memcpy((char *)bytes + token_size, snapshot, instance_state_size());
    return true;
}

bool snapshot_deserialise(const Instance *instance, const void *bytes, size_t size,
                          void **snapshot) {
    const size_t token_size = strlen(model.token);
    if (size != snapshot_serialised_size() || memcmp(bytes, model.token, token_size) != 0) {
        return instance_fail(instance, "These bytes are not a state that this FMU saved.");
    }
    *snapshot = NULL; /* importers pass it in unset */
    return store(instance, (const char *)bytes + token_size, snapshot);
}
