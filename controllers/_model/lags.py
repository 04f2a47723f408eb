"""Give a model that has no dynamics the plant's lag."""

from dataclasses import replace

import casadi as ca
import numpy as np

from controllers._model.definition import Model, SettingError, State

SETTLING_IN_TIME_CONSTANTS = 4  # to within 2 %


def with_lags(model: Model, settling_time: float | None) -> Model:
    """Return `model` if it has a differential state, or else with τ·dy/dt = y(u) − y added."""
    if not all(state.algebraic for state in model.states):
        return model
    if settling_time is None:
        raise SettingError(
            "the model has no differential state, so it does not tell how fast the plant is; "
            "give settling_time, the time that the plant roughly needs to come to rest"
        )
    known = known_outputs(model)
    lagged = [index for index in range(len(model.outputs)) if index not in known]
    symbol = ca.SX.sym if model.measure.is_a("SXFunction") else ca.MX.sym
    own, lags = symbol("x", len(model.states)), symbol("lags", len(lagged))
    others = [symbol(name, size) for name, size in model.argument_sizes.items()]
    outputs = model.measure(own, *others)
    rates = (outputs[lagged] - lags) * SETTLING_IN_TIME_CONSTANTS / settling_time
    rates = ca.vertcat(model.dynamics(own, *others), rates)
    outputs[lagged] = lags

    groups = (model.states, model.inputs, model.disturbances, model.parameters)
    starts = model.measure(*([entry.start for entry in group] for group in groups))
    starts = np.nan_to_num(starts.full().ravel(), posinf=0.0, neginf=0.0)
    added = [
        State(f"lagged {model.outputs[i].name}", starts[i], nominal=model.outputs[i].nominal)
        for i in lagged
    ]
    arguments = [ca.vertcat(own, lags), *others]
    if (named := model.named) is not None:
        results = named.call([own, *others])
        named = ca.Function("named", arguments, results, named.name_in(), named.name_out())
    return replace(
        model,
        dynamics=ca.Function("dynamics", arguments, [rates]),
        measure=ca.Function("measure", arguments, [outputs]),
        states=[*model.states, *added],
        named=named,
    )


def known_outputs(model: Model) -> list[int]:
    """Return the outputs that are not measured and depend on no state: formulas of the inputs."""
    on_states = set(model.measure.jac_sparsity(0, 0).row())
    return [
        index
        for index, output in enumerate(model.outputs)
        if not output.measured and index not in on_states
    ]
