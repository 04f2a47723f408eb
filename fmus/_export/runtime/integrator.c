#include "integrator.h"

#include <float.h>
#include <math.h>

#include "delays.h"
#include "events.h"
#include "stepper.h"

/* Work is reviewed in batches, so that a model that gets nowhere fails instead of hanging. */
enum { STEPS_PER_REVIEW = 100000, LEAST_STEPS_PER_REVIEW = 500 };
static const double WORK_PER_REVIEW = 3e9; /* operations: a second or two, for a large model */
static const double LEAST_PROGRESS = 0.01; /* of the communication step, in a whole batch */
static const double SHORTEST_STEP = 1e-30;

typedef struct {
    double span; /* of the communication step */
    int steps;
    double reviewed_at;
} Progress;

static bool review_steps(Instance *instance, Progress *progress) {
    const double time = instance->point[TIME];
    const int steps = ++progress->steps;
    const bool has_worked_long =
        steps >= LEAST_STEPS_PER_REVIEW && instance->workspace.work_done > WORK_PER_REVIEW;
    if (steps < STEPS_PER_REVIEW && !has_worked_long) {
        return true;
    }
    const double covered = time - progress->reviewed_at;
    progress->steps = 0;
    instance->workspace.work_done = 0;
    progress->reviewed_at = time;
    return covered >= LEAST_PROGRESS * progress->span * steps / STEPS_PER_REVIEW ||
           instance_fail(instance,
                         "%d solver steps covered only %.3g s of a %.3g s step. If the model "
                         "chatters, add hysteresis or smooth its switches and square roots; if "
                         "it really is that busy, take shorter communication steps.",
                         steps, covered, progress->span);
}

/* Integrate to `stop_time`, or to a state event before it, which is then due. */
static bool integrate(Instance *instance, double stop_time, Progress *progress) {
    const double origin = instance->point[TIME], span = stop_time - origin;
    /* Counted from here, so that a fast transient can be followed late in a long run. */
    double elapsed = 0;
    while (elapsed < span) {
        const double remaining = span - elapsed;
        const double shortest = fmax(DBL_EPSILON * elapsed, SHORTEST_STEP);
        Step step;
        if (!stepper_find(instance, stop_time, remaining, shortest, &step) ||
            !delays_record_step(instance, step.size)) {
            return false;
        }
        vector_copy(instance->point, instance->workspace.step_end, model.dynamics.unknowns.size);
        instance_touch(instance);
        if (!review_steps(instance, progress)) {
            return false;
        }
        if (step.ends_at_crossing) {
            instance->state->event_is_due = true;
            return events_count_crossing(instance);
        }
        elapsed = step.size == remaining ? span : elapsed + step.size;
        instance->point[TIME] = elapsed < span ? origin + elapsed : stop_time;
    }
    return true;
}

bool integrator_advance(Instance *instance, double end_time) {
    State *state = instance->state;
    const double start_time = instance->point[TIME];
    Progress progress = {.span = end_time - start_time, .reviewed_at = start_time};
    instance->workspace.work_done = 0;
    while (instance->point[TIME] < end_time) {
        /* 3 * 0.1 is a little after 0.3, yet a sample then belongs to the step that ends there. */
        const bool ends_at_event =
            state->event_time < end_time || events_is_scheduled_at(instance, end_time);
        if (!integrate(instance, ends_at_event ? state->event_time : end_time, &progress)) {
            return false;
        }
        if ((state->event_is_due || ends_at_event) && !events_handle(instance)) {
            return false;
        }
    }
    return true;
}
