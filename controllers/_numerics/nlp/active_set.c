/* Solve a staged quadratic program by guessing which of its bounds bind.
 *
 * A bound that is guessed to bind gets a stiff penalty, and one Riccati recursion then solves the
 * program. The bounds that this solution passes are the next guess. If the guess repeats, it is
 * right. It need not come to that, and then the caller must use a method that always converges.
 * staged_quadratic.py states the program. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

static const double STIFFNESS = 1e9; /* a bound gives way by its multiplier over this */
static const double FEASIBLE = 1e-5;
static const double NEAR = 2e-3; /* the first guess is that the bounds so near to v = 0 bind */
static const int MOST_GUESSES = 40; /* so many cost about as much as an interior-point method */

typedef struct {
    int count, states, width, height;
    const double *hessians, *gradients, *rows, *lowest, *highest, *lower, *upper;
} Program;

/* A stage's cost to go is v'Mv / 2 + m'v. M's lower triangle is stored, with m as one more row. */
typedef struct {
    double *costs, *carried;
    signed char *sides; /* of each stage's variables and then rows: -1, 0 or 1 */
} Workspace;

static void add_multiple(double *restrict to, double factor, const double *restrict from,
                         int count) {
    for (int j = 0; factor != 0 && j < count; j++) {
        to[j] += factor * from[j];
    }
}

static double dot(const double *a, const double *b, int count) {
    double sum = 0;
    for (int j = 0; j < count; j++) {
        sum += a[j] * b[j];
    }
    return sum;
}

static double *cost_of(const Program *p, const Workspace *w, int stage) {
    return w->costs + (size_t)stage * (p->width + 1) * p->width;
}

static signed char *sides_of(const Program *p, const Workspace *w, int stage) {
    return w->sides + (size_t)stage * (p->width + p->height);
}

/* The derivative of the cost to go from a stage, by state i, at these states. */
static double costate(const Program *p, const double *cost, int i, const double *states) {
    double sum = cost[p->width * p->width + i];
    for (int j = 0; j < p->states; j++) {
        sum += cost[j < i ? i * p->width + j : j * p->width + i] * states[j];
    }
    return sum;
}

static void add_penalties(const Program *p, const Workspace *w, int k) {
    const int n = p->width;
    const signed char *sides = sides_of(p, w, k);
    double *cost = cost_of(p, w, k);
    for (int i = 0; i < n; i++) {
        if (sides[i]) {
            cost[i * n + i] += STIFFNESS;
            cost[n * n + i] -= STIFFNESS * (sides[i] < 0 ? p->lower : p->upper)[k * n + i];
        }
    }
    for (int r = p->states; r < p->height; r++) {
        const double *row = p->rows + ((size_t)k * p->height + r) * n;
        const double bound = (sides[n + r] < 0 ? p->lowest : p->highest)[k * p->height + r];
        for (int i = 0; sides[n + r] && i < n; i++) {
            add_multiple(cost + i * n, STIFFNESS * row[i], row, i + 1);
            cost[n * n + i] -= STIFFNESS * bound * row[i];
        }
    }
}

/* Add the next stage's cost to go s'Ps / 2 + p's, where s = Fv + f. */
static void add_following(const Program *p, const Workspace *w, int k) {
    const int n = p->width;
    const double *next = cost_of(p, w, k + 1), *map = p->rows + (size_t)k * p->height * n;
    double *cost = cost_of(p, w, k);
    for (int i = 0; i < p->states; i++) {
        double price = next[n * n + i];
        memset(w->carried, 0, n * sizeof *w->carried); /* becomes row i of PF */
        for (int j = 0; j < p->states; j++) {
            const double entry = next[j < i ? i * n + j : j * n + i];
            add_multiple(w->carried, entry, map + j * n, n);
            price -= entry * p->lowest[k * p->height + j];
        }
        for (int r = 0; r < n; r++) {
            add_multiple(cost + r * n, map[i * n + r], w->carried, r + 1);
        }
        add_multiple(cost + n * n, price, map + i * n, n);
    }
}

/* Minimise over the controls, from the last one. Their rows are left as they are then needed. */
static bool eliminate_controls(const Program *p, double *cost) {
    const int n = p->width;
    for (int c = n - 1; c >= p->states; c--) {
        const double *pivot = cost + c * n;
        if (!(pivot[c] > 0)) {
            return false;
        }
        const double inverse = 1 / pivot[c];
        for (int r = 0; r < c; r++) {
            add_multiple(cost + r * n, -pivot[r] * inverse, pivot, r + 1);
        }
        add_multiple(cost + n * n, -cost[n * n + c] * inverse, pivot, c);
    }
    return true;
}

/* Renew the costs to go, from the stage `last` back to the first. */
static bool sweep_back(const Program *p, const Workspace *w, int last) {
    const size_t n = p->width;
    for (int k = last; k >= 0; k--) {
        double *cost = cost_of(p, w, k);
        memcpy(cost, p->hessians + k * n * n, n * n * sizeof *cost);
        memcpy(cost + n * n, p->gradients + k * n, n * sizeof *cost);
        add_penalties(p, w, k);
        add_following(p, w, k);
        if (!eliminate_controls(p, cost)) {
            return false;
        }
    }
    return true;
}

static void sweep_forward(const Program *p, const Workspace *w, double *solution) {
    const int n = p->width;
    memcpy(solution, p->lower, p->states * sizeof *solution);
    for (int k = 0; k < p->count; k++, solution += n) {
        const double *cost = cost_of(p, w, k), *map = p->rows + (size_t)k * p->height * n;
        for (int c = p->states; c < n; c++) {
            solution[c] = -(cost[n * n + c] + dot(cost + c * n, solution, c)) / cost[c * n + c];
        }
        for (int i = 0; i < p->states && k + 1 < p->count; i++) {
            solution[n + i] = dot(map + i * n, solution, n) - p->lowest[k * p->height + i];
        }
    }
}

/* Guess the bounds that `solution` passes, or comes within `margin` of.
 * Return the last stage whose guess has changed, or -1, and the largest `excess` over a bound. */
static int guess(const Program *p, const Workspace *w, const double *solution, double margin,
                 double *excess) {
    const int n = p->width;
    int last = -1;
    *excess = 0;
    for (int k = 0; k < p->count; k++, solution += n) {
        signed char *sides = sides_of(p, w, k);
        for (int i = k ? 0 : p->states; i < n + p->height; i += i == n - 1 ? 1 + p->states : 1) {
            const size_t at = i < n ? (size_t)k * n + i : (size_t)k * p->height + i - n;
            const double value = i < n ? solution[i] : dot(p->rows + at * n, solution, n);
            const double below = (i < n ? p->lower : p->lowest)[at] - value;
            const double above = value - (i < n ? p->upper : p->highest)[at];
            const double beyond = below > above ? below : above;
            const signed char side = beyond > -margin ? (below > above ? -1 : 1) : 0;
            *excess = beyond > *excess ? beyond : *excess;
            last = side == sides[i] ? last : k;
            sides[i] = side;
        }
    }
    return last;
}

/* Return the number of guesses that it took, or 0 if none was right. */
EXPORT int solve(int count, int states, int width, int height, const double *hessians,
                 const double *gradients, const double *rows, const double *lowest,
                 const double *highest, const double *lower, const double *upper, double *solution,
                 double *costates) {
    const Program program = {count, states, width,   height, hessians, gradients,
                             rows,  lowest, highest, lower,  upper};
    const Program *p = &program;
    const size_t n = width;
    Workspace w = {calloc((count + 1) * (n + 1) * n, sizeof(double)), malloc(n * sizeof(double)),
                   calloc(count, n + p->height)};
    int guesses = 0, last = p->count - 1;
    double excess = INFINITY;
    if (w.costs && w.carried && w.sides) {
        memset(solution, 0, count * n * sizeof *solution);
        guess(p, &w, solution, NEAR, &excess);
        for (; last >= 0 && guesses < MOST_GUESSES && sweep_back(p, &w, last); guesses++) {
            sweep_forward(p, &w, solution);
            last = guess(p, &w, solution, 0, &excess);
        }
    }
    const bool is_solved = last < 0 && excess <= FEASIBLE;
    for (int k = 1; is_solved && k <= p->count; k++) {
        for (int i = 0; i < p->states; i++) {
            *costates++ = k < p->count ? costate(p, cost_of(p, &w, k), i, solution + k * n) : 0;
        }
    }
    free(w.costs);
    free(w.carried);
    free(w.sides);
    return is_solved ? guesses : 0;
}
