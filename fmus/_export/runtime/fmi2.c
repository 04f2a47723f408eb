/* The FMI 2.0 functions, each a thin layer over the shared runtime. */
#include <math.h>

#include "fmi2Functions.h"
#include "sensitivity.h"
#include "simulation.h"
#include "snapshot.h"
#include "variables.h"

enum { LONGEST_ESCAPED_MESSAGE = 4000 };

static fmi2Status status_of(bool is_ok) {
    return is_ok ? fmi2OK : fmi2Error;
}

/* The importer reads the message as a format, in which % and # are special unless doubled. */
static void send_message(const Instance *instance, bool is_error, const char *message) {
    char escaped[LONGEST_ESCAPED_MESSAGE];
    size_t length = 0;
    for (; *message && length + 2 < sizeof escaped; message++) {
        if (*message == '%' || *message == '#') {
            escaped[length++] = *message;
        }
        escaped[length++] = *message;
    }
    escaped[length] = '\0';
    ((fmi2CallbackLogger)instance->logger.callback)(
        instance->logger.environment, instance->name, is_error ? fmi2Error : fmi2Warning,
        is_error ? "logStatusError" : "logStatusWarning", escaped);
}

const char *fmi2GetTypesPlatform(void) {
    return fmi2TypesPlatform;
}

const char *fmi2GetVersion(void) {
    return fmi2Version;
}

/* Life cycle */

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging_on) {
    (void)resources, (void)visible, (void)logging_on;
    Logger logger = {.send = send_message};
    if (callbacks) {
        logger.callback = (void (*)(void))callbacks->logger;
        logger.environment = callbacks->componentEnvironment;
    }
    return instance_create(name, guid, type == fmi2CoSimulation ? CO_SIMULATION : MODEL_EXCHANGE,
                           logger);
}

void fmi2FreeInstance(fmi2Component instance) {
    instance_free(instance);
}

/* Errors and warnings are always sent, and there are no other messages. */
fmi2Status fmi2SetDebugLogging(fmi2Component instance, fmi2Boolean logging_on, size_t count,
                               const fmi2String categories[]) {
    (void)instance, (void)logging_on, (void)count, (void)categories;
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component instance, fmi2Boolean has_tolerance,
                               fmi2Real tolerance, fmi2Real start_time, fmi2Boolean has_stop_time,
                               fmi2Real stop_time) {
    (void)has_stop_time, (void)stop_time;
    return status_of(simulation_set_up(instance, has_tolerance, tolerance, start_time));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component instance) {
    return status_of(simulation_enter_initialisation(instance));
}

fmi2Status fmi2ExitInitializationMode(fmi2Component instance) {
    return status_of(simulation_exit_initialisation(instance));
}

fmi2Status fmi2Terminate(fmi2Component instance) {
    simulation_terminate(instance);
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component instance) {
    instance_reset(instance);
    return fmi2OK;
}

/* Variables */

#define ACCESSORS(Name, TYPE)                                                                      \
    fmi2Status fmi2Get##Name(fmi2Component instance, const fmi2ValueReference references[],        \
                             size_t count, fmi2##Name values[]) {                                  \
        for (size_t i = 0; i < count; i++) {                                                       \
            double value;                                                                          \
            if (!variables_get(instance, references[i], TYPE, &value)) {                           \
                return fmi2Error;                                                                  \
            }                                                                                      \
            values[i] = (fmi2##Name)value;                                                         \
        }                                                                                          \
        return fmi2OK;                                                                             \
    }                                                                                              \
    fmi2Status fmi2Set##Name(fmi2Component instance, const fmi2ValueReference references[],        \
                             size_t count, const fmi2##Name values[]) {                            \
        for (size_t i = 0; i < count; i++) {                                                       \
            const double value = TYPE == TYPE_BOOLEAN ? values[i] != 0 : values[i];                \
            if (!variables_set(instance, references[i], TYPE, value)) {                            \
                return fmi2Error;                                                                  \
            }                                                                                      \
        }                                                                                          \
        return fmi2OK;                                                                             \
    }

ACCESSORS(Real, TYPE_REAL)
ACCESSORS(Integer, TYPE_INTEGER)
ACCESSORS(Boolean, TYPE_BOOLEAN)

fmi2Status fmi2GetDirectionalDerivative(fmi2Component instance, const fmi2ValueReference unknowns[],
                                        size_t unknown_count, const fmi2ValueReference knowns[],
                                        size_t known_count, const fmi2Real seeds[],
                                        fmi2Real changes[]) {
    return status_of(
        sensitivity_along(instance, unknowns, unknown_count, knowns, known_count, seeds, changes));
}

/* Saved states */

fmi2Status fmi2GetFMUstate(fmi2Component instance, fmi2FMUstate *snapshot) {
    return status_of(snapshot_take(instance, snapshot));
}

fmi2Status fmi2SetFMUstate(fmi2Component instance, fmi2FMUstate snapshot) {
    return status_of(snapshot_restore(instance, snapshot));
}

fmi2Status fmi2FreeFMUstate(fmi2Component instance, fmi2FMUstate *snapshot) {
    (void)instance;
    snapshot_free(snapshot);
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component instance, fmi2FMUstate snapshot, size_t *size) {
    (void)instance;
    *size = snapshot_serialised_size(snapshot);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component instance, fmi2FMUstate snapshot, fmi2Byte bytes[],
                                 size_t size) {
    return status_of(snapshot_serialise(instance, snapshot, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component instance, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *snapshot) {
    return status_of(snapshot_deserialise(instance, bytes, size, snapshot));
}

/* Co-Simulation */

fmi2Status fmi2DoStep(fmi2Component instance, fmi2Real time, fmi2Real size, fmi2Boolean is_final) {
    (void)is_final;
    return status_of(simulation_step(instance, time, size));
}

fmi2Status fmi2GetRealStatus(fmi2Component instance, const fmi2StatusKind kind, fmi2Real *value) {
    *value = ((Instance *)instance)->point[TIME];
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component instance, const fmi2StatusKind kind,
                                fmi2Boolean *value) {
    (void)instance;
    *value = fmi2False;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

/* Model Exchange */

fmi2Status fmi2EnterEventMode(fmi2Component instance) {
    (void)instance;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component instance, fmi2EventInfo *info) {
    bool states_changed = false;
    const bool is_ok = simulation_handle_event(instance, &states_changed);
    const double event_time = ((Instance *)instance)->state->event_time;
    *info = (fmi2EventInfo){.valuesOfContinuousStatesChanged = states_changed,
                            .nextEventTimeDefined = isfinite(event_time) != 0,
                            .nextEventTime = isfinite(event_time) ? event_time : 0};
    return status_of(is_ok);
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component instance) {
    (void)instance;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component instance, fmi2Boolean is_final,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    (void)is_final;
    bool needs_event = false;
    const bool is_ok = simulation_complete_step(instance, &needs_event);
    *enter_event_mode = needs_event;
    *terminate = fmi2False;
    return status_of(is_ok);
}

fmi2Status fmi2SetTime(fmi2Component instance, fmi2Real time) {
    return status_of(simulation_set_time(instance, time));
}

fmi2Status fmi2SetContinuousStates(fmi2Component instance, const fmi2Real values[], size_t count) {
    return status_of(variables_set_states(instance, values, count));
}

fmi2Status fmi2GetContinuousStates(fmi2Component instance, fmi2Real values[], size_t count) {
    return status_of(variables_get_slice(instance, model.states, values, count));
}

/* Discarding lets the importer's solver try a shorter step. */
fmi2Status fmi2GetDerivatives(fmi2Component instance, fmi2Real values[], size_t count) {
    return variables_get_slice(instance, model.derivatives, values, count) ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetEventIndicators(fmi2Component instance, fmi2Real values[], size_t count) {
    return status_of(variables_get_slice(instance, model.indicators, values, count));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component instance, fmi2Real values[],
                                             size_t count) {
    return status_of(variables_get_nominals(instance, values, count));
}
