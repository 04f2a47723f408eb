#include "crossing.h"

#include <float.h>
#include <math.h>

#include "events.h"
#include "rosenbrock.h"

/* A parabola whose ends have one sign must leave its chord by over a quarter of the larger end
 * to reach zero. */
static const double MOST_BEND = 0.1;
static const double NEGLIGIBLE_BEND = 1e-12;
static const double SHORTEST_FEATURE = 1e-9; /* relative to the time; an indicator may jump */

/* Return the error, as rosenbrock_step does. */
static double probe(Instance *instance, double size) {
    Workspace *workspace = &instance->workspace;
    const double tolerance = instance->state->tolerance;
    return rosenbrock_step(workspace, instance->point, size, tolerance, workspace->probe);
}

double crossing_bend(Instance *instance, double size) {
    /* Uneven, so that no period of an indicator fits between them all. */
    static const double SHARES[] = {0.2137, 0.4721, 0.7639};
    Workspace *workspace = &instance->workspace;
    double *before = workspace->watched_before, *after = workspace->watched_after;
    double worst = 0;
    if (model.indicators.size == 0 ||
        size < SHORTEST_FEATURE * fmax(1, fabs(instance->point[TIME]))) {
        return 0;
    }
    events_watch(instance, instance->point, before);
    events_watch(instance, workspace->step_end, after);
    for (size_t k = 0; k < sizeof SHARES / sizeof *SHARES && worst <= 1; k++) {
        if (!isfinite(probe(instance, SHARES[k] * size))) {
            return INFINITY;
        }
        events_watch(instance, workspace->probe, workspace->values);
        for (size_t i = 0; i < model.indicators.size; i++) {
            const double chord = before[i] + SHARES[k] * (after[i] - before[i]);
            const double allowed = MOST_BEND * fmax(fabs(before[i]), fabs(after[i]));
            worst = fmax(worst, fabs(workspace->values[i] - chord) / (allowed + NEGLIGIBLE_BEND));
        }
    }
    return worst;
}

/* The share of the bracket at which the first chord crosses zero. */
static double first_chord_crossing(const Instance *instance, double weight_of_before) {
    const double *before = instance->workspace.watched_before;
    const double *after = instance->workspace.watched_after;
    double first = 1;
    for (size_t i = 0; i < events_watched_count(); i++) {
        if (events_has_crossed(instance, i, after[i])) {
            const double left = weight_of_before * fabs(before[i]);
            first = fmin(first, left / (left + fabs(after[i])));
        }
    }
    return first;
}

/* The Illinois method: an end of the bracket that stays put loses weight. Every fourth try
 * bisects, for indicators that are flat or jump. */
void crossing_locate(Instance *instance, double *size) {
    Workspace *workspace = &instance->workspace;
    const double resolution = 4 * DBL_EPSILON * (fabs(instance->point[TIME]) + *size);
    double early = 0, weight = 1, last_error = 0;
    events_watch(instance, workspace->step_end, workspace->watched_after);
    events_watch(instance, instance->point, workspace->watched_before);
    for (int attempt = 1; *size - early > 2 * resolution; attempt++) {
        const double share = attempt % 4 == 0 ? 0.5 : first_chord_crossing(instance, weight);
        const double aim = early + share * (*size - early);
        const double tried = fmin(fmax(aim, early + resolution), *size - resolution);
        const double error = probe(instance, tried);
        if (!isfinite(error)) {
            break;
        }
        if (events_any_crossed(instance, workspace->probe)) {
            *size = tried;
            last_error = error;
            weight = weight <= 1 ? weight / 2 : 1;
            vector_copy(workspace->watched_after, workspace->values, events_watched_count());
            vector_copy(workspace->step_end, workspace->probe, model.point_size);
        } else {
            early = tried;
            weight = weight >= 1 ? weight * 2 : 1;
            vector_copy(workspace->watched_before, workspace->values, events_watched_count());
        }
    }
    /* If the slopes jump there with no event of their own, the step's last stages have seen that. */
    if (last_error > 1 && early > 0 && *size - early <= 2 * resolution && probe(instance, early) <= 1) {
        workspace->probe[TIME] = workspace->step_end[TIME];
        if (events_any_crossed(instance, workspace->probe)) {
            vector_copy(workspace->step_end, workspace->probe, model.point_size);
        }
    }
}
