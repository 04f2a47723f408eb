/* What happens at an event, and how to tell that one has been passed. */
#ifndef EVENTS_H
#define EVENTS_H

#include "instance.h"

size_t events_watched_count(void);

/* An indicator is either above zero or not. Solvers look for a change of sign, so this is the
 * value to give them: finite, on the same side, and never zero. */
double events_indicator(double value);

/* Fill `watched` with the event indicators, then 1 or -1 for each assertion. */
void events_watch(Instance *instance, const double *point, double *watched);

/* Whether a watched value has left the sign that it had after the last event. */
bool events_has_crossed(const Instance *instance, size_t index, double value);

/* The same for all of them at `point`; their values are left in workspace.values. */
bool events_any_crossed(Instance *instance, const double *point);

/* Count a state event, and fail if they come so thick that time would never get on. */
bool events_count_crossing(Instance *instance);

/* Whether the next time event is at `time`, but for rounding. */
bool events_is_scheduled_at(const Instance *instance, double time);

/* Fail if an assertion is violated at `point`; warn of those that only warn, once each time. */
bool events_check_assertions(Instance *instance, const double *point);

/* Update the discrete variables until they settle, and schedule the next time event. */
bool events_handle(Instance *instance);

#endif
