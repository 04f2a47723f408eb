"""The child process that runs cases. A request is a study file and its timeout."""

import faulthandler
import math
from pathlib import Path
from typing import Any

from cosim._api.run import run
from cosim._process import Parent
from cosim._results.signals import last_row
from cosim._results.summary import VERDICTS
from cosim._sweep.outcome import FINAL, MEASURES, Outcome, failure
from fmus._common.errors import InputError, RunError

_GRACE_SECONDS = 10


def _answer(request: tuple[Path, float] | None) -> Outcome | None:
    if request is None:  # asks only whether we have started
        return None
    study, timeout = request
    # The parent ends a hung run. This ends one that holds the interpreter after the parent's death.
    faulthandler.dump_traceback_later(timeout + _GRACE_SECONDS, exit=True)
    outcome = _run(study)
    faulthandler.cancel_dump_traceback_later()
    return outcome


def _run(study: Path) -> Outcome:
    try:
        result = run(study, out=study.parent / "result", report=False)
    except InputError as error:
        return failure("refused", str(error))
    except RunError as error:
        return failure("failed", str(error))
    results: dict[str, Any] = {
        name: result.summary.get(name) for name in MEASURES if result.summary["method"]
    }
    if verdict := results.get("verdict"):
        results["verdict"] = VERDICTS.index(verdict)
    results |= _final_values(result.folder)
    known = {name: v for name, v in results.items() if v is not None and math.isfinite(v)}
    return {"status": "completed", "message": "", "results": known}


def _final_values(folder: Path) -> dict[str, float]:
    return {
        FINAL + name: value
        for name, value in last_row(folder).items()
        if name != "time" and not name.startswith("controller.")
    }


if __name__ == "__main__":
    Parent().serve(_answer)
