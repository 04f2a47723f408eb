/* The choice of each step: accurate enough, and short enough to hide no event. */
#ifndef STEPPER_H
#define STEPPER_H

#include "instance.h"

typedef struct {
    double size;
    bool ends_at_crossing;
} Step;

/* Find the next step from the instance's point, `remaining` before `stop_time`, and leave its end
 * in workspace.step_end. A step shorter than `shortest` would be lost in rounding. */
bool stepper_find(Instance *instance, double stop_time, double remaining, double shortest,
                  Step *step);

#endif
