/* Finding state events within a step.
 *
 * The solution inside the step comes from shorter steps from the same start. That costs more than
 * interpolation, but is as accurate as the step itself, for stiff and algebraic variables too. */
#ifndef CROSSING_H
#define CROSSING_H

#include "instance.h"

/* How far the indicators bend between the instance's point and workspace.step_end, as a share of
 * the most at which none can cross zero and come back unseen. */
double crossing_bend(Instance *instance, double size);

/* A watched value has crossed by workspace.step_end. Move that back to just after the first
 * crossing, and shorten `*size` to match. */
void crossing_locate(Instance *instance, double *size);

#endif
