/* Newton's method from the start values comes first. A steady state can be out of its reach from
 * there, or it may find one with negative concentrations; then the model is left to run, and
 * Newton's method starts again from the states on the way. */
#include "initial.h"

#include <math.h>

#include "evaluate.h"
#include "newton.h"
#include "rosenbrock.h"

enum { MOST_RELAXATION_STEPS = 5000, ROUNDS_PER_SWITCH = 5 };
static const double RELAXATION_TOLERANCE = 1e-5;
static const double SHORTEST_RELAXATION = 1e-6, LONGEST_RELAXATION = 1e12; /* seconds */
static const double BOUND_ROUNDING = 1e-9; /* of a variable's nominal value */

static size_t solved_count(void) {
    return model.states.size + model.algebraics.size;
}

static void apply_initial_values(Workspace *workspace, double *point) {
    evaluate(workspace, model.initial_values, point, workspace->values);
    vector_copy(point + model.states.start, workspace->values, solved_count());
    vector_copy(point + model.memory.start, workspace->values + solved_count(), model.memory.size);
}

static void apply_guess(Workspace *workspace, GeneratedFunction *guess, double *point) {
    const Slice unknowns = model.initial.unknowns;
    evaluate(workspace, guess, point, workspace->values);
    vector_copy(point + unknowns.start, workspace->values, unknowns.size);
    apply_initial_values(workspace, point);
}

/* Of the switches that the solution contradicts, turn off those that are on; else turn one on. */
static bool flip_switches(Workspace *workspace, double *point) {
    const Slice unknowns = model.initial.unknowns;
    double *first_to_go_on = NULL;
    bool has_flipped = false;
    evaluate(workspace, model.initial.residual, point, workspace->values);
    for (size_t i = unknowns.size - model.switch_count; i < unknowns.size; i++) {
        if (workspace->values[i] > 0) {
            point[unknowns.start + i] = 0;
            has_flipped = true;
        } else if (workspace->values[i] < 0 && !first_to_go_on) {
            first_to_go_on = point + unknowns.start + i;
        }
    }
    if (first_to_go_on && !has_flipped) {
        *first_to_go_on = 1;
    }
    return has_flipped || first_to_go_on;
}

static bool find_root(Workspace *workspace, double *point) {
    const size_t count = model.initial.unknowns.size - model.switch_count;
    size_t failures = 0;
    for (size_t round = 0; round <= ROUNDS_PER_SWITCH * model.switch_count; round++) {
        if (!newton_solve_first(workspace, &model.initial, point, count)) {
            if (failures == model.switch_count) {
                return false;
            }
            double *next_switch = point + model.initial.unknowns.start + count + failures++;
            *next_switch = 1 - *next_switch;
        } else if (!flip_switches(workspace, point)) {
            apply_initial_values(workspace, point);
            return true;
        }
    }
    return false;
}

/* Within its bounds, and with no state turned negative on the way from `origin`. */
static bool is_plausible(const double *root, const double *origin) {
    for (size_t i = model.states.start; i < model.states.start + solved_count(); i++) {
        const double rounding = BOUND_ROUNDING * model.nominals[i];
        const bool turned_negative = origin[i] >= 0 && root[i] < -rounding;
        if (!is_within_bounds(i, root[i], rounding) ||
            (turned_negative && slice_holds(model.states, i))) {
            return false;
        }
    }
    return true;
}

/* Let workspace->relaxed follow the dynamics for about `duration`, with the clock stopped. */
static bool relax(Workspace *workspace, double duration, double *step_size, int *steps_left) {
    double *relaxed = workspace->relaxed;
    for (double elapsed = 0; elapsed < duration; --*steps_left) {
        if (*steps_left == 0 || !rosenbrock_prepare(workspace, relaxed)) {
            return false;
        }
        const double error = rosenbrock_step(workspace, relaxed, *step_size, RELAXATION_TOLERANCE,
                                             workspace->step_end);
        if (error <= 1) {
            vector_copy(relaxed + model.states.start, workspace->step_end + model.states.start,
                        solved_count());
            elapsed += *step_size;
        }
        *step_size *= rosenbrock_growth(error);
    }
    return true;
}

/* Leave a plausible root in `point`; failing that, the first root found, if it holds none yet. */
static bool search_along_dynamics(Workspace *workspace, double *point, bool has_root) {
    double step_size = SHORTEST_RELAXATION;
    int steps_left = MOST_RELAXATION_STEPS;
    if (!newton_solve(workspace, &model.loops, workspace->relaxed)) {
        return has_root;
    }
    for (double duration = SHORTEST_RELAXATION; duration < LONGEST_RELAXATION; duration *= 4) {
        const bool can_go_on = relax(workspace, duration, &step_size, &steps_left);
        vector_copy(workspace->candidate, workspace->relaxed, model.point_size);
        apply_guess(workspace, model.resumed_guess, workspace->candidate);
        if (find_root(workspace, workspace->candidate)) {
            const bool is_final = is_plausible(workspace->candidate, workspace->relaxed);
            if (is_final || !has_root) {
                vector_copy(point, workspace->candidate, model.point_size);
            }
            if (is_final) {
                return true;
            }
            has_root = true;
        }
        if (!can_go_on) {
            break;
        }
    }
    return has_root;
}

bool initial_solve(Instance *instance) {
    Workspace *workspace = &instance->workspace;
    double *point = instance->point;
    if (instance->state->is_solved) {
        return true;
    }
    apply_guess(workspace, model.initial_guess, point);
    if (model.initial.unknowns.size > 0) {
        vector_copy(workspace->relaxed, point, model.point_size);
        const bool has_root = find_root(workspace, point);
        if (!(has_root && is_plausible(point, workspace->relaxed)) &&
            !search_along_dynamics(workspace, point, has_root)) {
            return instance_fail(instance,
                                 "No solution was found for the initial equations in %s. Check "
                                 "that one exists, and give start values nearer to it.",
                                 model.initial.names);
        }
    }
    instance->state->is_solved = true;
    return true;
}
