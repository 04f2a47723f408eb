/* Saved states. A snapshot holds its own size, a copy of the State, and the histories.
 * Serialised, the model's token comes first. */
#ifndef SNAPSHOT_H
#define SNAPSHOT_H

#include "instance.h"

/* A `*snapshot` that is not NULL is an earlier one, and is overwritten. */
bool snapshot_take(const Instance *instance, void **snapshot);
bool snapshot_restore(Instance *instance, const void *snapshot);
void snapshot_free(void **snapshot);

size_t snapshot_serialised_size(const void *snapshot);
bool snapshot_serialise(const Instance *instance, const void *snapshot, void *bytes, size_t size);
bool snapshot_deserialise(const Instance *instance, const void *bytes, size_t size,
                          void **snapshot);

#endif
