/* One step of Rodas5P (Steinebach, BIT Numerical Mathematics 63, 2023): a stiffly accurate
 * Rosenbrock method of order 5 for index-1 DAEs, with an error estimate of order 4. */
#ifndef ROSENBROCK_H
#define ROSENBROCK_H

#include "workspace.h"

/* Take the slopes at `point`, for any number of steps from there. False if they are undefined. */
bool rosenbrock_prepare(Workspace *workspace, double *point);

/* Step from the prepared `point` to `end`, a whole point too. Return the error as a share of what
 * the relative `tolerance` allows; it is infinite if the equations were undefined on the way,
 * and workspace->stage_point then says where. */
double rosenbrock_step(Workspace *workspace, double *point, double size, double tolerance,
                       double *end);

/* The factor for the step size that follows from a step's error. */
double rosenbrock_growth(double error);

/* A step size that suits the prepared `point` when nothing is known of earlier steps. */
double rosenbrock_opening_size(const Workspace *workspace, const double *point);

#endif
