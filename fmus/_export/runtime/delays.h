/* Modelica's delay(): recording what is delayed, and steering the integrator by its past.
 * evaluate.c reads the records. A jump comes back as a time event if the delay time is fixed. */
#ifndef DELAYS_H
#define DELAYS_H

#include "instance.h"

/* Begin each history with the value that initialisation has found. */
bool delays_start(Instance *instance);

/* Record the step of `size` from the instance's point, which the integrator has prepared. */
bool delays_record_step(Instance *instance, double size);

/* Before an event's passes: move past the jumps that are due. */
void delays_enter_event(Instance *instance);

/* After them: record the new jumps, and bring state->event_time forward to the next one due. */
bool delays_leave_event(Instance *instance);

/* The longest step that reads only what has been recorded, and misses no jump. */
double delays_longest_step(Instance *instance);

#endif
