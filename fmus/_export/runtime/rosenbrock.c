#include "rosenbrock.h"

#include <float.h>
#include <math.h>

#include "evaluate.h"

/* Time counts as a state, so with M = 1 for states and 0 for algebraics, stage i solves
 *     (M / (GAMMA h) - J) k[i] = f(y + sum A[i][j] k[j]) + M sum C[i][j] k[j] / h.
 * The last stage starts from the embedded solution, so it is the error estimate too. */
static const double GAMMA = 0.21193756319429014;
#define SIXTH_STAGE                                                                                \
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,              \
        0.030198172008377946
static const double A[STAGE_COUNT][STAGE_COUNT - 1] = {
    {0},
    {3.0},
    {2.849394379747939, 0.45842242204463923},
    {-6.954028509809101, 2.489845061869568, -10.358996098473584},
    {2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641},
    {SIXTH_STAGE},
    {SIXTH_STAGE, 1},
    {SIXTH_STAGE, 1, 1},
};
static const double C[STAGE_COUNT][STAGE_COUNT - 1] = {
    {0},
    {-14.155112264123755},
    {-17.97296035885952, -2.859693295451294},
    {147.12150275711716, -1.41221402718213, 71.68940251302358},
    {165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306},
    {24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471},
    {30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662},
    {37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627},
};

static const double SMALL_SHARE = 1e-6;   /* of its nominal value: below, errors are absolute */
static const double NOISE_GAIN = 100;     /* from rounding in the slopes to the error estimate */
static const double OPENING_CHANGE = 0.1; /* of a state's value, in a first step */

static size_t differential_count(void) {
    return 1 + model.states.size;
}

static bool take_slopes(Workspace *workspace, double *slopes) {
    if (evaluate_residual(workspace, &model.dynamics, workspace->stage_point, slopes)) {
        return true;
    }
    workspace->culprit = vector_find_not_finite(slopes, model.dynamics.unknowns.size);
    return false;
}

bool rosenbrock_prepare(Workspace *workspace, double *point) {
    vector_copy(workspace->stage_point, point, model.point_size);
    if (!take_slopes(workspace, workspace->residual)) {
        return false;
    }
    evaluate_jacobian(workspace, &model.dynamics, point);
    return true;
}

static bool solve_stage(Workspace *workspace, const double *point, double size, size_t stage) {
    const size_t count = model.dynamics.unknowns.size;
    double *increment = workspace->stages[stage];
    vector_copy(workspace->stage_point, point, count);
    for (size_t j = 0; j < stage; j++) {
        vector_add(workspace->stage_point, A[stage][j], workspace->stages[j], count);
    }
    if (stage == 0) {
        vector_copy(increment, workspace->residual, count);
    } else if (!take_slopes(workspace, increment)) {
        return false;
    }
    for (size_t j = 0; j < stage; j++) {
        vector_add(increment, C[stage][j] / size, workspace->stages[j], differential_count());
    }
    /* The factors are those of J - M / (GAMMA h). */
    for (size_t i = 0; i < count; i++) {
        increment[i] = -increment[i];
    }
    matrix_solve(&workspace->matrix, increment);
    return true;
}

/* How far rounding alone moves the step. Without this allowance a variable that rests at zero
 * between two large terms would keep the steps short for ever. */
static void estimate_noise(Workspace *workspace, const double *point) {
    const System *system = &model.dynamics;
    vector_clear(workspace->noise, system->unknowns.size);
    for (size_t entry = 0; entry < system->entry_count; entry++) {
        const double term = workspace->jacobian[entry] * point[system->columns[entry]];
        workspace->noise[system->rows[entry]] += NOISE_GAIN * DBL_EPSILON * fabs(term);
    }
    matrix_solve(&workspace->matrix, workspace->noise);
}

static double measure_error(Workspace *workspace, const double *point, const double *end,
                            double tolerance) {
    const double *estimate = workspace->stages[STAGE_COUNT - 1];
    double worst = 0;
    estimate_noise(workspace, point);
    for (size_t i = model.states.start; i < model.dynamics.unknowns.size; i++) {
        const double magnitude = fmax(fabs(point[i]), fabs(end[i]));
        const double noise = fmin(fabs(workspace->noise[i]), tolerance * model.nominals[i]);
        const double allowed = tolerance * (magnitude + SMALL_SHARE * model.nominals[i]) + noise;
        /* An algebraic that leaps out of its bounds has most likely changed to another root. */
        const bool has_leapt = i >= differential_count() && is_within_bounds(i, point[i], 0) &&
                               !is_within_bounds(i, end[i], allowed);
        const double error =
            isfinite(end[i]) && !has_leapt ? fabs(estimate[i]) / allowed : INFINITY;
        if (error > worst) {
            worst = error;
            workspace->culprit = i;
        }
    }
    return worst;
}

double rosenbrock_step(Workspace *workspace, double *point, double size, double tolerance,
                       double *end) {
    const System *system = &model.dynamics;
    workspace->work_done += model.step_cost;
    if (!factorise_jacobian(workspace, system, point, 1 / (GAMMA * size), differential_count())) {
        workspace->culprit = system->unknowns.size - 1; /* only a loop is singular at any size */
        return INFINITY;
    }
    for (size_t stage = 0; stage < STAGE_COUNT; stage++) {
        if (!solve_stage(workspace, point, size, stage)) {
            return INFINITY;
        }
    }
    vector_copy(end, workspace->stage_point, model.point_size);
    vector_add(end, 1, workspace->stages[STAGE_COUNT - 1], system->unknowns.size);
    end[TIME] = point[TIME] + size;
    return measure_error(workspace, point, end, tolerance);
}

double rosenbrock_growth(double error) {
    return error == 0 ? 6 : fmin(6, fmax(0.1, 0.85 * pow(error, -0.2)));
}

double rosenbrock_opening_size(const Workspace *workspace, const double *point) {
    double size = INFINITY;
    for (size_t i = model.states.start; i < differential_count(); i++) {
        const double change = OPENING_CHANGE * (fabs(point[i]) + SMALL_SHARE * model.nominals[i]);
        if (size * fabs(workspace->residual[i]) > change) {
            size = change / fabs(workspace->residual[i]);
        }
    }
    return size;
}
