/* Factorise the sparse matrix of Newton's method, and solve with its factors. */
#pragma once

#include <math.h>
#include <string.h>

#include "workspace.h"

static const double GOOD_PIVOT = 0.1; /* of the largest: a swap of rows may spoil the order */

/* The largest size of an entry, or NaN if one is. */
static double norm(const double *values, int count) {
    double largest = 0, sum = 0;
    for (int i = 0; i < count; i++) {
        largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
        sum += values[i];
    }
    return isnan(sum) ? sum : largest;
}

static void add_multiple(double *restrict to, double factor, const double *restrict from,
                         int count) {
    int j = 0;
    for (; j + 1 < count; j += 2) {
        to[j] += factor * from[j];
        to[j + 1] += factor * from[j + 1];
    }
    if (j < count) {
        to[j] += factor * from[j];
    }
}

static void swap_rows(Workspace *w, int a, int b) {
    double *upper = w->matrix + (size_t)a * w->unknowns;
    double *lower = w->matrix + (size_t)b * w->unknowns;
    for (int j = 0; j < w->unknowns; j++) {
        const double kept = upper[j];
        upper[j] = lower[j];
        lower[j] = kept;
    }
    const int kept = w->equation[a];
    w->equation[a] = w->equation[b];
    w->equation[b] = kept;
}

/* Bring a good pivot into row k. List the rows that have an entry below it, and count them. */
static int choose_pivot(Workspace *w, int k) {
    const size_t size = w->unknowns;
    const double *column = w->matrix + k;
    double largest = fabs(column[k * size]) / GOOD_PIVOT;
    int best = k, count = 0;
    for (int r = k + 1; r < w->unknowns; r++) {
        w->below[count] = r;
        count += column[r * size] != 0;
    }
    for (int i = 0; i < count; i++) {
        if (fabs(column[w->below[i] * size]) > largest) {
            best = w->below[i];
            largest = fabs(column[best * size]);
        }
    }
    if (best != k) {
        swap_rows(w, k, best);
    }
    return count;
}

/* Write the nonzeros of a row within a range, and return where they end. */
static Entry *gather(Entry *entry, const double *row, int from, int to) {
    for (int j = from; j < to; j++) {
        *entry = (Entry){row[j], j};
        entry += row[j] != 0;
    }
    return entry;
}

/* Gaussian elimination that skips zeros. A singular matrix gives NaN in every solution. */
static void factorise(Workspace *w) {
    const size_t size = w->unknowns;
    Entry *next = w->entries;
    for (int k = 0; k < w->unknowns; k++) {
        const int count = choose_pivot(w, k);
        const double *pivot = w->matrix + k * size;
        Entry *lower = next, *upper = gather(lower, pivot, 0, k);
        next = gather(upper, pivot, k + 1, w->unknowns);
        const double inverse = pivot[k] != 0 && isfinite(pivot[k]) ? 1 / pivot[k] : NAN;
        w->rows[k] = (Row){lower, upper, next, inverse};
        const int rest = w->unknowns - k - 1;
        const bool is_dense = 2 * (next - upper) > rest;
        for (int i = 0; i < count; i++) {
            double *row = w->matrix + w->below[i] * size;
            const double factor = row[k] *= inverse;
            if (is_dense) {
                add_multiple(row + k + 1, -factor, pivot + k + 1, rest);
                continue;
            }
            for (const Entry *entry = upper; entry < next; entry++) {
                row[entry->column] -= factor * entry->value;
            }
        }
        for (Entry *entry = lower; entry < next; entry++) {
            entry->column = w->unknown[entry->column]; /* solutions are not in the order */
        }
    }
}

static double less_products(double sum, const Entry *entry, const Entry *end,
                            const double *solved) {
    for (; entry < end; entry++) {
        sum -= entry->value * solved[entry->column];
    }
    return sum;
}

static void solve_vector(const Workspace *w, const double *given, double *solved) {
    for (int k = 0; k < w->unknowns; k++) {
        const Row *row = w->rows + k;
        const double sum = given[w->equation[k]];
        solved[w->unknown[k]] = less_products(sum, row->lower, row->upper, solved);
    }
    for (int k = w->unknowns - 1; k >= 0; k--) {
        const Row *row = w->rows + k;
        double *own = solved + w->unknown[k];
        *own = row->inverse * less_products(*own, row->upper, row->end, solved);
    }
}

/* As `less_products` for each column of the table `staged`, times `scale`, into its row `own`. */
static void substitute(const Workspace *w, const double *given, const Entry *first,
                       const Entry *end, double scale, double *own) {
    const size_t stride = w->stride;
    for (size_t column = 0; column < stride; column += LANES) {
        double sum[LANES];
        memcpy(sum, given + column, sizeof sum);
        for (const Entry *entry = first; entry < end; entry++) {
            const double *other = w->staged + entry->column * stride + column;
#pragma GCC unroll 8
            for (int lane = 0; lane < LANES; lane++) {
                sum[lane] -= entry->value * other[lane];
            }
        }
#pragma GCC unroll 8
        for (int lane = 0; lane < LANES; lane++) {
            own[column + lane] = scale * sum[lane];
        }
    }
}

/* Solve matrix * staged = forcing. */
static void solve_table(const Workspace *w) {
    const size_t stride = w->stride;
    for (int k = 0; k < w->unknowns; k++) {
        const Row *row = w->rows + k;
        double *own = w->staged + w->unknown[k] * stride;
        substitute(w, w->forcing + w->equation[k] * stride, row->lower, row->upper, 1, own);
    }
    for (int k = w->unknowns - 1; k >= 0; k--) {
        const Row *row = w->rows + k;
        double *own = w->staged + w->unknown[k] * stride;
        substitute(w, own, row->upper, row->end, row->inverse, own);
    }
}
