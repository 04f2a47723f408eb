"""A controller's plan as summary.json holds it."""

import numpy as np

from controllers import Forecast, Model, Plan, Sample
from cosim._results.summary import PlanSummary, Series


def describe_plan(model: Model, plan: Plan, sample: Sample) -> PlanSummary:
    outputs = zip(model.outputs, plan.outputs.T, strict=True)
    inputs = zip(model.inputs, plan.inputs.T, strict=True)
    return PlanSummary(
        time=plan.times.tolist(),
        inputs={item.name: values.tolist() for item, values in inputs},
        outputs={item.name: values.tolist() for item, values in outputs if np.isfinite(values[0])},
        forecasts={name: _within(each, plan) for name, each in sample.forecasts.items()},
    )


def _within(forecast: Forecast, plan: Plan) -> Series:
    times, values = (np.asarray(each, dtype=float) for each in forecast)
    start, end = plan.times[[0, -1]]
    at = np.concatenate([[start], times[(start < times) & (times < end)], [end]])
    rows = (np.searchsorted(times, at, side="right") - 1).clip(min=0)
    return Series(time=at.tolist(), values=values[rows].tolist())
