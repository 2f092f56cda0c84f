"""The pages of jobs in a real browser: `make browser`."""

import shutil
from pathlib import Path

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
        page.on("console", lambda message: troubles.append(message.text))
        yield page
        browser.close()
    assert [each for each in troubles if not each.startswith("data:")] == []


def pictures_in(page, name):
    page.goto(Path(name).absolute().as_uri())
    widths = page.eval_on_selector_all("img", "all => all.map(each => each.naturalWidth)")
    assert all(widths)
    return len(widths)


def test_a_page_has_every_part_and_keeps_markup_as_text(page):
    def loss(x, y, kind):
        if y > 0.8:
            raise ValueError(MARKUP)
        return (x - 0.3) ** 2 + 0.1 * y + 0.2 * (kind == "b")

    bounds = {"x": (0, 1), "y": (0, 1), "kind": cenote.Choice(MARKUP, "b")}
    cenote.minimize(loss, bounds, on_error="skip", max_evals=70, checkpoint="job")
    cli("plot", "job", "-o", "job.html")
    assert pictures_in(page, "job.html") == 4
    assert page.locator("h2").all_inner_texts() == [
        "Progress",
        "Which variables matter",
        "How far each may stray",
        "Parallel coordinates",
        "The best evaluations",
        "Failures",
    ]
    assert (page.locator("script").count(), page.title()[:8]) == (0, "Minimize")
    expect(page.locator("table").last).to_contain_text(f"ValueError: {MARKUP}")


def test_a_page_leads_with_the_front_and_shows_the_settings_of_a_design(page):
    bounds = {"n": (1, 5, "int"), "kind": cenote.Choice(MARKUP, "b")}
    job = {"objective": ["mass", "max:stiffness"]}
    result = cenote.minimize(lambda n, kind: (n + (kind == "b"), n * n), bounds, **job)
    cenote.plot(result, "job.html")
    assert pictures_in(page, "job.html") == 3
    expect(page.locator("h1 + p + figure")).to_be_visible()
    expect(shown := page.get_by_role("tooltip")).to_have_count(0)
    page.locator("figure > span").nth(1).hover()
    expect(shown).to_contain_text(f"stiffness = 4\n\nn = 2\nkind = {MARKUP}")


def test_fits_forecasts_and_jobs_with_no_value_have_pages(page):
    cli("fit", "T = room + rise*exp(-t/tau)", ROOT / "examples/cooling.txt", "--plot", "fit.html")
    assert pictures_in(page, "fit.html") >= 2
    expect(page.locator("body")).to_contain_text("std. error")
    cli("forecast", COOKWARE, "--period", 12, "--plot", "forecast.html")
    assert pictures_in(page, "forecast.html") == 1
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
