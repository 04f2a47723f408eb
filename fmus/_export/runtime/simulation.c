#include "simulation.h"

#include <math.h>
#include <string.h>

#include "delays.h"
#include "events.h"
#include "initial.h"
#include "integrator.h"
#include "variables.h"

static const double STRICTEST_TOLERANCE = 1e-12;
static const double CLOCK_MISMATCH = 1e-6; /* importers add up their steps in their own ways */

static bool require_phase(const Instance *instance, Phase phase) {
    static const char *const NAMES[] = {"before initialisation", "during initialisation",
                                        "after initialisation", "after termination"};
    return instance->state->phase == phase ||
           instance_fail(instance, "This call is allowed only %s, not %s.", NAMES[phase],
                         NAMES[instance->state->phase]);
}

static bool require_interface(const Instance *instance, Interface interface) {
    static const char *const NAMES[] = {"Co-Simulation", "Model Exchange"};
    return instance->interface == interface ||
           instance_fail(instance, "This call needs an instance for %s.", NAMES[interface]);
}

static bool set_time(Instance *instance, double time) {
    if (!isfinite(time)) {
        return instance_fail(instance, "The time must be finite.");
    }
    if (time != instance->point[TIME]) {
        instance->point[TIME] = time;
        instance_touch(instance);
    }
    return true;
}

bool simulation_set_up(Instance *instance, bool has_tolerance, double tolerance,
                       double start_time) {
    State *state = instance->state;
    if (!require_phase(instance, INSTANTIATED)) {
        return false;
    }
    if (has_tolerance && tolerance > 0) {
        state->tolerance = fmin(state->tolerance, fmax(tolerance, STRICTEST_TOLERANCE));
    }
    return set_time(instance, start_time);
}

bool simulation_enter_initialisation(Instance *instance) {
    if (!require_phase(instance, INSTANTIATED)) {
        return false;
    }
    instance->state->phase = INITIALISING;
    return true;
}

bool simulation_exit_initialisation(Instance *instance) {
    if (!require_phase(instance, INITIALISING) || !initial_solve(instance) ||
        !events_check_assertions(instance, instance->point) || !variables_check_outputs(instance) ||
        !delays_start(instance)) {
        return false;
    }
    instance->state->start_time = instance->point[TIME];
    /* The first event waits until it is needed, so that it sees a state that is set just now. */
    instance->state->phase = RUNNING;
    instance->state->event_is_due = true;
    return true;
}

void simulation_terminate(Instance *instance) {
    if (instance->state->phase == RUNNING) {
        instance->state->phase = TERMINATED;
    }
}

bool simulation_step(Instance *instance, double time, double size) {
    if (!require_interface(instance, CO_SIMULATION) || !require_phase(instance, RUNNING)) {
        return false;
    }
    if (!isfinite(time + size) || size < 0) {
        return instance_fail(instance, "A step of %g s is not possible.", size);
    }
    if (fabs(time - instance->point[TIME]) > CLOCK_MISMATCH * fmax(1, fabs(time))) {
        return instance_fail(instance, "A step cannot start at %.9g s: the model is not there.",
                             time);
    }
    return (!instance->state->event_is_due || events_handle(instance)) &&
           integrator_advance(instance, time + size) && variables_check_outputs(instance);
}

bool simulation_set_time(Instance *instance, double time) {
    return require_interface(instance, MODEL_EXCHANGE) && set_time(instance, time);
}

bool simulation_complete_step(Instance *instance, bool *needs_event) {
    if (!require_interface(instance, MODEL_EXCHANGE) || !require_phase(instance, RUNNING) ||
        !instance_solve_loops(instance) || !events_check_assertions(instance, instance->point) ||
        !variables_check_outputs(instance)) {
        return false;
    }
    /* Catches the crossings that an importer's solver misses, such as one caused by an input. */
    *needs_event = events_any_crossed(instance, instance->point);
    return true;
}

bool simulation_handle_event(Instance *instance, bool *states_changed) {
    const double *states = instance->point + model.states.start;
    double *before = instance->workspace.probe;
    vector_copy(before, states, model.states.size);
    if (!require_interface(instance, MODEL_EXCHANGE) || !require_phase(instance, RUNNING) ||
        !instance_solve_loops(instance)) {
        return false;
    }
    const bool has_crossed = events_any_crossed(instance, instance->point);
    if ((has_crossed && !events_count_crossing(instance)) || !events_handle(instance)) {
        return false;
    }
    *states_changed = memcmp(before, states, model.states.size * sizeof *states) != 0;
    return true;
}
