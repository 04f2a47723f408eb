#include "variables.h"

#include <limits.h>
#include <math.h>

#include "evaluate.h"
#include "events.h"
#include "initial.h"

bool variables_check_reference(const Instance *instance, size_t reference, Type type) {
    static const char *const TYPE_NAMES[] = {"real", "integer", "Boolean"};
    return (reference < model.variable_count && model.variables[reference].type == type) ||
           instance_fail(instance, "No %s variable has the value reference %lu.", TYPE_NAMES[type],
                         (unsigned long)reference);
}

static bool is_valid(const Variable *variable, double value) {
    if (variable->type == TYPE_INTEGER) {
        return fabs(value) <= INT_MAX;
    }
    return variable->is_parameter ? !isnan(value) : isfinite(value); /* a limit may be infinite */
}

static bool solve(Instance *instance) {
    const State *state = instance->state;
    if (state->phase < RUNNING) {
        return initial_solve(instance);
    }
    if (state->event_is_due && instance->interface == CO_SIMULATION) {
        return events_handle(instance);
    }
    return instance_solve_loops(instance);
}

bool variables_update(Instance *instance) {
    if (!solve(instance)) {
        return false;
    }
    if (!instance->results_are_current) {
        evaluate(&instance->workspace, model.compute, instance->point, instance->results);
        instance->results_are_current = true;
    }
    return true;
}

static bool read_value(const Instance *instance, size_t reference, double *value) {
    const Variable *variable = &model.variables[reference];
    double held = slice_holds(model.results, reference)
                      ? instance->results[reference - model.results.start]
                      : instance->point[reference];
    if (slice_holds(model.indicators, reference)) {
        held = events_indicator(held);
    }
    if (!is_valid(variable, held)) {
        return instance_fail(instance,
                             "%s has no finite value. Look for a division by zero, or the root "
                             "or logarithm of a negative number.",
                             variable->name);
    }
    *value = variable->type == TYPE_REAL ? held : round(held);
    return true;
}

bool variables_check_outputs(Instance *instance) {
    double value;
    if (!variables_update(instance)) {
        return false;
    }
    for (size_t reference = 0; reference < model.variable_count; reference++) {
        if ((model.variables[reference].is_output || slice_holds(model.states, reference)) &&
            !read_value(instance, reference, &value)) {
            return false;
        }
    }
    return true;
}

static bool is_given(size_t reference) {
    return slice_holds(model.inputs, reference) || slice_holds(model.parameters, reference);
}

bool variables_get(Instance *instance, size_t reference, Type type, double *value) {
    return variables_check_reference(instance, reference, type) &&
           (reference == TIME || is_given(reference) || variables_update(instance)) &&
           read_value(instance, reference, value);
}

bool variables_set(Instance *instance, size_t reference, Type type, double value) {
    if (!variables_check_reference(instance, reference, type)) {
        return false;
    }
    const Variable *variable = &model.variables[reference];
    const bool is_state = slice_holds(model.states, reference);
    if (!is_state && !is_given(reference)) {
        return instance_fail(instance, "%s is computed. Set an input, a parameter or a state.",
                             variable->name);
    }
    if (!is_valid(variable, value)) {
        return instance_fail(instance, "%s cannot be set to a value that is not finite.",
                             variable->name);
    }
    if (is_state && instance->state->phase < RUNNING) {
        instance->point[model.user_starts.start + reference - model.states.start] = value;
        instance->point[model.start_is_set.start + reference - model.states.start] = 1;
        instance_touch(instance);
    } else if (instance->point[reference] != value) {
        instance->point[reference] = value;
        instance->state->event_is_due = true;
        instance_touch(instance);
    }
    return true;
}

static bool check_count(const Instance *instance, Slice slice, size_t count) {
    return count == slice.size || instance_fail(instance, "The vector has %lu entries, not %lu.",
                                                (unsigned long)slice.size, (unsigned long)count);
}

bool variables_get_slice(Instance *instance, Slice slice, double *values, size_t count) {
    bool is_ok = check_count(instance, slice, count) && variables_update(instance);
    for (size_t i = 0; is_ok && i < count; i++) {
        is_ok = read_value(instance, slice.start + i, &values[i]);
    }
    return is_ok;
}

bool variables_set_states(Instance *instance, const double *values, size_t count) {
    bool is_ok = check_count(instance, model.states, count);
    for (size_t i = 0; is_ok && i < count; i++) {
        is_ok = variables_set(instance, model.states.start + i, TYPE_REAL, values[i]);
    }
    return is_ok;
}

bool variables_get_nominals(const Instance *instance, double *values, size_t count) {
    if (!check_count(instance, model.states, count)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        values[i] = model.nominals[model.states.start + i];
    }
    return true;
}
