/* Calls to the generated functions. */
#ifndef EVALUATE_H
#define EVALUATE_H

#include "model.h"
#include "workspace.h"

void evaluate(Workspace *workspace, GeneratedFunction *function, const double *point,
              double *values);

void evaluate_tangent(Workspace *workspace, GeneratedFunction *function, const double *point,
                      const double *direction, double *values);

/* False if a residual is not finite. */
bool evaluate_residual(Workspace *workspace, const System *system, const double *point,
                       double *residual);

/* Fill workspace->jacobian, given workspace->residual at `point`. A difference quotient stands
 * in for a slope that is not finite, such as that of sqrt(h) in an empty tank. */
void evaluate_jacobian(Workspace *workspace, const System *system, double *point);

/* Factorise the Jacobian less `shift` on the first `shifted_count` entries of its diagonal.
 * If that is singular, as for q * abs(q) at zero flow, try again with difference quotients. */
bool factorise_jacobian(Workspace *workspace, const System *system, double *point, double shift,
                        size_t shifted_count);

#endif
