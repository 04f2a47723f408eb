#include "crossing.h"

#include <float.h>
#include <math.h>

#include "evaluate.h"
#include "events.h"
#include "rosenbrock.h"

/* A parabola whose ends have one sign must leave its chord by over a quarter of the larger end
 * to reach zero. */
static const double MOST_BEND = 0.1;
static const double NEGLIGIBLE_BEND = 1e-12;
static const double SHORTEST_FEATURE = 1e-9; /* relative to the time; an indicator may jump */
static const double JUMP_MARGIN = 1e-13;     /* likewise: well clear of rounding */
static const double LEAST_JUMP = 1e-3;       /* of a slope */

static bool probe(Instance *instance, double size) {
    Workspace *workspace = &instance->workspace;
    const double tolerance = instance->state->tolerance;
    return isfinite(rosenbrock_step(workspace, instance->point, size, tolerance, workspace->probe));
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
        if (!probe(instance, SHARES[k] * size)) {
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

/* A profile over time may jump at the crossing with no event of its own. A stage that sees the far
 * side then spoils the step, unnoticed by its error estimate. So stop just short, and skip on. */
static void step_over_jump(Instance *instance, double *size, double longest) {
    Workspace *workspace = &instance->workspace;
    double *before = workspace->watched_before, *after = workspace->watched_after;
    const double margin = JUMP_MARGIN * fmax(1, fabs(workspace->step_end[TIME]));
    const double beyond = fmin(margin, longest - *size);
    if (*size <= margin || !probe(instance, *size - margin)) {
        return;
    }
    evaluate_residual(workspace, &model.dynamics, workspace->probe, before);
    workspace->probe[TIME] = workspace->step_end[TIME] + beyond;
    evaluate_residual(workspace, &model.dynamics, workspace->probe, after);
    for (size_t i = model.states.start; slice_holds(model.states, i); i++) {
        if (fabs(after[i] - before[i]) > LEAST_JUMP * fabs(before[i]) &&
            events_any_crossed(instance, workspace->probe)) {
            vector_copy(workspace->step_end, workspace->probe, model.point_size);
            *size += beyond;
            return;
        }
    }
}

/* The Illinois method: an end of the bracket that stays put loses weight. Every fourth try
 * bisects, for indicators that are flat or jump. */
void crossing_locate(Instance *instance, double *size) {
    Workspace *workspace = &instance->workspace;
    const double resolution = 4 * DBL_EPSILON * (fabs(instance->point[TIME]) + *size);
    const double longest = *size;
    double early = 0, weight = 1;
    events_watch(instance, workspace->step_end, workspace->watched_after);
    events_watch(instance, instance->point, workspace->watched_before);
    for (int attempt = 1; *size - early > 2 * resolution; attempt++) {
        const double share = attempt % 4 == 0 ? 0.5 : first_chord_crossing(instance, weight);
        const double aim = early + share * (*size - early);
        const double tried = fmin(fmax(aim, early + resolution), *size - resolution);
        if (!probe(instance, tried)) {
            break;
        }
        if (events_any_crossed(instance, workspace->probe)) {
            *size = tried;
            weight = weight <= 1 ? weight / 2 : 1;
            vector_copy(workspace->watched_after, workspace->values, events_watched_count());
            vector_copy(workspace->step_end, workspace->probe, model.point_size);
        } else {
            early = tried;
            weight = weight >= 1 ? weight * 2 : 1;
            vector_copy(workspace->watched_before, workspace->values, events_watched_count());
        }
    }
    step_over_jump(instance, size, longest);
}
