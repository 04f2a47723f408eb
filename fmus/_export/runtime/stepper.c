#include "stepper.h"

#include <math.h>

#include "crossing.h"
#include "delays.h"
#include "events.h"
#include "newton.h"
#include "rosenbrock.h"

static const double LONGEST_HOP = 1e-9; /* relative to the time */
static const double JUMP_WIDTH = 1e-11; /* likewise: an algebraic that changes faster has jumped */

static bool fail_as_undefined(Instance *instance) {
    /* The model's own assertion, if it has one for this, says it better. */
    return events_check_assertions(instance, instance->workspace.stage_point) &&
           instance_fail(instance,
                         "The equation for %s has no finite value or no unique solution. Look "
                         "for a division by zero, or the root or logarithm of a negative number.",
                         model.variables[instance->workspace.culprit].name);
}

static bool fail_as_too_fast(const Instance *instance) {
    const size_t culprit = instance->workspace.culprit;
    return instance_fail(instance,
                         "The solver cannot follow %s, which is %.6g: it runs away or jumps. "
                         "Check its equation, and the inputs and parameters.",
                         model.variables[culprit].name, instance->point[culprit]);
}

/* Shorten the step until it passes; false if it never does. `*error` is that of the last try. */
static bool control_size(Instance *instance, double remaining, double shortest, double *size,
                         double *error) {
    State *state = instance->state;
    Workspace *workspace = &instance->workspace;
    if (state->has_jumped) {
        state->step_size =
            fmin(state->step_size, rosenbrock_opening_size(workspace, instance->point));
        state->has_jumped = false;
    }
    state->step_size = fmax(fmin(state->step_size, delays_longest_step(instance)), shortest);
    for (bool is_retry = false; state->step_size >= shortest; is_retry = true) {
        /* Two even steps rather than a long one and a sliver. */
        *size = remaining <= state->step_size ? remaining : fmin(state->step_size, remaining / 2);
        *error = rosenbrock_step(workspace, instance->point, *size, state->tolerance,
                                 workspace->step_end);
        const double bend = *error <= 1 ? crossing_bend(instance, *size) : 0;
        const double growth_by_bend = bend == 0 ? INFINITY : fmax(0.1, 0.8 / sqrt(bend));
        const double growth = fmin(rosenbrock_growth(*error), growth_by_bend);
        if (*error <= 1 && bend <= 1) {
            /* A step that was cut short to fit is no reason to shorten the next. */
            const double next = *size * (is_retry ? fmin(growth, 1) : growth);
            state->step_size = growth > 1 ? fmax(next, state->step_size) : next;
            return true;
        }
        state->step_size = *size * growth;
        const bool loop_jumps = *error > 1 && slice_holds(model.algebraics, workspace->culprit);
        if (loop_jumps && *size < JUMP_WIDTH * fabs(instance->point[TIME])) {
            break;
        }
    }
    return false;
}

/* No step passes at a singular point: where a flow in q * abs(q) starts or reverses, or where
 * `if h > 0 then sqrt(h)` is about to switch. Hop over it by an Euler step in which no state
 * moves by more than the tolerance, and solve the loops afresh. */
static bool hop(Instance *instance, double remaining, double shortest, double *size) {
    Workspace *workspace = &instance->workspace;
    const double *point = instance->point, *slopes = workspace->residual;
    const size_t count = model.states.start + model.states.size;
    *size = fmin(remaining, LONGEST_HOP * fmax(1, fabs(point[TIME])));
    for (size_t i = model.states.start; i < count; i++) {
        const double allowed = instance->state->tolerance * (fabs(point[i]) + model.nominals[i]);
        *size = fmin(*size, allowed / fabs(slopes[i]));
    }
    vector_copy(workspace->step_end, point, model.point_size);
    vector_add(workspace->step_end, *size, slopes, count);
    instance->state->step_size = *size;
    return *size >= fmin(shortest, remaining) &&
           newton_solve(workspace, &model.loops, workspace->step_end);
}

bool stepper_find(Instance *instance, double stop_time, double remaining, double shortest,
                  Step *step) {
    Workspace *workspace = &instance->workspace;
    double error = 0;
    if (!rosenbrock_prepare(workspace, instance->point)) {
        return fail_as_undefined(instance);
    }
    const bool is_smooth = control_size(instance, remaining, shortest, &step->size, &error);
    if (!is_smooth && !hop(instance, remaining, shortest, &step->size)) {
        return isfinite(error) ? fail_as_too_fast(instance) : fail_as_undefined(instance);
    }
    if (step->size == remaining) {
        workspace->step_end[TIME] = stop_time;
    }
    step->ends_at_crossing = events_any_crossed(instance, workspace->step_end);
    if (step->ends_at_crossing && is_smooth) {
        crossing_locate(instance, &step->size);
    }
    return true;
}
