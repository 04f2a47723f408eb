/* A model as native_intervals.py declares it, and the memory in which it is integrated. */
#pragma once

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { STAGES = 3, LANES = 8 }; /* so many columns of a table are summed in registers */

typedef int Function(const double **arguments, double **results, long long *indices, double *work,
                     int memory);

/* (x, u, c) -> values, and the nonzeros of their Jacobian by (x, u). */
typedef struct {
    Function *function;
    int size, nonzeros;
    const int *row, *column;
} Kernel;

typedef struct {
    Function *rates; /* the values of `dynamics` alone */
    Kernel dynamics, measure;
    int inputs, conditions, constants; /* c is the conditions and then the constants */
    int pointers, indices, work;       /* the most room that a function needs */
    const double *constant;
    const bool *algebraic;
    const int *order; /* in which the states are eliminated */
    const double *tableau;
} Model;

typedef struct {
    const double *shares; /* of an interval, one for each step */
    int steps;
    double largest_change; /* of a state in one of Newton's iterations */
    double tolerance;      /* of the last correction, which leaves about its square as the error */
    bool has_inner;        /* whether the inner point of the quadrature is wanted too */
} Scheme;

typedef struct {
    double value;
    int column;
} Entry;

/* A row of the factors. L's nonzeros run from `lower` to `upper`, and U's from there to `end`. */
typedef struct {
    Entry *lower, *upper, *end;
    double inverse; /* of the pivot */
} Row;

typedef struct {
    const Model *model;
    int states, unknowns, width, stride;
    const double *inputs;
    double *conditions, *work;
    const double **arguments;
    double **results;
    long long *indices;
    double *rates, *slopes;  /* of each stage */
    double *stages, *change; /* X, and Newton's correction */
    double *matrix;          /* by places in the order */
    int *place, *unknown;    /* of each unknown, and at each place */
    int *equation, *below;   /* in each row, and the rows that a pivot acts on */
    Entry *entries;          /* of L and U, row by row */
    Row *rows;
    double *point, *outputs, *output_slopes;
    double *now, *inner;      /* tables of the states */
    double *forcing, *staged; /* tables of the unknowns */
} Workspace;

/* ---- Memory ---- */

static void *take(char *block, size_t *used, size_t count, size_t size) {
    void *part = block ? block + *used : NULL;
    *used += (count * size + 15) / 16 * 16;
    return part;
}

/* Point the arrays into `block`, if there is one, and return the bytes that they need. */
static size_t lay_out(Workspace *w, char *block) {
    const Model *m = w->model;
    const size_t n = w->states, unknowns = w->unknowns;
    size_t used = 0;
#define TAKE(name, count) w->name = take(block, &used, count, sizeof *w->name)
    TAKE(conditions, m->conditions + m->constants);
    TAKE(work, m->work);
    TAKE(arguments, m->pointers);
    TAKE(results, m->pointers);
    TAKE(indices, m->indices);
    TAKE(rates, unknowns);
    TAKE(slopes, STAGES * m->dynamics.nonzeros);
    TAKE(stages, unknowns);
    TAKE(change, unknowns);
    TAKE(matrix, unknowns * unknowns);
    TAKE(place, unknowns);
    TAKE(unknown, unknowns);
    TAKE(equation, unknowns);
    TAKE(below, unknowns);
    TAKE(entries, unknowns * unknowns);
    TAKE(rows, unknowns);
    TAKE(point, n);
    TAKE(outputs, m->measure.size);
    TAKE(output_slopes, m->measure.nonzeros);
    TAKE(now, n * w->stride);
    TAKE(inner, n * w->stride);
    TAKE(forcing, unknowns * w->stride);
    TAKE(staged, unknowns * w->stride);
#undef TAKE
    return used;
}

/* Return the block to free, or NULL if there is no memory. */
static void *open_workspace(Workspace *w, const Model *model) {
    w->model = model;
    w->states = model->dynamics.size;
    w->unknowns = STAGES * w->states;
    w->width = 1 + w->states + model->inputs;
    w->stride = (w->width + LANES - 1) / LANES * LANES;
    char *block = malloc(lay_out(w, NULL));
    if (block) {
        lay_out(w, block);
        memcpy(w->conditions + model->conditions, model->constant,
               model->constants * sizeof(double));
        for (int k = 0; k < w->unknowns; k++) {
            w->unknown[k] = STAGES * model->order[k / STAGES] + k % STAGES;
            w->place[w->unknown[k]] = k;
        }
    }
    return block;
}
