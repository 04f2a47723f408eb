/* The FMI 3.0 functions for other types, clocks, arrays' structure and scheduled execution. */
#include "fmi3Functions.h"
#include "unsupported.h"

#define REFUSE(count) (accept_none(instance, __func__, count) ? fmi3OK : fmi3Error)

#define FOR_VARIABLES(function, ...)                                                               \
    fmi3Status function(fmi3Instance instance, const fmi3ValueReference references[],              \
                        size_t count, __VA_ARGS__) {                                               \
        return REFUSE(count);                                                                      \
    }

#define FOR_TYPE(Name)                                                                             \
    FOR_VARIABLES(fmi3Get##Name, fmi3##Name values[], size_t value_count)                          \
    FOR_VARIABLES(fmi3Set##Name, const fmi3##Name values[], size_t value_count)

FOR_TYPE(Float32)
FOR_TYPE(Int8)
FOR_TYPE(UInt8)
FOR_TYPE(Int16)
FOR_TYPE(UInt16)
FOR_TYPE(UInt32)
FOR_TYPE(Int64)
FOR_TYPE(UInt64)
FOR_TYPE(String)

FOR_VARIABLES(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t value_count)
FOR_VARIABLES(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t value_count)
FOR_VARIABLES(fmi3GetClock, fmi3Clock values[])
FOR_VARIABLES(fmi3SetClock, const fmi3Clock values[])
FOR_VARIABLES(fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
FOR_VARIABLES(fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
FOR_VARIABLES(fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
              fmi3IntervalQualifier qualifiers[])
FOR_VARIABLES(fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
FOR_VARIABLES(fmi3GetShiftDecimal, fmi3Float64 shifts[])
FOR_VARIABLES(fmi3SetShiftDecimal, const fmi3Float64 shifts[])
FOR_VARIABLES(fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
FOR_VARIABLES(fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
FOR_VARIABLES(fmi3GetOutputDerivatives, const fmi3Int32 orders[], fmi3Float64 values[],
              size_t value_count)
FOR_VARIABLES(fmi3GetAdjointDerivative, const fmi3ValueReference knowns[], size_t known_count,
              const fmi3Float64 seeds[], size_t seed_count, fmi3Float64 changes[],
              size_t change_count)

fmi3Status fmi3GetNumberOfVariableDependencies(fmi3Instance instance, fmi3ValueReference reference,
                                               size_t *count) {
    return REFUSE(1);
}

fmi3Status fmi3GetVariableDependencies(fmi3Instance instance, fmi3ValueReference dependent,
                                       size_t dependent_elements[],
                                       fmi3ValueReference independents[],
                                       size_t independent_elements[], fmi3DependencyKind kinds[],
                                       size_t count) {
    return REFUSE(1);
}

fmi3Status fmi3EnterConfigurationMode(fmi3Instance instance) {
    return REFUSE(1);
}

fmi3Status fmi3ExitConfigurationMode(fmi3Instance instance) {
    return REFUSE(1);
}

fmi3Status fmi3EvaluateDiscreteStates(fmi3Instance instance) {
    return REFUSE(1);
}

fmi3Status fmi3EnterStepMode(fmi3Instance instance) {
    return REFUSE(1);
}

fmi3Status fmi3ActivateModelPartition(fmi3Instance instance, fmi3ValueReference clock,
                                      fmi3Float64 time) {
    return REFUSE(1);
}

fmi3Instance fmi3InstantiateScheduledExecution(
    fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
    fmi3Boolean logging_on, fmi3InstanceEnvironment environment, fmi3LogMessageCallback callback,
    fmi3ClockUpdateCallback clock_update, fmi3LockPreemptionCallback lock,
    fmi3UnlockPreemptionCallback unlock) {
    if (callback) {
        callback(environment, fmi3Error, "logStatusError",
                 "This FMU does not support Scheduled Execution.");
    }
    return NULL;
}
