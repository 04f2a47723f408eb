/* Ricker's decentralised loops (J. Process Control 6, 1996) around the Tennessee Eastman kernel.
 * It follows tep-studio's RickerMultiLoopController, which is a hundred times slower in Python.
 * ricker_plant.py fills the structures, and has their twins. */

#include <math.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { STATES = 50, VALVES = 12, MEASUREMENTS = 41, FLOW_LOOPS = 7 };
enum { A_IN_FEED = 22, C_IN_FEED = 24, COST_MONITOR = 60 };
enum { RECYCLE_VALVE = 4, STEAM_VALVE = 8, AGITATOR_SPEED = 11 };
enum { PRESSURE, LEVEL, TEMPERATURE, Y_A, Y_AC, RECYCLE, STEAM, AGITATOR };

typedef struct {
    double gain, reset_time, period, low, high; /* times in hours */
    double output, error, last_time;
    int measurement, valve;
} Loop;

typedef struct {
    void *kernel;
    void (*set_inputs)(void *, const double *, const double *);
    int (*derivatives)(void *, double, const double *, double *);
    int (*outputs)(void *, double, const double *, double *, double *, double *, double *,
                   double *);
    double (*shutdown_code)(void *);
    double time, step, state[STATES], measured[MEASUREMENTS];
    double production_setpoint, separator_setpoint, stripper_setpoint;
    double ratios[4]; /* of the feeds A, D, E and A + C to the production index, at the start */
    Loop flows[FLOW_LOOPS]; /* those four, the purge, and the separator's and stripper's outflow */
    Loop production, reactor_level, reactor_pressure, reactor_temperature;
    Loop separator_level, separator_temperature, stripper_level, y_a, y_ac;
} Plant;

/* A PI loop in velocity form, which holds its output between its own samples. */
static double act(Loop *loop, double error, double time) {
    double elapsed = time - loop->last_time;
    if (elapsed >= loop->period - 1e-9) {
        double move = loop->gain * (error - loop->error + elapsed / loop->reset_time * error);
        loop->output = fmin(fmax(loop->output + move, loop->low), loop->high);
        loop->error = error;
        loop->last_time = time;
    }
    return loop->output;
}

static double follow(const Plant *plant, Loop *loop, double setpoint) {
    return act(loop, setpoint - plant->measured[loop->measurement], plant->time);
}

static void set_valves(Plant *p, const double *inputs, double *valves) {
    double index = 100 + follow(p, &p->production, p->production_setpoint);
    double a = p->measured[A_IN_FEED], a_and_c = a + p->measured[C_IN_FEED];
    double trim_a = act(&p->y_a, inputs[Y_A] - 100 * a / a_and_c, p->time);
    double trim_ac = act(&p->y_ac, inputs[Y_AC] - a_and_c, p->time);
    double ratios[FLOW_LOOPS] = {
        p->ratios[0] + trim_a,
        p->ratios[1],
        p->ratios[2],
        p->ratios[3] + trim_ac - trim_a,
        follow(p, &p->reactor_pressure, inputs[PRESSURE]),
        follow(p, &p->separator_level, p->separator_setpoint),
        follow(p, &p->stripper_level, p->stripper_setpoint),
    };
    for (int i = 0; i < FLOW_LOOPS; i++) {
        valves[p->flows[i].valve] = follow(p, &p->flows[i], ratios[i] * index);
    }
    double condensing = follow(p, &p->reactor_level, inputs[LEVEL]);
    valves[p->separator_temperature.valve] = follow(p, &p->separator_temperature, condensing);
    valves[p->reactor_temperature.valve] = follow(p, &p->reactor_temperature, inputs[TEMPERATURE]);
    valves[RECYCLE_VALVE] = inputs[RECYCLE];
    valves[STEAM_VALVE] = inputs[STEAM];
    valves[AGITATOR_SPEED] = inputs[AGITATOR];
}

/* Take Euler steps, and add the mean of each measurement and then of the cost to `means`.
 * Returns 0, or the kernel's code if the plant has shut down. */
EXPORT int advance(Plant *p, const double *inputs, int steps, double *means) {
    static const double no_disturbances[28];
    double valves[VALVES], rates[STATES], extra[32], upsets[21], monitors[62], compositions[96];
    for (int step = 0; step < steps; step++) {
        set_valves(p, inputs, valves);
        p->set_inputs(p->kernel, valves, no_disturbances);
        p->derivatives(p->kernel, p->time, p->state, rates);
        double end = p->time + p->step;
        for (int i = 0; i < STATES; i++) {
            p->state[i] += (end - p->time) * rates[i];
        }
        p->time = end;
        p->outputs(p->kernel, end, p->state, p->measured, extra, upsets, monitors, compositions);
        int code = (int)p->shutdown_code(p->kernel);
        if (code != 0) {
            return code;
        }
        for (int i = 0; i < MEASUREMENTS; i++) {
            means[i] += p->measured[i] / steps;
        }
        means[MEASUREMENTS] += monitors[COST_MONITOR] / steps;
    }
    return 0;
}
