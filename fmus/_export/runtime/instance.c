#include "instance.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "newton.h"

enum { LONGEST_MESSAGE = 2000 };
static const double DEFAULT_TOLERANCE = 1e-8;
static const double FIRST_STEP_SIZE = 1e-6;

size_t instance_state_size(void) {
    const size_t count = model.point_size + model.indicators.size + model.assertion_count;
    return sizeof(State) + count * sizeof(double);
}

static bool allocate(Instance *instance, const char *name) {
    const size_t name_size = strlen(name) + 1;
    char *own_name = malloc(name_size);
    instance->name = own_name ? memcpy(own_name, name, name_size) : NULL;
    instance->state = malloc(instance_state_size());
    instance->results = calloc(model.longest_vector, sizeof *instance->results);
    return instance->name && instance->state && instance->results &&
           workspace_allocate(&instance->workspace);
}

Instance *instance_create(const char *name, const char *token, Interface interface, Logger logger) {
    const Instance blank = {.name = name ? name : "", .interface = interface, .logger = logger};
    if (!token || strcmp(token, model.token) != 0) {
        instance_fail(&blank, "The binary does not belong to this modelDescription.xml. "
                              "Extract the FMU again.");
        return NULL;
    }
    if (interface == MODEL_EXCHANGE && model.delay_count > 0) {
        instance_fail(&blank, "A model with delay() needs its own solver. Use Co-Simulation.");
        return NULL;
    }
    Instance *instance = malloc(sizeof *instance);
    if (instance) {
        *instance = blank;
    }
    if (!instance || !allocate(instance, blank.name)) {
        instance_free(instance);
        instance_fail(&blank, "There is not enough memory for the model.");
        return NULL;
    }
    instance->point = instance->state->numbers;
    instance->signs = instance->point + model.point_size;
    instance_reset(instance);
    return instance;
}

void instance_free(Instance *instance) {
    if (instance) {
        workspace_free(&instance->workspace);
        free(instance->results);
        free(instance->state);
        free((void *)instance->name);
        free(instance);
    }
}

void instance_reset(Instance *instance) {
    State *state = memset(instance->state, 0, instance_state_size());
    state->phase = INSTANTIATED;
    state->tolerance = DEFAULT_TOLERANCE;
    state->step_size = FIRST_STEP_SIZE;
    state->event_time = INFINITY;
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        instance->workspace.histories[delay].first = instance->workspace.histories[delay].end = 0;
    }
    vector_copy(instance->point, model.default_point, model.point_size);
    instance_touch(instance);
}

void instance_touch(Instance *instance) {
    instance->state->is_solved = false;
    instance->results_are_current = false;
}

bool instance_solve_loops(Instance *instance) {
    if (!instance->state->is_solved &&
        !newton_solve(&instance->workspace, &model.loops, instance->point)) {
        return instance_fail(instance,
                             "No solution was found for the algebraic loop in %s. Check that "
                             "one exists for these inputs and parameters.",
                             model.loops.names);
    }
    instance->state->is_solved = true;
    return true;
}

static void report(const Instance *instance, bool is_error, const char *format, va_list values) {
    char message[LONGEST_MESSAGE];
    int length = 0;
    if (!instance->logger.callback) {
        return;
    }
    if (instance->point) {
        length = snprintf(message, sizeof message, "At t = %.9g s: ", instance->point[TIME]);
    }
    vsnprintf(message + length, sizeof message - (size_t)length, format, values);
    instance->logger.send(instance, is_error, message);
}

bool instance_fail(const Instance *instance, const char *format, ...) {
    va_list values;
    va_start(values, format);
    report(instance, true, format, values);
    va_end(values);
    return false;
}

void instance_warn(const Instance *instance, const char *format, ...) {
    va_list values;
    va_start(values, format);
    report(instance, false, format, values);
    va_end(values);
}
