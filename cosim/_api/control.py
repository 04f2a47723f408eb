"""Steering a live run from outside."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cosim._results.mailbox import send
from fmus._common.errors import InputError


def control(
    folder: str | Path,
    action: str,
    *,
    values: Mapping[str, float] | None = None,
    loops: Sequence[str] = (),
) -> str:
    """Give a command to the live run that is writing `folder`, and return its answer.

    Only the user who started the run may. The command is logged as an event, and outlasts a
    restart.

    Parameters
    ----------
    folder
        The run's result folder.
    action
        "pause" stops the moves, and does as the tag map's `on_stop` says. "resume" ends a pause,
        and takes back the loops that an operator has set. "set" changes `values`.
    values
        Prices, parameters and limits by dotted key, such as ``{"constraints.T.max": 55}``.
    loops
        With "resume": take back these inputs only.

    Raises
    ------
    InputError
        If the command is refused. Nothing has changed then.
    RunError
        If the run does not answer.
    """
    if action not in ("pause", "resume", "set"):
        raise InputError(f"There is no action '{action}'. Use pause, resume or set.")
    if (action == "set") != bool(values):
        raise InputError(
            "`set` needs KEY=VALUE, such as prices.steam=0.3, and no other action does."
        )
    if loops and action != "resume":
        raise InputError(f"`{action}` is for the whole run. Leave the loops' names out.")
    plain = {key: np.asarray(value).tolist() for key, value in (values or {}).items()}
    names = [loops] if isinstance(loops, str) else list(loops)
    return send(Path(folder), {"action": action, "values": plain, "loops": names})
