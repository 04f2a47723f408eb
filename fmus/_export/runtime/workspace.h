/* Scratch memory for the solvers. Nothing in it outlives an FMI call, but the histories. */
#ifndef WORKSPACE_H
#define WORKSPACE_H

#include "dense.h"
#include "history.h"
#include "model.h"

enum { STAGE_COUNT = 8 };

/* Each vector is long enough for a point, or for what any generated function returns. */
typedef struct {
    const double **arguments;
    double **results;
    long long *integer_work;
    double *work;

    Matrix matrix;
    double *jacobian; /* the entries of a sparse one */
    double *vectors;  /* the block that holds all those below */

    double *values;                                 /* for any caller that needs one briefly */
    double *residual, *shifted_residual;            /* where the Jacobian was taken, and nearby */
    double *iterate, *correction, *next_correction; /* Newton's method */
    double *first_guess;                            /* the same, block by block */
    double *stages[STAGE_COUNT], *stage_point, *noise; /* one Rosenbrock step */
    double *step_end, *probe;                          /* points that the integrator tries */
    double *watched_before, *watched_after;            /* the ends of a bracket round an event */
    double *relaxed, *candidate;                       /* points that initialisation tries */
    double *direction;                                 /* directional derivatives */

    History *histories; /* one for each delay; every evaluation reads them */
    Piece *new_pieces;  /* as many, while a step is recorded */
    double *delay_signals, *delay_times, *recalled; /* the last is a point, with its delays read */

    Slice block;      /* if it is not empty, the only residuals and unknowns that count */
    double work_done; /* operations in Rosenbrock steps since it was last cleared */
    size_t culprit;   /* the variable that did most to spoil the last Rosenbrock step */
} Workspace;

/* False if memory runs out. Call workspace_free either way. */
bool workspace_allocate(Workspace *workspace);
void workspace_free(Workspace *workspace);

#endif
