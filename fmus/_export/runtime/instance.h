/* One instance of the model, as FMI 2 and FMI 3 both see it.
 *
 * Throughout the runtime, a function that takes an Instance and returns false has told the
 * importer why. */
#ifndef INSTANCE_H
#define INSTANCE_H

#include "model.h"
#include "workspace.h"

typedef enum { CO_SIMULATION, MODEL_EXCHANGE } Interface;
typedef enum { INSTANTIATED, INITIALISING, RUNNING, TERMINATED } Phase;

/* With the histories, all that a snapshot must hold. It has no pointers. */
typedef struct {
    Phase phase;
    bool is_solved;     /* the algebraics, or before RUNNING the initial equations, hold */
    bool event_is_due;  /* an event comes before anything else is computed */
    bool has_jumped;    /* the last step size says little about the next */
    double tolerance;   /* relative, for each step */
    double step_size;   /* the integrator's next */
    double event_time;  /* of the next time event */
    unsigned crossings; /* state events since `counted_from` */
    double counted_from;
    double start_time;
    double numbers[]; /* the point, then the signs */
} State;

typedef struct Instance Instance;

/* The importer's callback has a type of its own in each FMI version, so `send` casts it back. */
typedef struct {
    void (*send)(const Instance *instance, bool is_error, const char *message);
    void (*callback)(void);
    void *environment;
} Logger;

struct Instance {
    const char *name;
    Interface interface;
    Logger logger;
    State *state;
    double *point;
    double *signs; /* of model.watch after the last event */
    double *results;
    bool results_are_current;
    Workspace workspace;
};

Instance *instance_create(const char *name, const char *token, Interface interface, Logger logger);
void instance_free(Instance *instance);
void instance_reset(Instance *instance);

size_t instance_state_size(void);

/* Note a change of the point, so that all that follows from it is computed again. */
void instance_touch(Instance *instance);

bool instance_solve_loops(Instance *instance);

/* Both format as printf does, and add the time. instance_fail returns false. */
bool instance_fail(const Instance *instance, const char *format, ...);
void instance_warn(const Instance *instance, const char *format, ...);

#endif
