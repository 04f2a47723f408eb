/* Exact directional derivatives, through algebraic loops and the initial equations. */
#ifndef SENSITIVITY_H
#define SENSITIVITY_H

#include <stdint.h>

#include "instance.h"

/* Fill `changes` with the derivative of each of `unknowns` as `knowns` change by `seeds`. */
bool sensitivity_along(Instance *instance, const uint32_t *unknowns, size_t unknown_count,
                       const uint32_t *knowns, size_t known_count, const double *seeds,
                       double *changes);

#endif
