#include "delays.h"

#include <math.h>

#include "evaluate.h"
#include "rosenbrock.h"

enum { MOST_HALVINGS = 20 };
static const double TIME_ROUNDING = 2e-12;
static const double LEAST_STEP = 1e-4;  /* of the longest delay time, if that varies down to zero */
static const double SMALL_SHARE = 1e-6; /* below this, errors are absolute */

/* What is delayed, then the delay times, then their maxima. */
static const double *take_signals(Instance *instance, const double *point) {
    evaluate(&instance->workspace, model.delayed, point, instance->workspace.delay_signals);
    return instance->workspace.delay_signals;
}

static bool append(Instance *instance, size_t delay, const Piece *piece) {
    return history_append(instance->workspace.histories + delay, piece) ||
           instance_fail(instance, "There is not enough memory for the past of a delayed signal.");
}

static bool append_instant(Instance *instance, size_t delay, double value, bool follows_jump) {
    Piece piece = {.start = instance->point[TIME], .follows_jump = follows_jump};
    for (size_t node = 0; node < NODE_COUNT; node++) {
        piece.values[node] = value;
    }
    return append(instance, delay, &piece);
}

bool delays_start(Instance *instance) {
    const double *signals = take_signals(instance, instance->point);
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        History *history = instance->workspace.histories + delay;
        history->since = -INFINITY;
        history->until = INFINITY;
        if (!append_instant(instance, delay, signals[delay], false)) {
            return false;
        }
    }
    return true;
}

static bool is_close(const Instance *instance, double error, double size) {
    return !(error > instance->state->tolerance * (size + SMALL_SHARE));
}

static bool is_smooth(const Instance *instance, const Piece *piece) {
    double size = 0;
    for (size_t node = 0; node < NODE_COUNT; node++) {
        size = fmax(size, fabs(piece->values[node]));
    }
    return is_close(instance, history_roughness(piece), size);
}

/* Values within the step come from shorter steps. Halve the span until polynomials fit them. */
static bool record_span(Instance *instance, double offset, double length, int halvings) {
    Workspace *workspace = &instance->workspace;
    Piece *pieces = workspace->new_pieces;
    bool fits = true;
    for (size_t node = 0; node < NODE_COUNT; node++) {
        const double size = offset + length * (double)node / (NODE_COUNT - 1);
        const bool has_moved =
            size > 0 && isfinite(rosenbrock_step(workspace, instance->point, size,
                                                 instance->state->tolerance, workspace->probe));
        const double *fallback = size > 0 ? workspace->step_end : instance->point;
        const double *signals = take_signals(instance, has_moved ? workspace->probe : fallback);
        for (size_t delay = 0; delay < model.delay_count; delay++) {
            pieces[delay].values[node] = signals[delay];
        }
    }
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        fits &= is_smooth(instance, pieces + delay);
    }
    if (!fits && halvings < MOST_HALVINGS) {
        return record_span(instance, offset, length / 2, halvings + 1) &&
               record_span(instance, offset + length / 2, length / 2, halvings + 1);
    }
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        pieces[delay].start = instance->point[TIME] + offset;
        pieces[delay].length = length;
        if (!append(instance, delay, pieces + delay)) {
            return false;
        }
    }
    return true;
}

bool delays_record_step(Instance *instance, double size) {
    if (model.delay_count == 0) {
        return true;
    }
    const double *longest = take_signals(instance, instance->point) + 2 * model.delay_count;
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        History *history = instance->workspace.histories + delay;
        history_forget_before(history, instance->point[TIME] - longest[delay]);
    }
    return record_span(instance, 0, size, 0);
}

static double just_after(const Instance *instance) {
    return instance->point[TIME] + TIME_ROUNDING * fmax(1, fabs(instance->point[TIME]));
}

void delays_enter_event(Instance *instance) {
    const double *times = take_signals(instance, instance->point) + model.delay_count;
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        if (model.delays[delay].is_fixed) {
            history_focus(instance->workspace.histories + delay,
                          just_after(instance) - times[delay]);
            instance_touch(instance);
        }
    }
}

bool delays_leave_event(Instance *instance) {
    const double *signals = take_signals(instance, instance->point);
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        History *history = instance->workspace.histories + delay;
        const double value = signals[delay], time = signals[model.delay_count + delay];
        const Piece *oldest = history->pieces + history->first;
        if (oldest->start > just_after(instance) - time &&
            oldest->start > instance->state->start_time) {
            return instance_fail(instance, "A delay time has grown past what is remembered. Write "
                                           "delay(u, time, longest).");
        }
        if (!is_close(instance, fabs(value - history_latest(history)), fabs(value)) &&
            !append_instant(instance, delay, value, true)) {
            return false;
        }
        if (model.delays[delay].is_fixed) {
            history_focus(history, just_after(instance) - time);
            instance->state->event_time = fmin(instance->state->event_time, history->until + time);
        }
    }
    return true;
}

double delays_longest_step(Instance *instance) {
    const double *times = take_signals(instance, instance->point) + model.delay_count;
    double longest = INFINITY;
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        const double least = LEAST_STEP * times[model.delay_count + delay];
        double step = times[delay];
        if (!model.delays[delay].is_fixed) {
            const double read = instance->point[TIME] - times[delay];
            step =
                fmin(step, history_jump_after(instance->workspace.histories + delay, read) - read);
        }
        longest = fmin(longest, fmax(step, least));
    }
    return longest;
}
