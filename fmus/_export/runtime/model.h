/* What the runtime knows of a model. The exporter writes the one `model` into model.c.
 *
 * The generated functions all read one array, the point. It holds the time, the states, the
 * algebraic unknowns, the inputs and the parameters, each at the index of its value reference,
 * and then the runtime's own slices. The value references after the parameters' are results. */
#ifndef MODEL_H
#define MODEL_H

#include <stdbool.h>
#include <stddef.h>

enum { TIME = 0 }; /* index in the point */

/* The signature that CasADi gives to the code that it generates. */
typedef int GeneratedFunction(const double **arguments, double **results, long long *integer_work,
                              double *work, int memory);

typedef struct {
    size_t start, size;
} Slice;

/* As many residuals as unknowns, with a sparse Jacobian whose entries are sorted by column. */
typedef struct {
    Slice unknowns;
    const char *names; /* of the unknowns, for messages */
    GeneratedFunction *residual, *jacobian;
    size_t entry_count;
    const size_t *rows, *columns;
} System;

typedef enum { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN } Type;

typedef struct {
    const char *name;
    Type type;
    bool is_output, is_parameter;
} Variable;

typedef struct {
    const char *message;
    bool is_warning;
} Assertion;

typedef struct {
    size_t place;  /* in the point, of the delayed value; its slope and their time come next */
    bool is_fixed; /* the delay time is a parameter */
} Delay;

typedef struct {
    const char *token;
    size_t variable_count, assertion_count, delay_count;
    const Variable *variables; /* by value reference */
    const Assertion *assertions;
    const Delay *delays;

    size_t point_size;
    const double *default_point, *nominals, *minima, *maxima;
    Slice states, algebraics, inputs, parameters;
    Slice memory;                           /* all that changes only at events */
    Slice user_starts, start_is_set;        /* the importer's start values for the states */
    Slice results, derivatives, indicators; /* value references; the first holds the others */

    System dynamics;     /* over time, states and algebraics: 1, der(x), the loops' residuals */
    System loops;        /* over the algebraics */
    System initial;      /* over the unknowns of the initial equations */
    size_t switch_count; /* the last of those unknowns are relations in loops, each 0 or 1 */

    GeneratedFunction *compute;         /* the results */
    GeneratedFunction *watch;           /* the event indicators, then 1 or -1 for each assertion */
    GeneratedFunction *next_event_time; /* infinite if there is none */
    GeneratedFunction *event_update;    /* the states, then the memory */
    GeneratedFunction *initial_guess;   /* the initial unknowns, from start values */
    GeneratedFunction *resumed_guess;   /* the same, from the point's states and algebraics */
    GeneratedFunction *initial_values;  /* the states, the algebraics, then the memory */
    GeneratedFunction *delayed;         /* what is delayed, the delay times, their maxima */

    /* Derivatives along a change of the point, which is their second argument. */
    GeneratedFunction *tangent;         /* of the loops' residuals, then of the results */
    GeneratedFunction *initial_tangent; /* of the initial residuals, then of the states */

    size_t longest_vector, work_size; /* the most that any function needs */
    double step_cost;                 /* about how many operations one Rosenbrock step takes */
} Model;

extern const Model model;

static inline bool slice_holds(Slice slice, size_t index) {
    return index >= slice.start && index - slice.start < slice.size;
}

static inline bool is_within_bounds(size_t index, double value, double slack) {
    return value >= model.minima[index] - slack && value <= model.maxima[index] + slack;
}

#endif
