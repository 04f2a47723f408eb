/* Reading and writing variables by value reference. Every type is held as a double. */
#ifndef VARIABLES_H
#define VARIABLES_H

#include "instance.h"

bool variables_check_reference(const Instance *instance, size_t reference, Type type);

/* Solve whatever has not been solved since the last change, and fill instance->results. */
bool variables_update(Instance *instance);

/* Update, and fail unless the states and the outputs are finite. */
bool variables_check_outputs(Instance *instance);

bool variables_get(Instance *instance, size_t reference, Type type, double *value);
bool variables_set(Instance *instance, size_t reference, Type type, double value);

/* For Model Exchange's vectors; `count` is the size that the importer expects. */
bool variables_get_slice(Instance *instance, Slice slice, double *values, size_t count);
bool variables_set_states(Instance *instance, const double *values, size_t count);
bool variables_get_nominals(const Instance *instance, double *values, size_t count);

#endif
