#include "sensitivity.h"

#include <math.h>

#include "evaluate.h"
#include "variables.h"

/* Complete workspace.direction so that the system stays solved (the implicit function theorem).
 * `tangent` gives the change of its residuals and then more, which is returned. */
static const double *follow(Instance *instance, const System *system, GeneratedFunction *tangent) {
    Workspace *workspace = &instance->workspace;
    const Slice unknowns = system->unknowns;
    double *point = instance->point, *change = workspace->values;
    if (unknowns.size > 0) {
        evaluate_residual(workspace, system, point, workspace->residual);
        evaluate_jacobian(workspace, system, point);
        if (!factorise_jacobian(workspace, system, point, 0, 0)) {
            instance_fail(instance, "There is no derivative: the equations in %s are singular.",
                          system->names);
            return NULL;
        }
        evaluate_tangent(workspace, tangent, point, workspace->direction, change);
        matrix_solve(&workspace->matrix, change);
        vector_add(workspace->direction + unknowns.start, -1, change, unknowns.size);
    }
    evaluate_tangent(workspace, tangent, point, workspace->direction, change);
    return change + unknowns.size;
}

static bool sow(Instance *instance, const uint32_t *knowns, size_t count, const double *seeds) {
    double *direction = instance->workspace.direction;
    vector_clear(direction, model.point_size);
    for (size_t i = 0; i < count; i++) {
        if (!variables_check_reference(instance, knowns[i], TYPE_REAL)) {
            return false;
        }
        if (slice_holds(model.algebraics, knowns[i]) || slice_holds(model.results, knowns[i])) {
            return instance_fail(instance,
                                 "%s is computed. Differentiate with respect to states, inputs "
                                 "or parameters.",
                                 model.variables[knowns[i]].name);
        }
        direction[knowns[i]] += seeds[i];
    }
    return true;
}

/* Before the run the states are not given, but follow from everything that is. */
static bool follow_initial_equations(Instance *instance) {
    double *direction = instance->workspace.direction;
    double *states = direction + model.states.start;
    vector_copy(direction + model.user_starts.start, states, model.states.size);
    const double *change = follow(instance, &model.initial, model.initial_tangent);
    if (change) {
        vector_copy(states, change, model.states.size);
    }
    return change != NULL;
}

bool sensitivity_along(Instance *instance, const uint32_t *unknowns, size_t unknown_count,
                       const uint32_t *knowns, size_t known_count, const double *seeds,
                       double *changes) {
    if (!variables_update(instance) || !sow(instance, knowns, known_count, seeds) ||
        (instance->state->phase < RUNNING && !follow_initial_equations(instance))) {
        return false;
    }
    const double *results = follow(instance, &model.loops, model.tangent);
    if (!results) {
        return false;
    }
    for (size_t i = 0; i < unknown_count; i++) {
        if (!variables_check_reference(instance, unknowns[i], TYPE_REAL)) {
            return false;
        }
        const double change = slice_holds(model.results, unknowns[i])
                                  ? results[unknowns[i] - model.results.start]
                                  : instance->workspace.direction[unknowns[i]];
        if (!isfinite(change)) {
            return instance_fail(instance, "%s has no finite derivative here.",
                                 model.variables[unknowns[i]].name);
        }
        changes[i] = change;
    }
    return true;
}
