"""Hand the cases to the workers a few at a time, and record each outcome as it arrives."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

from cosim._sweep.campaign import Campaign
from cosim._sweep.journal import Journal
from cosim._sweep.local import Workers
from cosim._sweep.outcome import Outcome, failure
from cosim._terminal import progress_bar
from fmus._errors import InputError

_WAKE_SECONDS = 0.5  # on Windows, Ctrl-C cannot end a wait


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
    running: dict[Future[Outcome], int] = {}

    def finished(seconds: float) -> Iterator[tuple[int, Outcome]]:
        for future in wait(running, seconds, FIRST_COMPLETED).done:
            yield running.pop(future), future.result()

    for case in cases:
        try:
            study = campaign.study(case)
        except InputError as error:
            yield case, failure("refused", str(error))
            continue
        running[workers.submit(study)] = case
        yield from finished(0)
        while len(running) >= workers.backlog:
            yield from finished(_WAKE_SECONDS)
    while running:
        yield from finished(_WAKE_SECONDS)
