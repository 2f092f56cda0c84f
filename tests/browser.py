"""The pages of jobs in a real browser: `make browser`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import cenote
from tests.support import COOKWARE, ROOT, cli, lines_in, start, wait_for, write

MARKUP = "<script>document.title='x'</script><img src=x>$&"


@pytest.fixture
def page():
    """It must ask for nothing but its own file, and complain of nothing."""
    troubles = []
    with sync_playwright() as playwright:
        path = shutil.which("chromium")
        assert path, "install Chromium"
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        page = browser.new_page(offline=True)
        page.on("request", lambda each: each.url.endswith(".html") or troubles.append(each.url))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("console", lambda message: troubles.append(message.text))
        yield page
        browser.close()
    assert [each for each in troubles if not each.startswith("data:")] == []


def pictures_in(page, name):
    page.goto(Path(name).absolute().as_uri())
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert all(widths)
    return len(widths)


def column(page, name):
    """The cells that the table of evaluations shows."""
    place = page.locator("#explorer th").all_inner_texts().index(name) + 1
    return page.locator(f"#explorer tbody td:nth-child({place})").all_inner_texts()


def test_a_page_has_every_part_and_keeps_markup_as_text(page):
    def loss(x, y, kind):
        if y > 0.8:
            raise ValueError(MARKUP)
        return (x - 0.3) ** 2 + 0.1 * y + 0.2 * (kind == "b")

    bounds = {"x": (0, 1), "y": (0, 1), "kind": cenote.Choice(MARKUP, "b")}
    cenote.minimize(loss, bounds, on_error="skip", max_evals=70, checkpoint="job")
    cli("plot", "job", "-o", "job.html")
    assert pictures_in(page, "job.html") == 5
    assert page.locator("h2").all_inner_texts() == [
        "Progress",
        "Which variables matter",
        "How far each may stray",
        "Parallel coordinates",
        "The best evaluations",
        "Which proposer found each gain",
        "All evaluations",
        "Failures",
    ]
    assert (page.locator("script").count(), page.title()[:8]) == (2, "Minimize")
    page.get_by_label("filter kind").fill("<script>")
    assert set(column(page, "kind")) == {MARKUP}
    expect(page.locator("table").last).to_contain_text(f"ValueError: {MARKUP}")


def test_a_page_leads_with_the_front_and_shows_the_settings_of_a_design(page):
    bounds = {"n": (1, 5, "int"), "kind": cenote.Choice(MARKUP, "b")}
    job = {"objective": ["mass", "max:stiffness"]}
    result = cenote.minimize(lambda n, kind: (n + (kind == "b"), n * n), bounds, **job)
    cenote.plot(result, "job.html")
    assert pictures_in(page, "job.html") == 3
    expect(page.locator("h1 + p + figure")).to_be_visible()
    expect(shown := page.get_by_role("tooltip")).to_have_count(0)
    for _ in range(3):
        page.locator("figure").first.press("ArrowRight")
        if "stiffness = 4\n\n" in shown.inner_text():
            break
    expect(shown).to_contain_text(f"stiffness = 4\n\nn = 2\nkind = {MARKUP}")


def test_the_table_sorts_filters_and_keeps_that_through_a_reload(page):
    def loss(n, kind):
        return np.nan if n == 3 else (n - 11.2) ** 2 + {"tin": 0, "tinfoil": 0.1}[kind]

    bounds = {"n": (1, 20, "int"), "kind": cenote.Choice("tin", "tinfoil")}
    cenote.plot(result := cenote.minimize(loss, bounds), "job.html")
    pictures_in(page, "job.html")
    expect(status := page.get_by_role("status")).to_have_text("1 to 25 of 40")
    for values in (np.sort(result.history.fun), -np.sort(-result.history.fun)):
        page.get_by_role("button", name="value").click()
        assert list(map(float, column(page, "value"))) == pytest.approx(values[:25])
    page.get_by_role("button", name="Next").click()
    assert column(page, "state")[-3:] == ["ok", "failed", "failed"]
    for typed, count in {"< 5": 8, "9:11": 6, "!=7": 38, "abc": 40, "12": 2}.items():
        page.get_by_label("filter n", exact=True).fill(typed)
        expect(status).to_contain_text(f"of {count}")
    page.get_by_label("filter kind").fill("=tin")
    page.reload()
    expect(status).to_have_text("1 to 1 of 1, filtered from 40")
    assert column(page, "value") == ["0.64"]


def test_pointing_at_a_point_shows_its_evaluation(page):
    result = cenote.minimize(lambda x: np.sin(x) + x / 9, (0, 9), method="golden", max_evals=4)
    cenote.plot(result, "job.html")
    pictures_in(page, "job.html")
    figure = cenote.plot(result, view="line")
    figure.savefig("line.svg")
    (picture := page.get_by_alt_text("Along the line")).scroll_into_view_if_needed()
    box, history = picture.bounding_box(), result.history
    for row, place in enumerate(zip(history.x[:, 0], history.fun, strict=True)):
        left, up = figure.axes[0].transData.transform(place) / figure.bbox.size
        page.mouse.move(box["x"] + left * box["width"], box["y"] + (1 - up) * box["height"])
        expect(page.get_by_role("tooltip")).to_contain_text(
            f"evaluation = {row + 1}\nvalue = {place[1]:.7g}"
        )
    page.mouse.move(0, 0)
    expect(page.get_by_role("tooltip")).to_have_count(0)


def test_a_hundred_thousand_evaluations(page):
    formula = " + ".join(f"(x{n} - 0.7)^2 - 9*cos(6*x{n})" for n in range(1, 7))
    result = cenote.minimize(formula, [(-5, 5)] * 6, method="direct", max_evals=100_000)
    cenote.plot(result, "job.html")
    assert Path("job.html").stat().st_size < 20e6
    pictures_in(page, "job.html")
    expect(status := page.get_by_role("status")).to_have_text("1 to 25 of 100,000")
    page.get_by_role("button", name="value").click()
    assert float(column(page, "value")[0]) == pytest.approx(result.fun)
    page.get_by_label("filter x2").fill("> 1.3")
    expect(status).to_contain_text(f"of {np.sum(result.history.x[:, 1] > 1.3):,}, filtered")
    page.locator("figure").first.press("ArrowRight")
    expect(page.get_by_role("tooltip")).to_contain_text("x6 = ")


def test_fits_forecasts_and_jobs_with_no_value_have_pages(page):
    cli("fit", "T = room + rise*exp(-t/tau)", ROOT / "examples/cooling.txt", "--plot", "fit.html")
    assert pictures_in(page, "fit.html") == 1
    expect(page.locator("body")).to_contain_text("std. error")
    cli("forecast", COOKWARE, "--period", 12, "--plot", "forecast.html")
    assert pictures_in(page, "forecast.html") == 1
    page.locator("figure").press("ArrowRight")
    expect(page.get_by_role("tooltip")).to_contain_text("1: ")
    cli("minimize", "--command", "false {x}", "-b", "x=0:1", "--plot", "none.html", code=1)
    assert pictures_in(page, "none.html") == 0
    expect(page.locator("table").last).to_contain_text("exited with code 1")


def test_a_watched_page_follows_the_job_and_then_rests(page):
    write(
        "sim.sh",
        "echo >> calls; while [ $(wc -l < calls) -gt 3 -a ! -e go ]; do sleep 0.1; done; echo $1",
    )
    words = ["--command", "sh sim.sh {x}", "-b", "x=0:1", "--max-evals", 9, "--checkpoint", "job"]
    with start("minimize", *words):
        wait_for(lambda: len(lines_in("calls")) == 4)
        with start("plot", "job", "-o", "job.html", "--watch") as watcher:
            wait_for(Path("job.html").exists)
            page.goto(Path("job.html").absolute().as_uri())
            expect(page.locator("body")).to_contain_text("3 by auto")
            write("go", "")
            expect(page.locator("body")).to_contain_text("9 by auto", timeout=60_000)
            assert watcher.wait(60) == 0
    assert "refresh" not in Path("job.html").read_text()
