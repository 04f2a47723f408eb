/* Nonlinear equations, by Newton's method with Deuflhard's affine-invariant damping. */
#ifndef NEWTON_H
#define NEWTON_H

#include "model.h"
#include "workspace.h"

/* Solve for the system's unknowns in `point`, starting from their values there and, if that
 * fails, from others around them. A solution within their bounds is preferred. After a failure
 * they are as they were. */
bool newton_solve(Workspace *workspace, const System *system, double *point);

/* The same for the first `count` equations and unknowns, with the others held. */
bool newton_solve_first(Workspace *workspace, const System *system, double *point, size_t count);

#endif
