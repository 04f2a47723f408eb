#include "newton.h"

#include <math.h>

#include "evaluate.h"

enum { MOST_ITERATIONS = 100 };
static const double TOLERANCE = 1e-10;
static const double SMALL_SHARE = 1e-6; /* of its nominal value: an unknown is then nearly zero */
static const double LEAST_DAMPING = 1e-14;

/* The largest entry of `change`, each relative to its unknown plus a share of its nominal. */
static double relative_size(const System *system, const double *unknowns, const double *change,
                            double nominal_share) {
    const double *nominals = model.nominals + system->unknowns.start;
    double largest = 0;
    for (size_t i = 0; i < system->unknowns.size; i++) {
        const double share = fabs(change[i]) / (fabs(unknowns[i]) + nominal_share * nominals[i]);
        if (!isfinite(change[i])) {
            return INFINITY;
        }
        largest = fmax(largest, share); /* which ignores 0 / 0 */
    }
    return largest;
}

static bool is_zero(const double *vector, size_t size) {
    for (size_t i = 0; i < size; i++) {
        if (vector[i] != 0) {
            return false;
        }
    }
    return true;
}

/* Apply the largest share of the correction after which the next correction
 * would be smaller. Unlike the residuals, that does not depend on the units of the equations. */
static bool apply_damped(Workspace *workspace, const System *system, double *point) {
    const size_t size = system->unknowns.size;
    double *unknowns = point + system->unknowns.start;
    const double *before = workspace->iterate;
    const double distance = relative_size(system, before, workspace->correction, 1);
    for (double damping = 1; damping >= LEAST_DAMPING; damping /= 2) {
        vector_add(unknowns, -damping, workspace->correction, size);
        if (evaluate_residual(workspace, system, point, workspace->residual)) {
            vector_copy(workspace->next_correction, workspace->residual, size);
            matrix_solve(&workspace->matrix, workspace->next_correction);
            const double left = relative_size(system, before, workspace->next_correction, 1);
            if (left < (1 - damping / 4) * distance) {
                return true;
            }
        }
        vector_copy(unknowns, before, size);
    }
    return false;
}

/* Near the solution rounding error would confuse the damping, so the full correction is taken. */
static bool apply_in_full(Workspace *workspace, const System *system, double *point) {
    double *unknowns = point + system->unknowns.start;
    vector_add(unknowns, -1, workspace->correction, system->unknowns.size);
    if (evaluate_residual(workspace, system, point, workspace->residual)) {
        return true;
    }
    vector_copy(unknowns, workspace->iterate, system->unknowns.size);
    return false;
}

/* For an unknown near zero a small correction proves little: a very steep slope, as of sqrt(h),
 * gives one too, but then the next is far larger. */
static bool is_last_correction(const Workspace *workspace, const System *system,
                               double previous_distance) {
    const double *unknowns = workspace->iterate, *correction = workspace->correction;
    if (relative_size(system, unknowns, correction, 0) < TOLERANCE) {
        return true;
    }
    const double distance = relative_size(system, unknowns, correction, 1);
    const bool is_rounding_error = distance > 0.9 * previous_distance;
    return previous_distance < TOLERANCE && distance < 10 * previous_distance &&
           (is_rounding_error ||
            relative_size(system, unknowns, correction, SMALL_SHARE) < TOLERANCE);
}

static bool converge(Workspace *workspace, const System *system, double *point) {
    const size_t size = system->unknowns.size;
    double *unknowns = point + system->unknowns.start;
    double distance = INFINITY;
    if (!evaluate_residual(workspace, system, point, workspace->residual)) {
        return false;
    }
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (is_zero(workspace->residual, size)) {
            return true;
        }
        evaluate_jacobian(workspace, system, point);
        if (!factorise_jacobian(workspace, system, point, 0, 0)) {
            return false;
        }
        vector_copy(workspace->iterate, unknowns, size);
        vector_copy(workspace->correction, workspace->residual, size);
        matrix_solve(&workspace->matrix, workspace->correction);
        const bool is_last = is_last_correction(workspace, system, distance);
        distance = relative_size(system, unknowns, workspace->correction, 1);
        if (distance < TOLERANCE && apply_in_full(workspace, system, point)) {
            if (is_last) {
                return true;
            }
        } else if (!apply_damped(workspace, system, point)) {
            return false;
        }
    }
    return false;
}

bool newton_solve(Workspace *workspace, const System *system, double *point) {
    /* Moves of the guess, for one at which the equations are undefined or flat: log(0), say. */
    static const double MOVES[] = {0, 1e-3, 0.5, -0.5, 10, -10, 300};
    const size_t size = system->unknowns.size;
    const double *nominals = model.nominals + system->unknowns.start;
    double *unknowns = point + system->unknowns.start;
    double *guess = workspace->values;
    if (size == 0) {
        return true;
    }
    vector_copy(guess, unknowns, size);
    for (size_t attempt = 0; attempt < sizeof MOVES / sizeof *MOVES; attempt++) {
        for (size_t i = 0; i < size; i++) {
            const double unevenness = 1 + 0.1 * (double)i / (double)size; /* breaks symmetry */
            const double scale = unevenness * fmax(fabs(guess[i]), nominals[i]);
            unknowns[i] = guess[i] + MOVES[attempt] * scale;
        }
        if (converge(workspace, system, point)) {
            return true;
        }
    }
    vector_copy(unknowns, guess, size);
    return false;
}
