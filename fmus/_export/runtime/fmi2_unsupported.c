/* The FMI 2.0 functions for strings, interpolated inputs and asynchronous steps. */
#include "fmi2Functions.h"
#include "unsupported.h"

#define REFUSE(count) (accept_none(instance, __func__, count) ? fmi2OK : fmi2Error)

fmi2Status fmi2GetString(fmi2Component instance, const fmi2ValueReference references[],
                         size_t count, fmi2String values[]) {
    return REFUSE(count);
}

fmi2Status fmi2SetString(fmi2Component instance, const fmi2ValueReference references[],
                         size_t count, const fmi2String values[]) {
    return REFUSE(count);
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component instance,
                                       const fmi2ValueReference references[], size_t count,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    return REFUSE(count);
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component instance,
                                        const fmi2ValueReference references[], size_t count,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    return REFUSE(count);
}

fmi2Status fmi2CancelStep(fmi2Component instance) {
    return REFUSE(1);
}

/* For a status that is not available, the standard asks for fmi2Discard. */

fmi2Status fmi2GetStatus(fmi2Component instance, const fmi2StatusKind kind, fmi2Status *value) {
    return fmi2Discard;
}

fmi2Status fmi2GetIntegerStatus(fmi2Component instance, const fmi2StatusKind kind,
                                fmi2Integer *value) {
    return fmi2Discard;
}

fmi2Status fmi2GetStringStatus(fmi2Component instance, const fmi2StatusKind kind,
                               fmi2String *value) {
    return fmi2Discard;
}
