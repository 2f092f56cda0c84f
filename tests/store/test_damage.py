"""Whatever has happened to a job file, reading it gives true records or a clear error."""

import contextlib
import io
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cenote
from cenote.api.any_job import KINDS, report_of
from cenote.jobs import folder
from cenote.report import json_csv
from cenote.store import frames, reader
from tests.support import ROOT, assert_same_result, rastrigin

JOB = Path("job.cenote")
BOUNDS = [(-5, 5)] * 2


def run(max_evals=40, **keywords):
    return cenote.minimize(rastrigin, BOUNDS, method="direct", max_evals=max_evals, **keywords)


@pytest.fixture
def written():
    for max_evals in (7, 20, 40):
        run(max_evals, checkpoint=JOB)
    return JOB.read_bytes()


@pytest.mark.slow
def test_truncation_at_any_byte_leaves_a_true_beginning(written):
    truth, counts = run().history, []
    for length in range(len(written) + 1):
        JOB.write_bytes(written[:length])
        with contextlib.suppress(cenote.JobFileError):
            history = cenote.load(JOB).history
            counts.append(len(history))
            assert np.array_equal(history.x, truth.x[: len(history)])
            assert np.array_equal(history.fun, truth.fun[: len(history)])
    assert counts == sorted(counts)
    assert {0, 7, 20, 40} <= set(counts)


def test_a_truncated_job_resumes_to_the_unbroken_result(written):
    unbroken = run()
    for length in [*range(12), *range(12, len(written), 23)]:
        JOB.write_bytes(written[:length])
        assert_same_result(run(checkpoint=JOB), unbroken)
        assert_same_result(cenote.load(JOB), unbroken)


@pytest.mark.parametrize("start", [1024, 1536, None])
def test_a_tail_of_zeros_is_dropped(written, start):
    JOB.write_bytes(written[:start] + bytes(5000))
    assert_same_result(run(60, checkpoint=JOB), run(60))


@pytest.mark.slow
def test_a_flipped_byte_anywhere_is_reported_and_the_file_is_kept(written):
    for place in range(len(written)):
        damaged = bytearray(written)
        damaged[place] ^= 1 << place % 8
        JOB.write_bytes(damaged)
        with pytest.raises(cenote.JobFileError, match="left as it is"):
            cenote.load(JOB) if place % 10 else run(60, checkpoint=JOB)
        assert JOB.read_bytes() == damaged


def test_a_warm_start_saves_what_lies_before_the_damage(written):
    JOB.write_bytes(written)
    run(checkpoint=JOB, max_evals=80)
    longer = bytearray(JOB.read_bytes())
    longer[len(written) + 20] ^= 0xFF
    JOB.write_bytes(longer)
    assert np.count_nonzero(run(warm_start=JOB).history.run == -1) == 40


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"date,sales\n", "not a cenote job file"),
        (frames.MAGIC + frames.encode({"format": 99}), "format 99, from a newer cenote"),
    ],
)
def test_a_foreign_or_newer_file_is_refused_and_kept(content, complaint):
    JOB.write_bytes(content)
    for attempt in (cenote.load, cenote.resume, lambda path: run(checkpoint=path)):
        with pytest.raises(cenote.JobFileError, match=complaint):
            attempt(JOB)
    assert JOB.read_bytes() == content


def test_a_missing_file_a_folder_and_a_pipe_are_refused():
    os.mkfifo("pipe")
    for path, complaint in [("none", "no job file"), (".", "folder"), ("pipe", "device")]:
        with pytest.raises(cenote.JobFileError, match=complaint):
            cenote.load(path)


def test_an_evaluation_takes_little_more_room_than_its_numbers():
    result = cenote.minimize(rastrigin, [(-5, 5)] * 6, max_evals=5000, checkpoint=JOB)
    assert JOB.stat().st_size <= result.nfev * (8 * 7 + 16)


def read_in_every_way():
    folder.summaries(KINDS)
    with contextlib.suppress(cenote.InputError):
        outcome = cenote.load(JOB)
        repr(outcome)
        json_csv.export(report_of(outcome), Path("out.json"))
        json_csv.export(report_of(outcome), Path("out.csv"))


@given(st.binary(max_size=200))
def test_any_bytes_give_a_result_or_a_clear_error(content):
    JOB.write_bytes(frames.MAGIC + content)
    read_in_every_way()


def places_in(content):
    keys = content if isinstance(content, dict) else range(len(content))
    for key in keys:
        yield content, key
        if isinstance(content[key], dict | list):
            yield from places_in(content[key])


@pytest.mark.parametrize(
    "stored",
    sorted((ROOT / "tests/released/0.1.0/jobs").glob("*.cenote")),
    ids=lambda path: path.stem,
)
@settings(max_examples=40)
@given(
    draw=st.data(),
    value=st.sampled_from(
        [None, -1, 0, 2**62, 1.5, np.nan, "", "x", b"", bytes(24), [], [[]], {}, True]
    ),
)
def test_sound_frames_with_any_contents_give_a_result_or_a_clear_error(stored, draw, value):
    file = io.BytesIO(content := stored.read_bytes())
    file.seek(len(frames.MAGIC))
    contents = [each for each, _ in frames.decode(file, len(content))]
    places = list(places_in(contents))
    holder, key = places[draw.draw(st.integers(0, len(places) - 1))]
    holder[key] = value
    JOB.write_bytes(frames.MAGIC + b"".join(map(frames.encode, contents)))
    read_in_every_way()


def test_a_job_and_each_launch_hold_the_version():
    cenote.minimize("branin", max_evals=3, checkpoint="job")
    record = reader.read(Path("job"))
    assert record.header["version"] == record.launch["version"] == cenote.__version__ == "0.3.0"
