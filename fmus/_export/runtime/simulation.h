/* The course of a simulation: the calls that FMI 2 and FMI 3 have in common. */
#ifndef SIMULATION_H
#define SIMULATION_H

#include "instance.h"

/* A tolerance can make the integrator stricter than its default, never laxer. */
bool simulation_set_up(Instance *instance, bool has_tolerance, double tolerance, double start_time);
bool simulation_enter_initialisation(Instance *instance);
bool simulation_exit_initialisation(Instance *instance);
void simulation_terminate(Instance *instance);

/* Co-Simulation */
bool simulation_step(Instance *instance, double time, double size);

/* Model Exchange */
bool simulation_set_time(Instance *instance, double time);
bool simulation_complete_step(Instance *instance, bool *needs_event);
bool simulation_handle_event(Instance *instance, bool *states_changed);

#endif
