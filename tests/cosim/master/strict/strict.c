/* An FMI 2 FMU that fails every call which the standard's state machines forbid.
 *
 * der(x) = speed*(k*u - x) and y = 2*u. Like some real FMUs, it stands still in a step that may be
 * undone. The tests supply the functions that are missing here. */
#define FMI2_FUNCTION_PREFIX Strict_
#include <math.h>
#include <stdlib.h>

#include "fmi2Functions.h"

enum { X, RATE, U, Y, K, CLOCK, NOTICES, STEPS, CRASH_AT, TWICE_K, VARIABLES };
typedef enum { NEW, SET_UP, INITIALISING, STEPPING, EVENT, CONTINUOUS } Mode;

typedef struct {
    double value[VARIABLES], step, final_from, noticed_at;
    int is_exchange, was_set, speed;
    Mode mode;
    fmi2CallbackFunctions callbacks;
} Model;

#define MODEL Model *m = instance
#define REQUIRE(condition, breach)                                                              \
    if (!(condition)) {                                                                         \
        m->callbacks.logger(m->callbacks.componentEnvironment, "", fmi2Error, "", "Breach: %s", \
                            breach);                                                            \
        return fmi2Error;                                                                       \
    }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logs) {
    Model *m = calloc(1, sizeof *m);
    m->callbacks = *callbacks;
    m->is_exchange = type == fmi2ModelExchange;
    m->final_from = -INFINITY;
    return m;
}

void fmi2FreeInstance(fmi2Component instance) {
    free(instance);
}

/* As in 20-sim's FMUs, this resets the parameters. */
fmi2Status fmi2SetupExperiment(fmi2Component instance, fmi2Boolean has_tolerance,
                               fmi2Real tolerance, fmi2Real start, fmi2Boolean has_stop,
                               fmi2Real stop) {
    MODEL;
    REQUIRE(m->mode == NEW, "a second setup");
    m->value[K] = m->speed = 1;
    m->value[CRASH_AT] = INFINITY;
    m->value[CLOCK] = m->noticed_at = start;
    m->mode = SET_UP;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component instance) {
    MODEL;
    REQUIRE(m->mode == SET_UP, "initialisation without a setup");
    m->mode = INITIALISING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component instance) {
    MODEL;
    REQUIRE(m->mode == INITIALISING, "an exit without an entry");
    m->mode = m->is_exchange ? EVENT : STEPPING;
    return fmi2OK;
}

static double rate(const Model *m) {
    return m->speed * (m->value[K] * m->value[U] - m->value[X]);
}

fmi2Status fmi2GetReal(fmi2Component instance, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    MODEL;
    REQUIRE(m->mode >= INITIALISING, "get before initialisation");
    REQUIRE(!m->was_set, "get after set, with no step between");
    m->value[Y] = 2 * m->value[U];
    m->value[TWICE_K] = 2 * m->value[K];
    m->value[RATE] = rate(m);
    for (size_t i = 0; i < count; i++) {
        const int is_given = references[i] == U || references[i] == K;
        REQUIRE(m->mode > INITIALISING || m->is_exchange || !is_given, "get of a known");
        values[i] = m->value[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component instance, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    MODEL;
    for (size_t i = 0; i < count; i++) {
        const int is_input = references[i] == U;
        REQUIRE(m->mode >= INITIALISING || !is_input, "an input set before initialisation");
        REQUIRE(m->mode <= INITIALISING || is_input, "a fixed variable set while running");
        m->value[references[i]] = values[i];
    }
    m->was_set = m->mode == STEPPING;
    return fmi2OK;
}

fmi2Status fmi2SetInteger(fmi2Component instance, const fmi2ValueReference references[],
                          size_t count, const fmi2Integer values[]) {
    ((Model *)instance)->speed = values[0];
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component instance, fmi2FMUstate *state) {
    *state = *state ? *state : malloc(sizeof(Model));
    *(Model *)*state = *(Model *)instance;
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component instance, fmi2FMUstate state) {
    MODEL;
    REQUIRE(((Model *)state)->value[CLOCK] >= m->final_from - 1e-9, "a final step undone");
    *m = *(Model *)state;
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component instance, fmi2Real time, fmi2Real step, fmi2Boolean is_final) {
    MODEL;
    REQUIRE(m->mode == STEPPING, "a step in the wrong mode");
    REQUIRE(fabs(time - m->value[CLOCK]) < 1e-6, "a step from another time");
    REQUIRE(m->step == 0 || step == m->step, "a step of another size");
    if (time >= m->value[CRASH_AT]) {
        *(volatile int *)NULL = 0;
    }
    if (is_final) {
        m->value[X] += rate(m) * (1 - exp(-m->speed * step)) / m->speed;
        m->final_from = time;
    }
    m->value[CLOCK] = time + step;
    m->value[STEPS]++;
    m->step = step;
    m->was_set = 0;
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component instance) {
    MODEL;
    REQUIRE(m->mode == CONTINUOUS, "an event in the wrong mode");
    REQUIRE(fabs(m->noticed_at - m->value[CLOCK]) < 1e-9, "an event after no completed step");
    m->mode = EVENT;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component instance, fmi2EventInfo *event) {
    MODEL;
    REQUIRE(m->mode == EVENT, "an update outside an event");
    *event = (fmi2EventInfo){0};
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component instance) {
    MODEL;
    REQUIRE(m->mode == EVENT, "continuous time after no event");
    m->mode = CONTINUOUS;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component instance, fmi2Boolean is_final,
                                       fmi2Boolean *wants_event, fmi2Boolean *wants_to_end) {
    MODEL;
    REQUIRE(m->mode == CONTINUOUS, "a completed step in the wrong mode");
    m->noticed_at = m->value[CLOCK];
    m->final_from = is_final ? m->noticed_at : m->final_from;
    m->value[NOTICES]++;
    *wants_event = *wants_to_end = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component instance, fmi2Real time) {
    MODEL;
    REQUIRE(time >= m->noticed_at - 1e-9, "time before the last completed step");
    m->value[CLOCK] = time;
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component instance, const fmi2Real states[], size_t count) {
    MODEL;
    REQUIRE(m->mode == CONTINUOUS, "states set in the wrong mode");
    m->value[X] = states[0];
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component instance, fmi2Real states[], size_t count) {
    states[0] = ((Model *)instance)->value[X];
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component instance, fmi2Real rates[], size_t count) {
    rates[0] = rate(instance);
    return fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component instance, fmi2Real nominals[],
                                             size_t count) {
    nominals[0] = 1;
    return fmi2OK;
}
