"""Where a study names no `start_time`, the one that its FMUs were made for."""

from collections.abc import Mapping

from cosim._master import FmuInfo
from cosim._study import Study
from fmus._common.errors import InputError


def adopt_start_time(study: Study, fmus: Mapping[str, FmuInfo]) -> tuple[Study, list[str]]:
    """Return the study with its FMUs' start time if it can take that, and what to tell the user."""
    own = {name: info.start_time for name, info in fmus.items() if info.start_time}
    if study.start_time is not None or not own:
        return study, []
    wishes = " and ".join(f"'{name}' at {time:.15g} s" for name, time in own.items())
    opening = f"start_time: the default experiment starts {wishes}"
    adopted = study.model_copy(update={"start_time": next(iter(own.values()))})
    if len(set(own.values())) > 1:
        obstacle = "they disagree"
    elif study.tables or not _fits_schedule(adopted):
        obstacle = "the study's tables or schedule may count from 0"
    else:
        return adopted, [f"{opening}, so the run starts there. Set `start_time` to choose."]
    return study, [f"{opening}, but the run starts at 0, because {obstacle}. Set `start_time`."]


def _fits_schedule(study: Study) -> bool:
    try:
        study.check_schedule()
    except InputError:
        return False
    return all(study.time_of(change.at) < study.last_time for change in study.schedule)
