/* Dense vectors, and linear systems by LU factorisation with partial pivoting. */
#ifndef DENSE_H
#define DENSE_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    size_t size;
    double *entries; /* by column */
    size_t *pivots;
} Matrix;

void vector_copy(double *to, const double *from, size_t size);
void vector_clear(double *vector, size_t size);
void vector_add(double *to, double factor, const double *from, size_t size);

/* The index of the first entry that is infinite or not a number; `size` if there is none. */
size_t vector_find_not_finite(const double *vector, size_t size);

/* Replace the entries by their factors. False if the matrix is singular. */
bool matrix_factorise(Matrix *matrix);

/* Replace `vector` by the solution, given the factors. */
void matrix_solve(const Matrix *matrix, double *vector);

#endif
