"""A study as the first release read and described it, so that what it started can be resumed."""

from typing import Any

from cosim._study.schema import Study

VERSION = "0.1.0"
DEFAULT_METHOD = "residual"
LATER_TUNINGS = dict.fromkeys(["williams-otto", "williams-otto-noisy", "williams-otto-rto"], "tma")
"""The table of `[controller]` that a bundled study has gained since."""

# The keys of each section, in the release's order. Never add to these.
_KEYS = {
    "": "format extends name duration step seed scheme libraries components tables connections "
    "controller schedule fit",
    ".components.*": "source model fmu parameters parameters_from start step record compiler "
    "importer interface isolate virtual",
    ".tables.*": "file time time_unit start interpolation units sheet decimal date_order encoding",
    ".controller": "method source model parameters parameters_from start sample_time start_time "
    "prediction_horizon control_horizon maximize minimize prices inputs disturbances measurements "
    "constraints observer estimator optimiser class options mhe output_bias residual tma exact "
    "broyden rls rels dual nested empc offset_free rto",
    ".controller.inputs.*": "to min max max_move",
    ".controller.disturbances.*": "from noise",
    ".controller.measurements.*": "from noise",
    ".controller.constraints.*": "min max from",
    ".controller.mhe": "window noise drift_states drift_change state_change max_drift",
    ".controller.output_bias": "",
    ".controller.residual": "time_constant length_scale trust_radius max_probe payback_time "
    "tolerance backoff change_threshold memory",
    ".controller.tma": "form step_size regularisation filter_gain time_term time_order delay "
    "initial_gradient static_gain signal probe",
    ".controller.exact": "filter_gain",
    ".controller.broyden": "period filter_gain first_step min_move",
    ".controller.rls": "period forgetting signal prior_move filter_gain first_step max_step",
    ".controller.rels": "period forgetting signal prior_move filter_gain first_step max_step",
    ".controller.dual": "period inverse_condition signal min_move filter_gain first_step max_step",
    ".controller.nested": "period first_step violation_weight",
    ".controller.empc": "move_suppression move_weights limits_along_horizon limit_penalty",
    ".controller.offset_free": "move_suppression terminal_tolerance limit_penalty",
    ".controller.rto": "limit_penalty",
    ".schedule.*": "at set",
    ".fit": "component parameters outputs more_logs validation",
    ".fit.parameters.*": "min max",
}


def stable_table(study: Study) -> dict[str, Any]:
    """Return the study as a table that stays the same when the schema gains or reorders keys.

    A key that is younger than the release appears only where it departs from its default.
    """
    departures = study.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True)
    return dict(_stable(study.as_table(), departures, ""))


def _stable(value: Any, departures: Any, place: str) -> Any:
    if isinstance(value, list) and departures:
        return [_stable(*pair, f"{place}.*") for pair in zip(value, departures, strict=True)]
    if not isinstance(value, dict):
        return value
    departures = departures or {}
    if place not in _KEYS:  # keyed by the user's names, whose order counts
        return {key: _stable(v, departures.get(key), f"{place}.*") for key, v in value.items()}
    old = [key for key in _KEYS[place].split() if key in value]
    table = {key: _stable(value[key], departures.get(key), f"{place}.{key}") for key in old}
    return table | {key: departures[key] for key in sorted(departures.keys() - old)}
