#include "events.h"

#include <float.h>
#include <math.h>

#include "delays.h"
#include "evaluate.h"

enum { MOST_PASSES = 200, PASSES_PER_SWITCH = 20, CROSSINGS_PER_REVIEW = 500 };
static const double LEAST_CROSSING_GAP = 1e-5; /* seconds, on average */
static const double NEARLY_ZERO = 1e-100;      /* importers multiply two indicators: no underflow */
static const double NEARLY_INFINITE = 1e100;
static const double TIME_ROUNDING = 1e-12;

static double sign_of(double value) {
    return value > 0 ? 1 : -1;
}

double events_indicator(double value) {
    /* It may be undefined while its branch of the model is not in use; fmax then ignores it. */
    return sign_of(value) * fmin(fmax(fabs(value), NEARLY_ZERO), NEARLY_INFINITE);
}

size_t events_watched_count(void) {
    return model.indicators.size + model.assertion_count;
}

void events_watch(Instance *instance, const double *point, double *watched) {
    evaluate(&instance->workspace, model.watch, point, watched);
    for (size_t i = 0; i < model.indicators.size; i++) {
        watched[i] = events_indicator(watched[i]);
    }
}

bool events_has_crossed(const Instance *instance, size_t index, double value) {
    return sign_of(value) != instance->signs[index];
}

bool events_any_crossed(Instance *instance, const double *point) {
    double *watched = instance->workspace.values;
    events_watch(instance, point, watched);
    for (size_t i = 0; i < events_watched_count(); i++) {
        if (events_has_crossed(instance, i, watched[i])) {
            return true;
        }
    }
    return false;
}

bool events_count_crossing(Instance *instance) {
    State *state = instance->state;
    const double time = instance->point[TIME];
    if (state->crossings++ == 0) {
        state->counted_from = time;
    }
    if (state->crossings < CROSSINGS_PER_REVIEW) {
        return true;
    }
    const double covered = time - state->counted_from;
    const double least_gap = LEAST_CROSSING_GAP + 100 * DBL_EPSILON * fabs(time);
    state->crossings = 0;
    return covered >= CROSSINGS_PER_REVIEW * least_gap ||
           instance_fail(instance,
                         "The model chatters: %d events in %.3g s. Add hysteresis to the "
                         "condition that switches, or smooth it.",
                         CROSSINGS_PER_REVIEW, covered);
}

bool events_is_scheduled_at(const Instance *instance, double time) {
    return fabs(instance->state->event_time - time) <= TIME_ROUNDING * fmax(1, fabs(time));
}

bool events_check_assertions(Instance *instance, const double *point) {
    double *watched = instance->workspace.values;
    events_watch(instance, point, watched);
    for (size_t i = model.indicators.size; i < events_watched_count(); i++) {
        const Assertion *assertion = &model.assertions[i - model.indicators.size];
        if (watched[i] < 0 && !assertion->is_warning) {
            return instance_fail(instance, "Assertion failed: %s", assertion->message);
        }
        if (watched[i] < 0 && instance->signs[i] >= 0) {
            instance_warn(instance, "Warning: %s", assertion->message);
        }
        instance->signs[i] = watched[i];
    }
    return true;
}

static bool replace(double *point, Slice slice, const double *values) {
    bool has_changed = false;
    for (size_t i = 0; i < slice.size; i++) {
        double *held = point + slice.start + i;
        has_changed |= *held != values[i] && !(isnan(*held) && isnan(values[i]));
        *held = values[i];
    }
    return has_changed;
}

static bool settle(Instance *instance) {
    double *updated = instance->workspace.values;
    for (size_t pass = 0; pass < MOST_PASSES + PASSES_PER_SWITCH * model.switch_count; pass++) {
        if (!instance_solve_loops(instance)) {
            return false;
        }
        evaluate(&instance->workspace, model.event_update, instance->point, updated);
        const size_t spoilt = vector_find_not_finite(updated, model.states.size);
        if (spoilt < model.states.size) {
            return instance_fail(instance, "reinit gives %s a value that is not finite.",
                                 model.variables[model.states.start + spoilt].name);
        }
        const bool states_changed = replace(instance->point, model.states, updated);
        if (!replace(instance->point, model.memory, updated + model.states.size) &&
            !states_changed) {
            return true;
        }
        instance_touch(instance);
    }
    return instance_fail(instance, "The discrete variables do not settle: each change causes "
                                   "another. Break the cycle with hysteresis or a sample.");
}

bool events_handle(Instance *instance) {
    State *state = instance->state;
    double *watched = instance->workspace.values;
    if (events_is_scheduled_at(instance, instance->point[TIME]) &&
        instance->point[TIME] < state->event_time) {
        instance->point[TIME] = state->event_time;
        instance_touch(instance);
    }
    delays_enter_event(instance);
    if (!settle(instance) || !events_check_assertions(instance, instance->point)) {
        return false;
    }
    events_watch(instance, instance->point, watched);
    for (size_t i = 0; i < model.indicators.size; i++) {
        instance->signs[i] = sign_of(watched[i]);
    }
    evaluate(&instance->workspace, model.next_event_time, instance->point, &state->event_time);
    if (!delays_leave_event(instance)) {
        return false;
    }
    if (!(state->event_time > instance->point[TIME])) {
        return instance_fail(instance, "The next time event is not in the future. Check that "
                                       "each sample interval is positive.");
    }
    state->event_is_due = false;
    state->has_jumped = true;
    return true;
}
