#include "evaluate.h"

#include <math.h>

static const double DIFFERENCE_STEP = 1.5e-8; /* the square root of the rounding error */

static void call(Workspace *workspace, GeneratedFunction *function, const double *point,
                 const double *direction, double *values) {
    workspace->arguments[0] = point;
    workspace->arguments[1] = direction;
    workspace->results[0] = values;
    function(workspace->arguments, workspace->results, workspace->integer_work, workspace->work, 0);
}

/* Return a copy of the point with each delayed value as it was. */
static const double *recall(Workspace *workspace, const double *point) {
    double *recalled = workspace->recalled;
    vector_copy(recalled, point, model.point_size);
    call(workspace, model.delayed, point, NULL, workspace->delay_times);
    for (size_t delay = 0; delay < model.delay_count; delay++) {
        double *slots = recalled + model.delays[delay].place;
        slots[2] = point[TIME] - workspace->delay_times[model.delay_count + delay];
        history_read(workspace->histories + delay, slots[2], slots, slots + 1);
    }
    return recalled;
}

void evaluate(Workspace *workspace, GeneratedFunction *function, const double *point,
              double *values) {
    evaluate_tangent(workspace, function, point, NULL, values);
}

void evaluate_tangent(Workspace *workspace, GeneratedFunction *function, const double *point,
                      const double *direction, double *values) {
    const bool has_past = workspace->histories[0].end > 0; /* never without a delay */
    call(workspace, function, has_past ? recall(workspace, point) : point, direction, values);
}

static bool is_left_out(const Workspace *workspace, size_t index) {
    return workspace->block.size > 0 && !slice_holds(workspace->block, index);
}

bool evaluate_residual(Workspace *workspace, const System *system, const double *point,
                       double *residual) {
    evaluate(workspace, system->residual, point, residual);
    for (size_t row = 0; workspace->block.size > 0 && row < system->unknowns.size; row++) {
        residual[row] = is_left_out(workspace, row) ? 0 : residual[row];
    }
    return vector_find_not_finite(residual, system->unknowns.size) == system->unknowns.size;
}

/* Fill workspace->shifted_residual with one entry of the point moved, to whichever side the
 * equations are defined on. Return the move, or 0 if they are defined on neither. */
static double shift_residual(Workspace *workspace, const System *system, double *point,
                             size_t index) {
    const double value = point[index];
    const double distance = DIFFERENCE_STEP * fmax(fabs(value), model.nominals[index]);
    for (int side = 1; side >= -1; side -= 2) {
        point[index] = value + side * distance;
        const bool is_defined =
            evaluate_residual(workspace, system, point, workspace->shifted_residual);
        point[index] = value;
        if (is_defined) {
            return side * distance;
        }
    }
    return 0;
}

static void use_differences(Workspace *workspace, const System *system, double *point,
                            bool also_for_zeros) {
    size_t shifted_column = system->unknowns.size;
    double move = 0;
    for (size_t entry = 0; entry < system->entry_count; entry++) {
        double *slope = workspace->jacobian + entry;
        if (is_left_out(workspace, system->rows[entry]) ||
            is_left_out(workspace, system->columns[entry])) {
            *slope = 0;
            continue;
        }
        if (isfinite(*slope) && !(also_for_zeros && *slope == 0)) {
            continue;
        }
        if (system->columns[entry] != shifted_column) {
            shifted_column = system->columns[entry];
            move =
                shift_residual(workspace, system, point, system->unknowns.start + shifted_column);
        }
        const size_t row = system->rows[entry];
        const double change = workspace->shifted_residual[row] - workspace->residual[row];
        *slope = move == 0 ? 0 : change / move;
    }
}

void evaluate_jacobian(Workspace *workspace, const System *system, double *point) {
    evaluate(workspace, system->jacobian, point, workspace->jacobian);
    use_differences(workspace, system, point, false);
}

static bool factorise(Workspace *workspace, const System *system, double shift,
                      size_t shifted_count) {
    Matrix *matrix = &workspace->matrix;
    const size_t size = matrix->size = system->unknowns.size;
    vector_clear(matrix->entries, size * size);
    for (size_t entry = 0; entry < system->entry_count; entry++) {
        const size_t place = system->columns[entry] * size + system->rows[entry];
        matrix->entries[place] = workspace->jacobian[entry];
    }
    for (size_t i = 0; i < shifted_count; i++) {
        matrix->entries[i * size + i] -= shift;
    }
    for (size_t i = 0; workspace->block.size > 0 && i < size; i++) {
        matrix->entries[i * size + i] += is_left_out(workspace, i);
    }
    return matrix_factorise(matrix);
}

bool factorise_jacobian(Workspace *workspace, const System *system, double *point, double shift,
                        size_t shifted_count) {
    if (factorise(workspace, system, shift, shifted_count)) {
        return true;
    }
    use_differences(workspace, system, point, true);
    return factorise(workspace, system, shift, shifted_count);
}
