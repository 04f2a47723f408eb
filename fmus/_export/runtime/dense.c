#include "dense.h"

#include <math.h>
#include <string.h>

void vector_copy(double *to, const double *from, size_t size) {
    memcpy(to, from, size * sizeof *to);
}

void vector_clear(double *vector, size_t size) {
    memset(vector, 0, size * sizeof *vector);
}

void vector_add(double *to, double factor, const double *from, size_t size) {
    if (factor == 0) { /* most of a plant's Jacobian */
        return;
    }
    for (size_t i = 0; i < size; i++) {
        to[i] += factor * from[i];
    }
}

size_t vector_find_not_finite(const double *vector, size_t size) {
    size_t i = 0;
    while (i < size && isfinite(vector[i])) {
        i++;
    }
    return i;
}

static void exchange(double *vector, size_t first, size_t second) {
    const double kept = vector[first];
    vector[first] = vector[second];
    vector[second] = kept;
}

bool matrix_factorise(Matrix *matrix) {
    const size_t size = matrix->size;
    for (size_t k = 0; k < size; k++) {
        double *column = matrix->entries + k * size;
        size_t pivot = k;
        for (size_t i = k + 1; i < size; i++) {
            if (fabs(column[i]) > fabs(column[pivot])) {
                pivot = i;
            }
        }
        if (column[pivot] == 0 || !isfinite(column[pivot])) {
            return false;
        }
        matrix->pivots[k] = pivot;
        exchange(column, k, pivot);
        for (size_t i = k + 1; i < size; i++) {
            column[i] /= column[k];
        }
        for (size_t j = k + 1; j < size; j++) {
            double *later = matrix->entries + j * size;
            exchange(later, k, pivot);
            vector_add(later + k + 1, -later[k], column + k + 1, size - k - 1);
        }
    }
    return true;
}

void matrix_solve(const Matrix *matrix, double *vector) {
    const size_t size = matrix->size;
    for (size_t k = 0; k < size; k++) {
        const double *column = matrix->entries + k * size;
        exchange(vector, k, matrix->pivots[k]);
        vector_add(vector + k + 1, -vector[k], column + k + 1, size - k - 1);
    }
    for (size_t k = size; k-- > 0;) {
        const double *column = matrix->entries + k * size;
        vector[k] /= column[k];
        vector_add(vector, -vector[k], column, k);
    }
}
