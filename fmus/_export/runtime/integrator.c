#include "integrator.h"

#include <float.h>
#include <math.h>

#include "crossing.h"
#include "events.h"
#include "rosenbrock.h"

/* Work is reviewed in batches, so that a model that gets nowhere fails instead of hanging. */
enum { STEPS_PER_REVIEW = 100000, CROSSINGS_PER_REVIEW = 500 };
static const double LEAST_PROGRESS = 0.01;     /* of the communication step, in a batch of steps */
static const double LEAST_CROSSING_GAP = 1e-7; /* seconds, on average over a batch */
static const double SHORTEST_STEP = 1e-30;

typedef struct {
    double span; /* of the communication step */
    unsigned long steps, crossings;
    double steps_reviewed_at, crossings_reviewed_at;
} Progress;

static const char *culprit(const Instance *instance) {
    return model.variables[instance->workspace.culprit].name;
}

static bool fail_as_undefined(Instance *instance) {
    /* The model's own assertion, if it has one for this, says it better. */
    return events_check_assertions(instance, instance->workspace.stage_point) &&
           instance_fail(instance,
                         "The equation for %s has no finite value or no unique solution. Look "
                         "for a division by zero, or the root or logarithm of a negative number.",
                         culprit(instance));
}

static bool review_steps(Instance *instance, Progress *progress) {
    const double time = instance->point[TIME];
    if (++progress->steps % STEPS_PER_REVIEW != 0) {
        return true;
    }
    const double covered = time - progress->steps_reviewed_at;
    progress->steps_reviewed_at = time;
    return covered >= LEAST_PROGRESS * progress->span ||
           instance_fail(instance,
                         "%d solver steps covered only %.3g s of a %.3g s step. If the model "
                         "chatters, add hysteresis or smooth its switches and square roots; if "
                         "it really is that busy, take shorter communication steps.",
                         STEPS_PER_REVIEW, covered, progress->span);
}

static bool review_crossings(Instance *instance, Progress *progress) {
    const double time = instance->point[TIME];
    if (++progress->crossings % CROSSINGS_PER_REVIEW != 0) {
        return true;
    }
    const double covered = time - progress->crossings_reviewed_at;
    const double least_gap = LEAST_CROSSING_GAP + 100 * DBL_EPSILON * fabs(time);
    progress->crossings_reviewed_at = time;
    return covered >= CROSSINGS_PER_REVIEW * least_gap ||
           instance_fail(instance,
                         "The model chatters: %d events in %.3g s. Add hysteresis to the "
                         "condition that switches, or smooth it.",
                         CROSSINGS_PER_REVIEW, covered);
}

/* Find a step of at most `remaining` that is accurate and hides no event. It ends in
 * workspace.step_end, and its size is returned; 0 means failure. */
static double find_step(Instance *instance, double remaining, double shortest) {
    State *state = instance->state;
    Workspace *workspace = &instance->workspace;
    double error = 0;
    if (state->has_jumped) {
        state->step_size =
            fmin(state->step_size, rosenbrock_opening_size(workspace, instance->point));
        state->has_jumped = false;
    }
    state->step_size = fmax(state->step_size, shortest);
    for (bool is_retry = false; state->step_size >= shortest; is_retry = true) {
        /* Two even steps rather than a long one and a sliver. */
        const double size =
            remaining <= state->step_size ? remaining : fmin(state->step_size, remaining / 2);
        error = rosenbrock_step(workspace, instance->point, size, state->tolerance,
                                workspace->step_end);
        const double bend = error <= 1 ? crossing_bend(instance, size) : 0;
        const double growth_by_bend = bend == 0 ? INFINITY : fmax(0.1, 0.8 / sqrt(bend));
        const double growth = fmin(rosenbrock_growth(error), growth_by_bend);
        if (error <= 1 && bend <= 1) {
            /* A step that was cut short to fit is no reason to shorten the next. */
            const double next = size * (is_retry ? fmin(growth, 1) : growth);
            state->step_size = growth > 1 ? fmax(next, state->step_size) : next;
            return size;
        }
        state->step_size = size * growth;
    }
    if (isfinite(error)) {
        instance_fail(instance,
                      "The solver cannot follow %s, which is %.6g: it runs away or jumps. Check "
                      "its equation, and the inputs and parameters.",
                      culprit(instance), instance->point[workspace->culprit]);
    } else {
        fail_as_undefined(instance);
    }
    return 0;
}

/* Integrate to `stop_time`, or to a state event before it, which is then due. */
static bool integrate(Instance *instance, double stop_time, Progress *progress) {
    Workspace *workspace = &instance->workspace;
    const double origin = instance->point[TIME], span = stop_time - origin;
    /* Counted from here, so that a fast transient can be followed late in a long run. */
    double elapsed = 0;
    while (elapsed < span) {
        if (!rosenbrock_prepare(workspace, instance->point)) {
            return fail_as_undefined(instance);
        }
        const double remaining = span - elapsed;
        double size = find_step(instance, remaining, fmax(DBL_EPSILON * elapsed, SHORTEST_STEP));
        if (size == 0) {
            return false;
        }
        workspace->step_end[TIME] = size == remaining ? stop_time : origin + (elapsed + size);
        const bool has_crossed = crossing_locate(instance, &size);
        elapsed = size == remaining ? span : elapsed + size;
        vector_copy(instance->point, workspace->step_end, model.dynamics.unknowns.size);
        instance_touch(instance);
        if (!review_steps(instance, progress)) {
            return false;
        }
        if (has_crossed) {
            instance->state->event_is_due = true;
            return review_crossings(instance, progress);
        }
    }
    return true;
}

bool integrator_advance(Instance *instance, double end_time) {
    State *state = instance->state;
    const double start_time = instance->point[TIME];
    Progress progress = {.span = end_time - start_time,
                         .steps_reviewed_at = start_time,
                         .crossings_reviewed_at = start_time};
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
