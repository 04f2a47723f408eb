"""Hand the cases to the workers a few at a time, and record each outcome as it arrives."""

import time
from collections.abc import Iterator

from cosim._sweep.journal import Journal
from cosim._sweep.outcome import Outcome, failure
from cosim._sweep.plan import Campaign
from cosim._sweep.workers.local import Pending, Workers
from cosim._terminal import progress_bar
from fmus._common.errors import InputError

# Polling keeps every wait in this thread, where Ctrl-C ends it.
_POLL_SECONDS = 0.02


def run_remaining(campaign: Campaign, journal: Journal, workers: Workers, progress: bool) -> None:
    size = campaign.plan.size
    with progress_bar(f"{size} cases", shown=progress) as show:
        done = journal.settled
        show(done / size)
        for case, outcome in _outcomes(campaign, journal.remaining(), workers):
            journal.add(case, outcome)
            done += 1
            show(done / size)


def _outcomes(
    campaign: Campaign, cases: Iterator[int], workers: Workers
) -> Iterator[tuple[int, Outcome]]:
    running: dict[int, Pending] = {}

    def finish_until(left: int) -> Iterator[tuple[int, Outcome]]:
        while True:
            for case in [case for case, pending in running.items() if pending.done()]:
                yield case, running.pop(case).result()
            if len(running) <= left:
                return
            time.sleep(_POLL_SECONDS)

    for case in cases:
        try:
            study = campaign.study(case)
        except InputError as error:
            yield case, failure("refused", str(error))
            continue
        running[case] = workers.submit(study)
        yield from finish_until(workers.backlog - 1)
    yield from finish_until(0)
