/* der(x) = B u, in one instance for each process. CasADi cannot export arrays. */
#define FMI3_FUNCTION_PREFIX Arrays_
#include "fmi3Functions.h"
#include <string.h>

static double reals[3][N] = {{0}, {0, 0}, {1, 2}}; /* by value reference: unused, u, x */
static float B[N][N] = {{1, 0}, {0, 1}};
static fmi3UInt8 steps_left = 255;

fmi3Status fmi3GetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, fmi3Float64 values[], size_t size) {
    if (size != count * N)
        return fmi3Error;
    for (size_t i = 0; i < count; i++)
        memcpy(values + i * N, reals[references[i]], sizeof reals[0]);
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, const fmi3Float64 values[], size_t size) {
    if (size != count * N)
        return fmi3Error;
    for (size_t i = 0; i < count; i++)
        memcpy(reals[references[i]], values + i * N, sizeof reals[0]);
    return fmi3OK;
}

fmi3Status fmi3GetFloat32(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, fmi3Float32 values[], size_t size) {
    memcpy(values, B, sizeof B);
    return size == N * N ? fmi3OK : fmi3Error;
}

fmi3Status fmi3SetFloat32(fmi3Instance instance, const fmi3ValueReference references[],
                          size_t count, const fmi3Float32 values[], size_t size) {
    memcpy(B, values, sizeof B);
    return size == N * N ? fmi3OK : fmi3Error;
}

fmi3Status fmi3GetUInt8(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                        fmi3UInt8 values[], size_t size) {
    values[0] = steps_left;
    return fmi3OK;
}

fmi3Status fmi3SetUInt8(fmi3Instance instance, const fmi3ValueReference references[], size_t count,
                        const fmi3UInt8 values[], size_t size) {
    steps_left = values[0];
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance instance, fmi3Float64 time, fmi3Float64 step, fmi3Boolean final,
                      fmi3Boolean *event, fmi3Boolean *terminate, fmi3Boolean *early,
                      fmi3Float64 *reached) {
    for (int row = 0; row < N; row++)
        for (int column = 0; column < N; column++)
            reals[2][row] += step * B[row][column] * reals[1][column];
    *terminate = steps_left-- == 0;
    return fmi3OK;
}
