from functools import cache

import pytest

from tests.controllers.plants import van_de_vusse, williams_otto


@pytest.fixture(scope="session")
def reactor():
    """Return `reactor(name, constrained=False, true=False) -> Problem`, each built once."""

    @cache
    def build(name, constrained=False, true=False):
        write = {"williams-otto": williams_otto, "van-de-vusse": van_de_vusse}[name]
        case = write(constrained=constrained)
        return case.true_problem() if true else case.problem()

    return build
