#include "workspace.h"

#include <stdlib.h>

#include "model.h"

static size_t larger(size_t first, size_t second) {
    return first > second ? first : second;
}

static bool allocate_vectors(Workspace *workspace) {
    double **const named[] = {
        &workspace->values,        &workspace->residual,    &workspace->shifted_residual,
        &workspace->iterate,       &workspace->correction,  &workspace->next_correction,
        &workspace->stage_point,   &workspace->noise,       &workspace->step_end,
        &workspace->probe,         &workspace->relaxed,     &workspace->watched_before,
        &workspace->watched_after, &workspace->candidate,   &workspace->direction,
        &workspace->delay_signals, &workspace->delay_times, &workspace->recalled,
        &workspace->first_guess,
    };
    const size_t named_count = sizeof named / sizeof *named;
    const size_t length = model.longest_vector;
    workspace->vectors = calloc((named_count + STAGE_COUNT) * length, sizeof(double));
    if (!workspace->vectors) {
        return false;
    }
    for (size_t i = 0; i < named_count; i++) {
        *named[i] = workspace->vectors + i * length;
    }
    for (size_t i = 0; i < STAGE_COUNT; i++) {
        workspace->stages[i] = workspace->vectors + (named_count + i) * length;
    }
    return true;
}

bool workspace_allocate(Workspace *workspace) {
    const size_t size = larger(model.dynamics.unknowns.size, model.initial.unknowns.size);
    workspace->arguments = calloc(model.work_size, sizeof *workspace->arguments);
    workspace->results = calloc(model.work_size, sizeof *workspace->results);
    workspace->integer_work = calloc(model.work_size, sizeof *workspace->integer_work);
    workspace->work = calloc(model.work_size, sizeof *workspace->work);
    workspace->matrix.entries = calloc(size * size, sizeof *workspace->matrix.entries);
    workspace->matrix.pivots = calloc(size, sizeof *workspace->matrix.pivots);
    workspace->jacobian = calloc(size * size, sizeof *workspace->jacobian);
    workspace->histories = calloc(model.delay_count + 1, sizeof *workspace->histories);
    workspace->new_pieces = calloc(model.delay_count + 1, sizeof *workspace->new_pieces);
    return workspace->histories && workspace->new_pieces && workspace->arguments &&
           workspace->results && workspace->integer_work && workspace->work &&
           workspace->matrix.entries && workspace->matrix.pivots && workspace->jacobian &&
           allocate_vectors(workspace);
}

void workspace_free(Workspace *workspace) {
    for (size_t delay = 0; workspace->histories && delay < model.delay_count; delay++) {
        free(workspace->histories[delay].pieces);
    }
    free(workspace->histories);
    free(workspace->new_pieces);
    free((void *)workspace->arguments);
    free(workspace->results);
    free(workspace->integer_work);
    free(workspace->work);
    free(workspace->matrix.entries);
    free(workspace->matrix.pivots);
    free(workspace->jacobian);
    free(workspace->vectors);
}
