/* The initial equations. */
#ifndef INITIAL_H
#define INITIAL_H

#include "instance.h"

/* Set the states, the algebraics and the memory from the start values, inputs and parameters. */
bool initial_solve(Instance *instance);

#endif
