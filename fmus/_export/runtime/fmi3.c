/* The FMI 3.0 functions, each a thin layer over the shared runtime. */
#include <math.h>

#include "fmi3Functions.h"
#include "sensitivity.h"
#include "simulation.h"
#include "snapshot.h"
#include "variables.h"

static fmi3Status status_of(bool is_ok) {
    return is_ok ? fmi3OK : fmi3Error;
}

static void send_message(const Instance *instance, bool is_error, const char *message) {
    ((fmi3LogMessageCallback)instance->logger.callback)(
        instance->logger.environment, is_error ? fmi3Error : fmi3Warning,
        is_error ? "logStatusError" : "logStatusWarning", message);
}

const char *fmi3GetVersion(void) {
    return fmi3Version;
}

/* Life cycle */

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging_on,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback callback) {
    (void)resources, (void)visible, (void)logging_on;
    const Logger logger = {send_message, (void (*)(void))callback, environment};
    return instance_create(name, token, MODEL_EXCHANGE, logger);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging_on,
                                         fmi3Boolean uses_event_mode, fmi3Boolean may_return_early,
                                         const fmi3ValueReference intermediates[],
                                         size_t intermediate_count,
                                         fmi3InstanceEnvironment environment,
                                         fmi3LogMessageCallback callback,
                                         fmi3IntermediateUpdateCallback intermediate_update) {
    (void)resources, (void)visible, (void)logging_on, (void)may_return_early;
    (void)intermediates, (void)intermediate_count, (void)intermediate_update;
    const Logger logger = {send_message, (void (*)(void))callback, environment};
    Instance *instance = instance_create(name, token, CO_SIMULATION, logger);
    if (instance && uses_event_mode) {
        instance_fail(instance, "This FMU handles its events itself. Turn event mode off.");
        instance_free(instance);
        return NULL;
    }
    return instance;
}

void fmi3FreeInstance(fmi3Instance instance) {
    instance_free(instance);
}

/* Errors and warnings are always sent, and there are no other messages. */
fmi3Status fmi3SetDebugLogging(fmi3Instance instance, fmi3Boolean logging_on, size_t count,
                               const fmi3String categories[]) {
    (void)instance, (void)logging_on, (void)count, (void)categories;
    return fmi3OK;
}

fmi3Status fmi3EnterInitializationMode(fmi3Instance instance, fmi3Boolean has_tolerance,
                                       fmi3Float64 tolerance, fmi3Float64 start_time,
                                       fmi3Boolean has_stop_time, fmi3Float64 stop_time) {
    (void)has_stop_time, (void)stop_time;
    return status_of(simulation_set_up(instance, has_tolerance, tolerance, start_time) &&
                     simulation_enter_initialisation(instance));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance instance) {
    return status_of(simulation_exit_initialisation(instance));
}

fmi3Status fmi3Terminate(fmi3Instance instance) {
    simulation_terminate(instance);
    return fmi3OK;
}

fmi3Status fmi3Reset(fmi3Instance instance) {
    instance_reset(instance);
    return fmi3OK;
}

/* Variables */

static bool check_scalars(const Instance *instance, size_t variable_count, size_t value_count) {
    return variable_count == value_count ||
           instance_fail(instance, "Every variable is a scalar: pass one value for each.");
}

#define ACCESSORS(Name, TYPE)                                                                      \
    fmi3Status fmi3Get##Name(fmi3Instance instance, const fmi3ValueReference references[],         \
                             size_t count, fmi3##Name values[], size_t value_count) {              \
        bool is_ok = check_scalars(instance, count, value_count);                                  \
        for (size_t i = 0; is_ok && i < count; i++) {                                              \
            double value = 0;                                                                      \
            is_ok = variables_get(instance, references[i], TYPE, &value);                          \
            values[i] = (fmi3##Name)value;                                                         \
        }                                                                                          \
        return status_of(is_ok);                                                                   \
    }                                                                                              \
    fmi3Status fmi3Set##Name(fmi3Instance instance, const fmi3ValueReference references[],         \
                             size_t count, const fmi3##Name values[], size_t value_count) {        \
        bool is_ok = check_scalars(instance, count, value_count);                                  \
        for (size_t i = 0; is_ok && i < count; i++) {                                              \
            is_ok = variables_set(instance, references[i], TYPE, values[i]);                       \
        }                                                                                          \
        return status_of(is_ok);                                                                   \
    }

ACCESSORS(Float64, TYPE_REAL)
ACCESSORS(Int32, TYPE_INTEGER)
ACCESSORS(Boolean, TYPE_BOOLEAN)

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance instance, const fmi3ValueReference unknowns[],
                                        size_t unknown_count, const fmi3ValueReference knowns[],
                                        size_t known_count, const fmi3Float64 seeds[],
                                        size_t seed_count, fmi3Float64 changes[],
                                        size_t change_count) {
    return status_of(
        check_scalars(instance, known_count, seed_count) &&
        check_scalars(instance, unknown_count, change_count) &&
        sensitivity_along(instance, unknowns, unknown_count, knowns, known_count, seeds, changes));
}

/* Saved states */

fmi3Status fmi3GetFMUState(fmi3Instance instance, fmi3FMUState *snapshot) {
    return status_of(snapshot_take(instance, snapshot));
}

fmi3Status fmi3SetFMUState(fmi3Instance instance, fmi3FMUState snapshot) {
    return status_of(snapshot_restore(instance, snapshot));
}

fmi3Status fmi3FreeFMUState(fmi3Instance instance, fmi3FMUState *snapshot) {
    (void)instance;
    snapshot_free(snapshot);
    return fmi3OK;
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance instance, fmi3FMUState snapshot, size_t *size) {
    (void)instance;
    *size = snapshot_serialised_size(snapshot);
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(fmi3Instance instance, fmi3FMUState snapshot, fmi3Byte bytes[],
                                 size_t size) {
    return status_of(snapshot_serialise(instance, snapshot, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance instance, const fmi3Byte bytes[], size_t size,
                                   fmi3FMUState *snapshot) {
    return status_of(snapshot_deserialise(instance, bytes, size, snapshot));
}

/* Co-Simulation */

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 time, fmi3Float64 size,
                      fmi3Boolean is_final, fmi3Boolean *needs_event, fmi3Boolean *terminate,
                      fmi3Boolean *returned_early, fmi3Float64 *time_reached) {
    (void)is_final;
    const bool is_ok = simulation_step(instance, time, size);
    *needs_event = *terminate = *returned_early = fmi3False;
    *time_reached = is_ok ? time + size : ((Instance *)instance)->point[TIME];
    return status_of(is_ok);
}

/* Model Exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance instance) {
    (void)instance;
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance instance, fmi3Boolean *needs_another_pass,
                                    fmi3Boolean *terminate, fmi3Boolean *nominals_changed,
                                    fmi3Boolean *states_changed, fmi3Boolean *has_next_event,
                                    fmi3Float64 *next_event_time) {
    *needs_another_pass = *terminate = *nominals_changed = *states_changed = fmi3False;
    const bool is_ok = simulation_handle_event(instance, states_changed);
    const double event_time = ((Instance *)instance)->state->event_time;
    *has_next_event = isfinite(event_time);
    *next_event_time = *has_next_event ? event_time : 0;
    return status_of(is_ok);
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance instance) {
    (void)instance;
    return fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance instance, fmi3Boolean is_final,
                                       fmi3Boolean *needs_event, fmi3Boolean *terminate) {
    (void)is_final;
    *needs_event = *terminate = fmi3False;
    return status_of(simulation_complete_step(instance, needs_event));
}

fmi3Status fmi3SetTime(fmi3Instance instance, fmi3Float64 time) {
    return status_of(simulation_set_time(instance, time));
}

fmi3Status fmi3SetContinuousStates(fmi3Instance instance, const fmi3Float64 values[],
                                   size_t count) {
    return status_of(variables_set_states(instance, values, count));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance instance, fmi3Float64 values[], size_t count) {
    return status_of(variables_get_slice(instance, model.states, values, count));
}

/* Discarding lets the importer's solver try a shorter step. */
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance instance, fmi3Float64 values[],
                                             size_t count) {
    return variables_get_slice(instance, model.derivatives, values, count) ? fmi3OK : fmi3Discard;
}

fmi3Status fmi3GetEventIndicators(fmi3Instance instance, fmi3Float64 values[], size_t count) {
    return status_of(variables_get_slice(instance, model.indicators, values, count));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance instance, fmi3Float64 values[],
                                             size_t count) {
    return status_of(variables_get_nominals(instance, values, count));
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance instance, size_t *count) {
    (void)instance;
    *count = model.states.size;
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance instance, size_t *count) {
    (void)instance;
    *count = model.indicators.size;
    return fmi3OK;
}
