import http.client
import json
from urllib.parse import urlsplit

import pytest

from cosim._report.live import watch
from cosim._report.live.view import LiveView
from fmus._common.errors import InputError
from tests.cosim.report.browser import HOSTILE, texts, visit
from tests.cosim.report.folders import append_rows, signals, summary, write_summary

RUNNING = {"status": "running", "final_profit": None, "live": {"armed": True}}


def ask(url, path, method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


def test_the_server_only_shows_its_page_and_only_under_its_own_name(tmp_path):
    with watch(tmp_path) as url:
        assert urlsplit(url).hostname == "127.0.0.1"
        assert b"waiting for the run to start" in ask(url, "/state")[1]
        write_summary(tmp_path, summary(241))
        assert json.loads(ask(url, "/state", Host="localhost:9")[1])["ended"]
        for host in ("evil.invalid", "localhost.evil.invalid", ""):
            assert ask(url, "/state", Host=host)[0] == 403
        assert ask(url, "/summary.json")[0] == 404
        assert ask(url, "/state", "POST")[0] == 501
        (tmp_path / "summary.json").write_text("{")
        assert ask(url, "/state")[0] == 503
        with pytest.raises(InputError, match="another port"), watch(tmp_path, urlsplit(url).port):
            pass
    with pytest.raises(ConnectionError):
        ask(url, "/")


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("plant.status.tripped", 1, "plant has tripped"),
        ("plant.status.safe", 1, "plant has gone to its safe values"),
        ("plant.valid.c_G", 0, "plant has no good reading of c_G"),
        ("plant.c_G", 0.4, "above its limit"),
        ("controller.status", 5, "deadline missed"),
    ],
)
def test_a_fault_shows_as_soon_as_its_row_is_written(tmp_path, column, value, words):
    recorded = signals(10, live=True)
    recorded[column][-1] = value
    write_summary(tmp_path, summary(241) | RUNNING)
    view = LiveView(tmp_path)
    append_rows(tmp_path, recorded, slice(9))
    assert words not in "".join(view.state()["parts"])
    append_rows(tmp_path, recorded, slice(9, None))
    assert words in "".join(view.state()["parts"])


def test_the_page_follows_the_run_to_its_end(browser, tmp_path):
    recorded = signals(241, output=HOSTILE, live=True)
    finished = summary(241, output=HOSTILE) | {"name": HOSTILE, "live": {"armed": True}}
    write_summary(tmp_path, finished | RUNNING)
    with watch(tmp_path) as url, visit(browser, url) as page:
        append_rows(tmp_path, recorded, slice(35))
        page.get_by_text("The link to plant is down.").wait_for()
        assert texts(page, "h1") == [HOSTILE]
        assert {"running", "armed: writes to the rig", "down"} <= set(texts(page, ".badge"))

        append_rows(tmp_path, recorded, slice(35, None))
        write_summary(tmp_path, finished)
        page.get_by_text("The run has ended.").wait_for()
        page.wait_for_function(
            "[...document.querySelectorAll('.chart')].at(-1).layout?.xaxis.range[1] == 120"
        )
        assert f"{HOSTILE} (mol/L)" in texts(page, ".ytitle")


def test_the_page_says_when_its_values_are_old(browser, tmp_path):
    write_summary(tmp_path, summary(241) | RUNNING)
    page = browser.new_page()
    with watch(tmp_path) as url:
        page.goto(url)
    lost = page.wait_for_selector("body[data-lost]", timeout=90_000)
    assert "The values below are old" in lost.get_attribute("data-lost")
