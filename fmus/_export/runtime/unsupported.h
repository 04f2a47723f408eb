/* FMI wants every function to exist, also those for features that an FMU does not declare. */
#ifndef UNSUPPORTED_H
#define UNSUPPORTED_H

#include "instance.h"

/* These functions must have the standard's parameters, and use next to none of them. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined(_MSC_VER)
#pragma warning(disable : 4100)
#endif

/* True if `count` variables of a type that no model has means none at all. */
static inline bool accept_none(const Instance *instance, const char *function, size_t count) {
    return count == 0 || instance_fail(instance, "This FMU does not support %s.", function);
}

#endif
