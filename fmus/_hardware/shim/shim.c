/* The hardware FMU's FMI 2.0 Co-Simulation functions. Each forwards its call to a Python process,
 * which talks to the rig and keeps it safe. Nothing here depends on a particular rig. */
#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "process.h"
#include "protocol.h"

enum {
    PATH_BYTES = 4096,
    TEXT_BYTES = 4096,
    /* The process keeps its own, shorter deadlines. These only catch one that has frozen. */
    QUICK_MILLISECONDS = 10 * 1000,
    PATIENT_MILLISECONDS = 300 * 1000,
    EXIT_MILLISECONDS = 1000
};

typedef struct {
    Process *process;
    bool has_control;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[256];
    char resources[PATH_BYTES];
    char text[TEXT_BYTES];    /* of the last reply */
    char message[TEXT_BYTES]; /* what fmi2GetString last handed out */
} Shim;

static fmi2Status report(Shim *shim, fmi2Status status, const char *text) {
    if (shim->logger) {
        const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
        shim->logger(shim->environment, shim->name, status, category, "%s", text);
    }
    return status;
}

/* Turn file:///a%20b, file:/a, file://localhost/a and file:///C:/a into paths. */
static bool decode_uri(const char *uri, char path[PATH_BYTES]) {
    if (!uri || strncmp(uri, "file:", 5) != 0 || strlen(uri) >= PATH_BYTES) {
        return false;
    }
    uri += 5;
    if (strncmp(uri, "///", 3) == 0) {
        uri += 2;
    } else if (strncmp(uri, "//localhost/", 12) == 0) {
        uri += 11;
    }
    char *end = path;
    for (; *uri; uri++) {
        if (*uri == '%' && isxdigit((unsigned char)uri[1]) && isxdigit((unsigned char)uri[2])) {
            *end++ = (char)strtol((char[]){uri[1], uri[2], '\0'}, NULL, 16);
            uri += 2;
        } else {
            *end++ = *uri;
        }
    }
    *end = '\0';
#ifdef _WIN32
    if (path[0] == '/' && isalpha((unsigned char)path[1]) && path[2] == ':') {
        memmove(path, path + 1, strlen(path));
    }
#endif
    return true;
}

static Process *start_python(const char *resources) {
    char path[PATH_BYTES + sizeof "/python.txt"], python[PATH_BYTES] = "";
    snprintf(path, sizeof path, "%s/python.txt", resources);
    FILE *file = open_for_reading(path);
    if (file) {
        python[fread(python, 1, sizeof python - 1, file)] = '\0';
        fclose(file);
    }
    return process_start(python, resources);
}

/* Read a reply's text; what does not fit is dropped. */
static bool receive_text(Shim *shim, size_t length) {
    size_t kept = length < TEXT_BYTES ? length : TEXT_BYTES - 1;
    bool is_whole = process_receive(shim->process, shim->text, kept, QUICK_MILLISECONDS);
    shim->text[is_whole ? kept : 0] = '\0';
    for (char dropped; is_whole && kept < length; kept++) {
        is_whole = process_receive(shim->process, &dropped, 1, QUICK_MILLISECONDS);
    }
    return is_whole;
}

/* One round trip. fmi2Fatal stands for a process that is dead or frozen, and is never passed on. */
static fmi2Status exchange(Shim *shim, Operation operation, Item items[], size_t count) {
    bool is_quick =
        operation == GET || operation == GET_MESSAGE || operation == SET || operation == STEP;
    Request request = {operation, (uint32_t)count};
    Reply reply;
    Process *process = shim->process;
    if (process && process_send(process, &request, sizeof request) &&
        process_send(process, items, count * sizeof *items) &&
        process_receive(process, &reply, sizeof reply,
                        is_quick ? QUICK_MILLISECONDS : PATIENT_MILLISECONDS) &&
        reply.status <= fmi2Error && reply.count <= count &&
        process_receive(process, items, reply.count * sizeof *items, QUICK_MILLISECONDS) &&
        receive_text(shim, reply.text_length)) {
        shim->has_control = reply.has_control;
        return reply.status == fmi2OK ? fmi2OK : report(shim, (fmi2Status)reply.status, shim->text);
    }
    if (process) {
        process_kill(process);
    }
    return fmi2Fatal;
}

static void release(Shim *shim) {
    if (shim->process) {
        process_release(shim->process, EXIT_MILLISECONDS);
    }
    shim->process = NULL;
    shim->has_control = false;
}

/* The process that would have written the safe values is gone, so a fresh one does only that. */
static fmi2Status rescue(Shim *shim) {
    release(shim);
    shim->process = start_python(shim->resources);
    bool is_safe = exchange(shim, RESCUE, NULL, 0) <= fmi2Warning;
    release(shim);
    return report(shim, fmi2Error,
                  is_safe ? "The hardware FMU's process died. The safe values have been written."
                          : "THE RIG MAY NOT BE SAFE: the hardware FMU's process died, and the "
                            "safe values are not confirmed. Check the rig by hand.");
}

static fmi2Status call(Shim *shim, Operation operation, Item items[], size_t count) {
    fmi2Status status = exchange(shim, operation, items, count);
    if (status != fmi2Fatal) {
        return status;
    }
    if (shim->has_control) {
        return rescue(shim);
    }
    release(shim);
    return report(shim, fmi2Error,
                  operation == INSTANTIATE
                      ? "The hardware FMU cannot start Python. Set " PYTHON_VARIABLE
                        " to a Python that has \"plantloop[live]\" installed."
                      : "The hardware FMU's process has ended.");
}

static fmi2Status begin(Shim *shim) {
    shim->process = start_python(shim->resources);
    return call(shim, INSTANTIATE, NULL, 0);
}

static void end(Shim *shim) {
    if (shim->process) {
        call(shim, ABANDON, NULL, 0);
    }
    release(shim);
}

/* Get or set values. Exactly one of `reals` and `integers` is given; Booleans are integers. */
static fmi2Status transfer(Shim *shim, Operation operation, const fmi2ValueReference references[],
                           size_t count, fmi2Real reals[], fmi2Integer integers[]) {
    if (count == 0) {
        return fmi2OK;
    }
    Item *items = calloc(count, sizeof *items);
    if (!items) {
        return report(shim, fmi2Error, "Out of memory.");
    }
    for (size_t i = 0; i < count; i++) {
        items[i].reference = references[i];
        items[i].value = operation == GET ? 0 : reals ? reals[i] : integers[i];
    }
    fmi2Status status = call(shim, operation, items, count);
    for (size_t i = 0; operation == GET && status == fmi2OK && i < count; i++) {
        if (reals) {
            reals[i] = items[i].value;
        } else {
            integers[i] = (fmi2Integer)lround(items[i].value);
        }
    }
    free(items);
    return status;
}

const char *fmi2GetTypesPlatform(void) {
    return fmi2TypesPlatform;
}

const char *fmi2GetVersion(void) {
    return fmi2Version;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String location,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible,
                              fmi2Boolean logging) {
    (void)guid, (void)visible, (void)logging;
    Shim *shim = calloc(1, sizeof *shim);
    if (!shim) {
        return NULL;
    }
    snprintf(shim->name, sizeof shim->name, "%s", name ? name : "rig");
    if (callbacks) {
        shim->logger = callbacks->logger;
        shim->environment = callbacks->componentEnvironment;
    }
    if (type != fmi2CoSimulation) {
        report(shim, fmi2Error, "The hardware FMU supports Co-Simulation only.");
    } else if (!decode_uri(location, shim->resources)) {
        report(shim, fmi2Error, "The hardware FMU needs its resources folder as a file: URI.");
    } else if (begin(shim) == fmi2OK) {
        return shim;
    }
    release(shim);
    free(shim);
    return NULL;
}

void fmi2FreeInstance(fmi2Component shim) {
    if (shim) {
        end(shim);
        free(shim);
    }
}

fmi2Status fmi2Reset(fmi2Component shim) {
    end(shim);
    return begin(shim);
}

fmi2Status fmi2EnterInitializationMode(fmi2Component shim) {
    return call(shim, ENTER_INITIALISATION, NULL, 0);
}

fmi2Status fmi2ExitInitializationMode(fmi2Component shim) {
    return call(shim, EXIT_INITIALISATION, NULL, 0);
}

fmi2Status fmi2DoStep(fmi2Component shim, fmi2Real time, fmi2Real size, fmi2Boolean is_final) {
    (void)time, (void)is_final;
    return call(shim, STEP, &(Item){.value = size}, 1);
}

fmi2Status fmi2Terminate(fmi2Component shim) {
    return ((Shim *)shim)->process ? call(shim, TERMINATE, NULL, 0) : fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    return transfer(shim, GET, references, count, values, NULL);
}

fmi2Status fmi2GetInteger(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                          fmi2Integer values[]) {
    return transfer(shim, GET, references, count, NULL, values);
}

fmi2Status fmi2GetBoolean(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                          fmi2Boolean values[]) {
    fmi2Status status = transfer(shim, GET, references, count, NULL, values);
    for (size_t i = 0; status == fmi2OK && i < count; i++) {
        values[i] = values[i] ? fmi2True : fmi2False;
    }
    return status;
}

/* The only string is status.message. */
fmi2Status fmi2GetString(fmi2Component component, const fmi2ValueReference references[],
                         size_t count, fmi2String values[]) {
    (void)references;
    Shim *shim = component;
    fmi2Status status = count ? call(shim, GET_MESSAGE, NULL, 0) : fmi2OK;
    memcpy(shim->message, shim->text, TEXT_BYTES);
    for (size_t i = 0; i < count; i++) {
        values[i] = shim->message;
    }
    return status;
}

fmi2Status fmi2SetReal(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    return transfer(shim, SET, references, count, (fmi2Real *)values, NULL);
}

fmi2Status fmi2SetInteger(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                          const fmi2Integer values[]) {
    return transfer(shim, SET, references, count, NULL, (fmi2Integer *)values);
}

fmi2Status fmi2SetBoolean(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                          const fmi2Boolean values[]) {
    return transfer(shim, SET, references, count, NULL, (fmi2Boolean *)values);
}

/* The rest of the interface ignores its arguments: a rig has no saved states and no derivatives. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

#define ACCEPTED(function, ...)                                                                    \
    fmi2Status function(fmi2Component shim, __VA_ARGS__) {                                         \
        return fmi2OK;                                                                             \
    }
#define UNAVAILABLE(function, type)                                                                \
    fmi2Status function(fmi2Component shim, const fmi2StatusKind kind, type *value) {              \
        return fmi2Discard;                                                                        \
    }
#define REFUSED(function, ...)                                                                     \
    fmi2Status function(fmi2Component shim, __VA_ARGS__) {                                         \
        return report(shim, fmi2Error, "The hardware FMU does not support " #function ".");        \
    }

fmi2Status fmi2SetString(fmi2Component shim, const fmi2ValueReference references[], size_t count,
                         const fmi2String values[]) {
    return count ? report(shim, fmi2Error, "The hardware FMU has no string to set.") : fmi2OK;
}

fmi2Status fmi2CancelStep(fmi2Component shim) {
    return report(shim, fmi2Error, "The hardware FMU never leaves a step pending.");
}

ACCEPTED(fmi2SetDebugLogging, fmi2Boolean on, size_t count, const fmi2String categories[])
ACCEPTED(fmi2SetupExperiment, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
         fmi2Boolean has_stop, fmi2Real stop)
UNAVAILABLE(fmi2GetStatus, fmi2Status)
UNAVAILABLE(fmi2GetRealStatus, fmi2Real)
UNAVAILABLE(fmi2GetIntegerStatus, fmi2Integer)
UNAVAILABLE(fmi2GetBooleanStatus, fmi2Boolean)
UNAVAILABLE(fmi2GetStringStatus, fmi2String)
REFUSED(fmi2GetFMUstate, fmi2FMUstate *state)
REFUSED(fmi2SetFMUstate, fmi2FMUstate state)
REFUSED(fmi2FreeFMUstate, fmi2FMUstate *state)
REFUSED(fmi2SerializedFMUstateSize, fmi2FMUstate state, size_t *size)
REFUSED(fmi2SerializeFMUstate, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
REFUSED(fmi2DeSerializeFMUstate, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
REFUSED(fmi2GetDirectionalDerivative, const fmi2ValueReference unknowns[], size_t unknown_count,
        const fmi2ValueReference knowns[], size_t known_count, const fmi2Real seed[],
        fmi2Real result[])
REFUSED(fmi2SetRealInputDerivatives, const fmi2ValueReference references[], size_t count,
        const fmi2Integer orders[], const fmi2Real values[])
REFUSED(fmi2GetRealOutputDerivatives, const fmi2ValueReference references[], size_t count,
        const fmi2Integer orders[], fmi2Real values[])
