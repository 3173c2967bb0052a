"""What `cluster process` takes as finished. None of this starts Ray."""

import pytest

from streamer.batch.resuming import unmark
from streamer.cluster.shares import plan_archive
from streamer.errors import UsageError


@pytest.fixture
def plan(tmp_path):
    for name in ("monday/a.mp4", "monday/b.mp4", "tuesday/c.mp4"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    return lambda day="monday", overwrite=False: plan_archive(
        str(tmp_path / day), tmp_path / "out", None, tmp_path / "report.jsonl", overwrite
    )


def work(archive, succeeding):
    with archive.claimed():
        for task in archive.waiting:
            for target in archive.targets_of(task):
                target.write_text(f"{task.output.name}\n")
        unmark(task for task in archive.waiting if task.output.name in succeeding)
    archive.finish()


def names(archive):
    return [task.output.name for task in archive.waiting]


def test_what_a_damaged_input_gave_is_done_again(plan, tmp_path):
    work(plan(), succeeding=["a.mp4"])
    assert names(plan()) == ["b.mp4"]
    work(plan(), succeeding=["b.mp4"])
    assert names(plan()) == []
    assert (tmp_path / "report.jsonl").read_text() == "a.mp4\nb.mp4\n"


def test_an_interrupted_overwrite_goes_on_with_the_old_results(plan):
    work(plan(), succeeding=["a.mp4", "b.mp4"])
    archive = plan(overwrite=True)
    with archive.claimed():
        unmark(archive.waiting[:1])
    assert names(plan()) == ["b.mp4"]


def test_the_report_of_other_files_is_not_replaced(plan):
    work(plan(), succeeding=["a.mp4", "b.mp4"])
    with pytest.raises(UsageError, match="is of other files"):
        plan("tuesday")


def test_a_second_run_leaves_the_first_alone(plan):
    with plan().claimed(), pytest.raises(UsageError, match="another `cluster process`"), plan().claimed():
        pass
