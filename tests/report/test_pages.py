"""What a page holds. `tests/browser.py` tries it in a browser."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import cenote

LONG = [f"palladium acetate with ligand {n} in dry toluene" for n in range(101, 113)]


def page_of(result):
    cenote.plot(result, "job.html")
    return Path("job.html").read_text()


def table_after(page, title):
    table = page.partition(title)[2].partition("</table>")[0]
    return [re.findall(r"<t[dh][^>]*>(.*?)</t", row) for row in table.split("<tr>")[1:]]


def test_the_best_are_distinct_and_each_gain_has_its_proposer():
    result = cenote.minimize(lambda x: (x[0] - 0.3) ** 4 + abs(x[1]), [(-1, 1)] * 2, max_evals=45)
    page, history = page_of(result), result.history
    rows = [int(each[0]) - 1 for each in table_after(page, "The best evaluations")[1:]]
    assert history.fun[rows[0]] == result.fun and len(rows) > 3
    assert min(np.abs(a - b).max() for a, b in combinations(history.x[rows], 2)) > 0.199
    gaining = history.proposer[1:][np.diff(np.minimum.accumulate(history.fun)) < 0].tolist()
    counts = {each[0]: int(each[2]) for each in table_after(page, "found each gain")[1:]}
    assert counts == {name: gaining.count(name) for name in history.proposer}
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    columns = {each["name"]: each["values"] for each in data["columns"]}
    assert columns["x2"] == pytest.approx(history.x[:, 1])
    assert sum(filter(None, columns["gain"])) == pytest.approx(history.fun[0] - result.fun)


def test_the_timeline_has_a_row_for_each_worker():
    with ThreadPoolExecutor(3) as threads:
        job = {"method": "grid", "max_evals": 9, "workers": threads}
        result = cenote.minimize(lambda x: time.sleep(0.05) or x[0], [(0, 1)], **job)
    (axes,) = cenote.plot(result, view="timeline").axes
    bars = [path.get_extents() for each in axes.collections for path in each.get_paths()]
    assert (len(bars), {round(bar.y0) for bar in bars}) == (9, {1, 2, 3})
    assert sorted(bar.width for bar in bars) == pytest.approx(sorted(result.history.seconds))


@pytest.mark.parametrize(("view", "count"), [("slices", 3), ("parallel", 3), ("plane", 1)])
def test_twelve_long_labels_stay_apart_and_distinct(view, count):
    bounds = {"catalyst": cenote.Choice(LONG)} | {f"x{n}": (0, 1) for n in range(count)}
    result = cenote.minimize(lambda x: LONG.index(x[0]) + sum(x[1:]), bounds, max_evals=13)
    (figure := cenote.plot(result, view=view)).draw_without_rendering()
    texts = [text for axes in figure.axes for text in (*axes.get_xticklabels(), *axes.texts)]
    labels = [each for each in texts if re.search(r"1[01]\d in", each.get_text())]
    assert len({each.get_text() for each in labels}) == 12
    boxes = [each.get_window_extent() for each in labels]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_what_is_nearly_as_good_meets_the_constraints():
    def part(width, height):
        return {"mass": width + height, "load": width * height}

    job = {"objective": "mass", "constraints": "load >= 16", "max_evals": 25}
    page = page_of(cenote.minimize(part, dict.fromkeys(("width", "height"), (1, 9)), **job))
    assert "<th>mass</th>" in page
    for _, best, _, near, possible in table_after(page, "How far each may stray")[1:]:
        assert (
            float(near.split()[0]) == float(possible.split()[0]) == pytest.approx(float(best), 0.01)
        )
