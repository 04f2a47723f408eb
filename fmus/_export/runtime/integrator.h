/* Co-Simulation's way through time: error-controlled steps, from event to event. */
#ifndef INTEGRATOR_H
#define INTEGRATOR_H

#include "instance.h"

/* Advance to `end_time`, and handle any event there too. No event may be due at the start. */
bool integrator_advance(Instance *instance, double end_time);

#endif
