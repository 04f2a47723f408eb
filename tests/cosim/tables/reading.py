"""Tables as a study reads them."""

from cosim._study.schema import Study
from cosim._tables import open_logs, table_warnings


def study_of(tables, **keys):
    basics = {"format": 1, "duration": "3 h", "step": "1 h", "components": {"c": {"model": "M"}}}
    return Study.model_validate(basics | keys | {"tables": tables})


def series(log, name):
    return tuple(each.tolist() for each in log.series(name))


def hourly(log, name, hours=4):
    return [log.value(name, 3600 * hour) for hour in range(hours)]


def replay(tables, *signals, **keys):
    """Return each signal's value at every step, and the warnings."""
    study = study_of(tables, **keys)
    logs, signals = open_logs(study), [signal.split(".", 1) for signal in signals]
    times = [study.time_at(step) for step in range(study.steps + 1)]
    values = [[logs[table].value(name, time) for time in times] for table, name in signals]
    return values, table_warnings(study, logs, signals)
