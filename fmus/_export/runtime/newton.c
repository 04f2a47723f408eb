#include "newton.h"

#include <math.h>

#include "evaluate.h"

enum { MOST_ITERATIONS = 100 };
static const double TOLERANCE = 1e-10;
static const double SMALL_SHARE = 1e-6; /* of its nominal value: an unknown is then nearly zero */
static const double LEAST_DAMPING = 1e-14;

typedef struct {
    Workspace *workspace;
    const System *system;
    double *point;
    bool keeps_bounds;
} Search;

/* The largest entry of `change`, each relative to the iterate plus a share of its nominal. */
static double relative_size(const Search *search, const double *change, double nominal_share) {
    const Slice unknowns = search->system->unknowns;
    double largest = 0;
    for (size_t i = 0; i < unknowns.size; i++) {
        const double least = nominal_share * model.nominals[unknowns.start + i];
        if (!isfinite(change[i])) {
            return INFINITY;
        }
        /* fmax ignores 0 / 0. */
        largest = fmax(largest, fabs(change[i]) / (fabs(search->workspace->iterate[i]) + least));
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

/* Put the iterate less a share of the correction into the point, and take the residual there.
 * False if that leaves the bounds, or the region where the equations are defined. */
static bool move(const Search *search, double share) {
    Workspace *workspace = search->workspace;
    const Slice unknowns = search->system->unknowns;
    for (size_t i = 0; i < unknowns.size; i++) {
        const size_t index = unknowns.start + i;
        search->point[index] = workspace->iterate[i] - share * workspace->correction[i];
        if (search->keeps_bounds && is_within_bounds(index, workspace->iterate[i], 0) &&
            !is_within_bounds(index, search->point[index], 0)) {
            return false;
        }
    }
    return evaluate_residual(workspace, search->system, search->point, workspace->residual);
}

/* Move by the largest share of the correction after which the next correction would be smaller.
 * Unlike the residuals, that does not depend on the units of the equations. */
static bool move_damped(const Search *search, double distance) {
    Workspace *workspace = search->workspace;
    double *next = workspace->next_correction;
    for (double share = 1; share >= LEAST_DAMPING; share /= 2) {
        if (move(search, share)) {
            vector_copy(next, workspace->residual, search->system->unknowns.size);
            matrix_solve(&workspace->matrix, next);
            if (relative_size(search, next, 1) < (1 - share / 4) * distance) {
                return true;
            }
        }
    }
    return false;
}

/* For an unknown near zero a small correction proves little: a very steep slope, as of sqrt(h),
 * gives one too, but then the next is far larger. */
static bool is_last_correction(const Search *search, double distance, double previous_distance) {
    const double *correction = search->workspace->correction;
    if (relative_size(search, correction, 0) < TOLERANCE) {
        return true;
    }
    const bool is_rounding_error = distance > 0.9 * previous_distance;
    return previous_distance < TOLERANCE && distance < 10 * previous_distance &&
           (is_rounding_error || relative_size(search, correction, SMALL_SHARE) < TOLERANCE);
}

static bool converge(const Search *search) {
    Workspace *workspace = search->workspace;
    const Slice unknowns = search->system->unknowns;
    double previous_distance = INFINITY;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (is_zero(workspace->residual, unknowns.size)) {
            return true;
        }
        evaluate_jacobian(workspace, search->system, search->point);
        if (!factorise_jacobian(workspace, search->system, search->point, 0, 0)) {
            return false;
        }
        vector_copy(workspace->iterate, search->point + unknowns.start, unknowns.size);
        vector_copy(workspace->correction, workspace->residual, unknowns.size);
        matrix_solve(&workspace->matrix, workspace->correction);
        const double distance = relative_size(search, workspace->correction, 1);
        /* Close to the solution, rounding error would confuse the damping. */
        if (distance < TOLERANCE && move(search, 1)) {
            if (is_last_correction(search, distance, previous_distance)) {
                return true;
            }
        } else if (!move_damped(search, distance)) {
            return false;
        }
        previous_distance = distance;
    }
    return false;
}

/* Other starts help where the equations are undefined or flat at the guess: log(0), say. */
static bool converge_around(const Search *search, const double *guess) {
    static const double SHIFTS[] = {0, 1e-3, 0.5, -0.5, 10, -10, 300};
    Workspace *workspace = search->workspace;
    const Slice unknowns = search->system->unknowns;
    for (size_t attempt = 0; attempt < sizeof SHIFTS / sizeof *SHIFTS; attempt++) {
        for (size_t i = 0; i < unknowns.size; i++) {
            const double scale = fmax(fabs(guess[i]), model.nominals[unknowns.start + i]);
            const double unevenness = 1 + 0.1 * (double)i / (double)unknowns.size;
            workspace->iterate[i] = guess[i];
            const bool moves = workspace->block.size == 0 || slice_holds(workspace->block, i);
            workspace->correction[i] = moves ? -unevenness * scale : 0; /* breaks any symmetry */
        }
        if (move(search, SHIFTS[attempt]) && converge(search)) {
            return true;
        }
    }
    return false;
}

static bool solve_from_point(Workspace *workspace, const System *system, double *point) {
    const Slice unknowns = system->unknowns;
    const Search bounded = {workspace, system, point, true};
    const Search unbounded = {workspace, system, point, false};
    double *guess = workspace->values;
    vector_copy(guess, point + unknowns.start, unknowns.size);
    if (converge_around(&bounded, guess) || converge_around(&unbounded, guess)) {
        return true;
    }
    vector_copy(point + unknowns.start, guess, unknowns.size);
    return false;
}

/* The fewest equations from `start` on that read no later unknown. The translator has sorted them.
 */
static Slice block_at(const System *system, size_t start, size_t count) {
    size_t end = start + 1;
    for (size_t entry = 0; entry < system->entry_count; entry++) {
        if (system->rows[entry] < end && system->columns[entry] >= end &&
            system->columns[entry] < count) {
            end = system->columns[entry] + 1;
            entry = (size_t)-1; /* the block has grown, so look again */
        }
    }
    return (Slice){start, end - start};
}

/* Slower, but a bad guess for one loop then spoils no other. */
static bool solve_block_by_block(Workspace *workspace, const System *system, double *point,
                                 size_t count) {
    const Slice unknowns = system->unknowns;
    bool is_solved = block_at(system, 0, count).size < count;
    vector_copy(workspace->first_guess, point + unknowns.start, unknowns.size);
    for (size_t start = 0; is_solved && start < count; start += workspace->block.size) {
        workspace->block = block_at(system, start, count);
        is_solved = solve_from_point(workspace, system, point);
    }
    if (!is_solved) {
        vector_copy(point + unknowns.start, workspace->first_guess, unknowns.size);
    }
    return is_solved;
}

bool newton_solve_first(Workspace *workspace, const System *system, double *point, size_t count) {
    workspace->block = (Slice){0, count < system->unknowns.size ? count : 0};
    const bool is_solved = count == 0 || solve_from_point(workspace, system, point) ||
                           solve_block_by_block(workspace, system, point, count);
    workspace->block.size = 0;
    return is_solved;
}

bool newton_solve(Workspace *workspace, const System *system, double *point) {
    return newton_solve_first(workspace, system, point, system->unknowns.size);
}
