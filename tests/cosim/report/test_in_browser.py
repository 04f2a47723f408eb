from cosim._report import profit_figure_html, write_comparison, write_report
from tests.cosim.report.browser import HOSTILE, texts, visit
from tests.cosim.report.folders import result_folder


def hostile_folder(folder):
    events = [{"time": 0, "message": HOSTILE}]
    changes = {"name": HOSTILE, "method": HOSTILE, "events": events, "live": {"armed": True}}
    return result_folder(folder, output=HOSTILE, **changes)


def test_a_report_shows_hostile_names_as_text_and_zooms_as_one(browser, tmp_path):
    with visit(browser, write_report(hostile_folder(tmp_path)).as_uri()) as page:
        assert page.title().startswith(HOSTILE)
        assert texts(page, "h1") == [HOSTILE]
        assert HOSTILE in texts(page, "td")
        assert {f"{HOSTILE} (mol/L)", "T (°C)"} <= set(texts(page, ".ytitle"))
        assert f"{HOSTILE}.T" in texts(page, ".legendtext")
        assert f"{HOSTILE} valid" in texts(page, ".ytick")
        assert page.locator(".contourlevel").count() > 5

        last_range = "[...document.querySelectorAll('.chart')].at(-1).layout.xaxis.range"
        page.mouse.move(300, 400)
        page.mouse.down()
        page.mouse.move(500, 400, steps=2)
        page.mouse.up()
        page.wait_for_function(f"{last_range}[0] > 0 && {last_range}[1] < 100")


def test_a_comparison_shows_hostile_names_as_text(browser, tmp_path):
    folders = {HOSTILE: hostile_folder(tmp_path / "a"), "none": result_folder(tmp_path / "b")}
    with visit(browser, write_comparison(folders, tmp_path / "report.html").as_uri()) as page:
        assert {HOSTILE, "none", "optimum"} <= set(texts(page, ".legendtext"))


def test_the_notebook_figure_draws_inside_its_frame(browser, tmp_path):
    page = browser.new_page()
    page.set_content(profit_figure_html(result_folder(tmp_path)), timeout=90_000)
    frame = page.frame_locator("iframe")
    frame.locator("main[aria-busy=false]").wait_for(timeout=90_000)
    assert frame.locator(".ytitle").first.text_content().startswith("Profit")
