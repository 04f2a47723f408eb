/* Radau steps with their sensitivities, for any model whose equations CasADi has compiled.
 *
 * The stages X of a step of length h from x solve, for each state i and stage s,
 *
 *     X_is = x_i + h * sum_t a_st * f_i(X_t)     or, if i is algebraic,     0 = f_i(X_s)
 *
 * Unknown 3 i + s is X_is. Newton's matrix has the states in an order that keeps it sparse.
 * A table has a row for each state or output: its value, and its derivatives by (x, u). */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "elimination.h"
#include "workspace.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* At the steep foot of a root any correction is small, so the residual must be small too, or the
 * correction tiny. */
static const double RESIDUAL_IN_TOLERANCES = 100, EXACT = 1e-8;
static const double CONTRACTION = 0.15; /* old factors serve while corrections shrink so fast */
static const int MOST_FACTORINGS = 12, MOST_DAMPED_FACTORINGS = 100;

/* ---- One step ---- */

/* Call a function at the state whose entries are `spacing` apart. */
static void call(Workspace *w, Function *function, const double *state, int spacing, double *values,
                 double *slopes) {
    for (int i = 0; i < w->states; i++) {
        w->point[i] = state[i * spacing];
    }
    w->arguments[0] = w->point;
    w->arguments[1] = w->inputs;
    w->arguments[2] = w->conditions;
    w->results[0] = values;
    w->results[1] = slopes;
    if (function(w->arguments, w->results, w->indices, w->work, 0)) {
        values[0] = NAN;
    }
}

static void evaluate_stages(Workspace *w, bool with_slopes, bool are_equal) {
    const Kernel *f = &w->model->dynamics;
    for (int s = 0; s < STAGES; s++) {
        double *rates = w->rates + s * w->states, *slopes = w->slopes + s * f->nonzeros;
        if (s && are_equal) {
            memcpy(rates, w->rates, w->states * sizeof *rates);
            memcpy(slopes, w->slopes, f->nonzeros * sizeof *slopes);
        } else {
            Function *function = with_slopes ? f->function : w->model->rates;
            call(w, function, w->stages + s, STAGES, rates, slopes);
        }
    }
}

/* What the rate of state i at stage t counts for in the equation of stage s. */
static double share(const Workspace *w, double length, int i, int s, int t) {
    return w->model->algebraic[i] ? s == t : length * w->model->tableau[STAGES * s + t];
}

static void build_matrix(Workspace *w, double length) {
    const Kernel *f = &w->model->dynamics;
    const size_t size = w->unknowns;
    memset(w->matrix, 0, size * size * sizeof *w->matrix);
    for (int r = 0; r < w->unknowns; r++) {
        w->matrix[r * size + r] = !w->model->algebraic[w->unknown[r] / STAGES];
        w->equation[r] = w->unknown[r];
    }
    for (int k = 0; k < f->nonzeros && f->column[k] < w->states; k++) {
        const int i = f->row[k];
        double *block = w->matrix + w->place[STAGES * i] * size + w->place[STAGES * f->column[k]];
        for (int s = 0; s < STAGES; s++) {
            for (int t = 0; t < STAGES; t++) {
                block[s * size + t] -= share(w, length, i, s, t) * w->slopes[t * f->nonzeros + k];
            }
        }
    }
}

/* Find Newton's correction with the present factors, and return the size of the residual. */
static double find_change(Workspace *w, double length) {
    double *residual = w->forcing;
    for (int i = 0, r = 0; i < w->states; i++) {
        for (int s = 0; s < STAGES; s++, r++) {
            double sum = w->model->algebraic[i] ? 0 : w->now[i * w->stride] - w->stages[r];
            for (int t = 0; t < STAGES; t++) {
                sum += share(w, length, i, s, t) * w->rates[t * w->states + i];
            }
            residual[r] = sum;
        }
    }
    solve_vector(w, residual, w->change);
    return norm(residual, w->unknowns);
}

/* Newton's method. It ends with the factors and the slopes of the solution. */
static bool solve_stages(Workspace *w, double length, const Scheme *scheme) {
    const double largest_change = scheme->largest_change, tolerance = scheme->tolerance;
    for (int r = 0; r < w->unknowns; r++) {
        w->stages[r] = w->now[r / STAGES * w->stride];
    }
    const int most = isfinite(largest_change) ? MOST_DAMPED_FACTORINGS : MOST_FACTORINGS;
    for (int factoring = 0; factoring <= most; factoring++) {
        evaluate_stages(w, true, factoring == 0);
        build_matrix(w, length);
        factorise(w);
        const double residual = find_change(w, length);
        double size = norm(w->change, w->unknowns);
        if (!isfinite(size)) {
            return false;
        }
        const double taken = size > largest_change ? largest_change / size : 1;
        add_multiple(w->stages, taken, w->change, w->unknowns);
        if (size <= EXACT || fmax(size, residual / RESIDUAL_IN_TOLERANCES) <= tolerance) {
            return true;
        }
        /* Cheaper iterations follow, until the next one is expected to be the last. */
        for (double next = size * size; taken == 1 && next > tolerance / 2;) {
            evaluate_stages(w, false, false);
            find_change(w, length);
            const double before = size;
            size = norm(w->change, w->unknowns);
            if (!(size <= CONTRACTION * before)) {
                break;
            }
            add_multiple(w->stages, 1, w->change, w->unknowns);
            next = size * size / before;
        }
    }
    return false;
}

/* Advance the table `now`, by the implicit function theorem. `staged` is that of the stages. */
static bool step(Workspace *w, double length, const Scheme *scheme) {
    const Kernel *f = &w->model->dynamics;
    const size_t stride = w->stride, row_bytes = stride * sizeof(double);
    if (!solve_stages(w, length, scheme)) {
        return false;
    }
    for (int r = 0; r < w->unknowns; r++) {
        if (w->model->algebraic[r / STAGES]) {
            memset(w->forcing + r * stride, 0, row_bytes);
        } else {
            memcpy(w->forcing + r * stride, w->now + r / STAGES * stride, row_bytes);
        }
    }
    for (int k = f->nonzeros - 1; k >= 0 && f->column[k] >= w->states; k--) {
        for (int s = 0, i = f->row[k]; s < STAGES; s++) {
            double sum = 0;
            for (int t = 0; t < STAGES; t++) {
                sum += share(w, length, i, s, t) * w->slopes[t * f->nonzeros + k];
            }
            w->forcing[(STAGES * i + s) * stride + 1 + f->column[k]] += sum;
        }
    }
    solve_table(w);
    for (int r = 0; r < w->unknowns; r++) {
        w->staged[r * stride] = w->stages[r];
    }
    for (int i = 0; i < w->states; i++) {
        memcpy(w->now + i * stride, w->staged + (STAGES * i + STAGES - 1) * stride, row_bytes);
    }
    return true;
}

/* Radau's two-point rule takes the mean over an interval as 3/4 of the value at a third of it, and
 * 1/4 of that at its end. `inner` is the table that makes this so. Add a step's part in it. */
static void add_to_inner(Workspace *w, double part, bool is_last) {
    const double *weights = w->model->tableau + STAGES * (STAGES - 1);
    const size_t stride = w->stride;
    for (int s = 0; s < STAGES; s++) {
        const double weight = (part * weights[s] - 0.25 * (is_last && s == STAGES - 1)) / 0.75;
        for (int i = 0; i < w->states; i++) {
            const double *stage = w->staged + (STAGES * i + s) * stride;
            add_multiple(w->inner + i * stride, weight, stage, w->width);
        }
    }
}

/* ---- Results ---- */

/* Write a kernel's table. With `chain`, its state is that table's, and so are the directions. */
static void tabulate(const Workspace *w, const Kernel *kernel, const double *values,
                     const double *slopes, const double *chain, double *table) {
    const size_t width = w->width;
    memset(table, 0, kernel->size * width * sizeof *table);
    for (int k = 0; k < kernel->nonzeros; k++) {
        double *row = table + kernel->row[k] * width;
        const int column = kernel->column[k];
        if (chain && column < w->states) {
            add_multiple(row, slopes[k], chain + column * w->stride, w->width);
        } else {
            row[1 + column] += slopes[k];
        }
    }
    for (int i = 0; i < kernel->size; i++) {
        table[i * width] = values[i];
    }
}

/* Write the table of the states, and below it that of the outputs. */
static void report(Workspace *w, const double *states, bool is_chained, double *table) {
    const Kernel *h = &w->model->measure;
    for (int i = 0; i < w->states; i++, table += w->width) {
        memcpy(table, states + i * w->stride, w->width * sizeof *table);
    }
    call(w, h->function, states, w->stride, w->outputs, w->output_slopes);
    tabulate(w, h, w->outputs, w->output_slopes, is_chained ? states : NULL, table);
}

static bool all_finite(const double *values, size_t count) {
    double sums[4] = {0};
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        for (int lane = 0; lane < 4; lane++) {
            sums[lane] += values[i + lane];
        }
    }
    for (; i < count; i++) {
        sums[0] += values[i];
    }
    return isfinite(sums[0] + sums[1] + sums[2] + sums[3]);
}

static bool integrate(Workspace *w, const Scheme *scheme, const double *given, double *tables) {
    const Model *m = w->model;
    const double *during = given + w->states + m->inputs, *at_end = during + m->conditions;
    const double duration = at_end[m->conditions];
    const size_t condition_bytes = m->conditions * sizeof(double);
    w->inputs = given + w->states;
    memcpy(w->conditions, during, condition_bytes);
    memset(w->now, 0, (size_t)w->states * w->stride * sizeof *w->now);
    memset(w->inner, 0, (size_t)w->states * w->stride * sizeof *w->inner);
    bool has_algebraics = false;
    for (int i = 0; i < w->states; i++) {
        w->now[i * w->stride] = given[i];
        w->now[i * w->stride + 1 + i] = 1;
        has_algebraics |= m->algebraic[i];
    }
    for (int k = 0; k < scheme->steps; k++) {
        if (!step(w, scheme->shares[k] * duration, scheme)) {
            return false;
        }
        if (scheme->has_inner) {
            add_to_inner(w, scheme->shares[k], k == scheme->steps - 1);
        }
    }
    if (scheme->has_inner) {
        const size_t size = (size_t)(w->states + m->measure.size) * w->width;
        report(w, w->inner, true, tables);
        if (!all_finite(tables, size)) { /* after a late, steep rise it may be out of the domain */
            report(w, w->now, true, tables);
        }
        tables += size;
    }
    memcpy(w->conditions, at_end, condition_bytes);
    const bool must_settle = has_algebraics && memcmp(during, at_end, condition_bytes);
    if (must_settle && !step(w, 0, scheme)) {
        return false;
    }
    report(w, w->now, scheme->has_inner, tables);
    return true;
}

/* Each row of `given` is (x, u, the conditions during the interval, those at its end, its length).
 * Both functions return how many rows are not valid, or -1 if there is no memory. */
EXPORT int intervals(const Model *m, const Scheme *scheme, int count, const double *given,
                     double *tables, bool *valid) {
    Workspace w;
    void *block = open_workspace(&w, m);
    if (!block) {
        return -1;
    }
    const size_t points = scheme->has_inner ? 2 : 1;
    const size_t size = points * (w.states + m->measure.size) * w.width;
    int failures = 0;
    for (int row = 0; row < count; row++, given += w.width + 2 * m->conditions, tables += size) {
        const bool is_solved = integrate(&w, scheme, given, tables);
        for (size_t i = 0; !is_solved && i < size; i++) {
            tables[i] = NAN;
        }
        valid[row] = all_finite(tables, size);
        failures += !valid[row];
    }
    free(block);
    return failures;
}

/* Each row of `given` is (x, u, conditions). The tables are of dx/dt and the outputs. */
EXPORT int instants(const Model *m, int count, const double *given, double *tables, bool *valid) {
    Workspace w;
    void *block = open_workspace(&w, m);
    if (!block) {
        return -1;
    }
    const size_t upper = (size_t)w.states * w.width, size = upper + m->measure.size * w.width;
    int failures = 0;
    for (int row = 0; row < count; row++, given += w.width - 1 + m->conditions, tables += size) {
        w.inputs = given + w.states;
        memcpy(w.conditions, w.inputs + m->inputs, m->conditions * sizeof(double));
        call(&w, m->dynamics.function, given, 1, w.rates, w.slopes);
        tabulate(&w, &m->dynamics, w.rates, w.slopes, NULL, tables);
        call(&w, m->measure.function, given, 1, w.outputs, w.output_slopes);
        tabulate(&w, &m->measure, w.outputs, w.output_slopes, NULL, tables + upper);
        valid[row] = all_finite(tables, size);
        failures += !valid[row];
    }
    free(block);
    return failures;
}
