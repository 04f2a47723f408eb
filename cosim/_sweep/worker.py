"""The child process that runs cases: a line of JSON names a study file, and one answers."""

import faulthandler
import io
import json
import math
import sys
from pathlib import Path
from typing import Any

from cosim._api.run import run
from cosim._process import take_reply_pipe
from cosim._results.signals import SignalReader
from cosim._sweep.outcome import FINAL, MEASURES, Outcome, failure
from fmus._common.errors import InputError, RunError

_GRACE_SECONDS = 10


def main(timeout: float) -> None:
    answers = io.TextIOWrapper(take_reply_pipe())
    print("ready", file=answers, flush=True)
    for request in sys.stdin:
        # The parent ends a hung run. This ends it if the parent has been killed meanwhile.
        faulthandler.dump_traceback_later(timeout + _GRACE_SECONDS, exit=True)
        outcome = _run(Path(json.loads(request)))
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps(outcome), file=answers, flush=True)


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
    results |= _final_values(result.folder)
    known = {name: v for name, v in results.items() if v is not None and math.isfinite(v)}
    return {"status": "completed", "message": "", "results": known}


def _final_values(folder: Path) -> dict[str, float]:
    reader = SignalReader(folder)
    values: dict[str, float] = {}
    for block in reader.blocks():
        values = dict(zip(reader.columns[1:], block[-1, 1:].tolist(), strict=True))
    return {FINAL + name: v for name, v in values.items() if not name.startswith("controller.")}


if __name__ == "__main__":
    main(float(sys.argv[1]))
