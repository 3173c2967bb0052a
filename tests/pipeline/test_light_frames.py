"""A frame that is quick to render is rendered by its capture, and any other by a worker."""

import json
from collections import Counter

import pytest
import zmq

from tests.support.cameras import free_port
from tests.support.daemon import settings, until, with_fault, with_fault_in_workers
from tests.support.media import generate

SMALL = settings(capture__width=160, capture__height=120)


def noting_the_role(notes):
    """Code that notes which kind of process renders each frame. Laplacian sharpening becomes costly."""
    return f"""
        import pathlib, time
        from streamer.pipeline import rendering
        render = rendering.render
        def noted(frame, plan, *how, **options):
            role = pathlib.Path("/proc/self/cmdline").read_text().replace("\\0", " ").split()[1]
            with open({str(notes)!r}, "a") as file:
                file.write(role + " ")
            end = time.thread_time() + 0.01 * ("laplacian8" in repr(plan))
            while time.thread_time() < end:
                pass
            return render(frame, plan, *how, **options)
        rendering.render = noted
    """


def last_roles(notes):
    return set(notes.read_text().split()[-10:])


@pytest.mark.parametrize("transport", ["shm", "zmq"])
def test_the_pixels_are_the_same_wherever_a_frame_is_rendered(run, closing, config, tmp_path, transport):
    source = generate(tmp_path / "in.mp4", source="testsrc2=size=160x120:rate=25,eq=gamma=0.4", seconds=30)
    given = source, *config(f'transport = "{transport}"'), *settings(capture__queue=64)

    def frames(command, notes):
        hub, got = closing(zmq.Context.instance().socket(zmq.REP)), {}
        hub.rcvtimeo, hub.linger, port = 20_000, 0, free_port()
        output = f"zmq+tcp://127.0.0.1:{port}?mode=reqrep&format=raw"
        hub.bind(f"tcp://127.0.0.1:{port}")
        daemon = run(*given, "-o", output, command=command(noting_the_role(notes)))
        while len(got) < 50:
            header, pixels = hub.recv_multipart()
            got[json.loads(header)["index"]] = pixels
            hub.send(b"OK")
        daemon.close()
        return got, Counter(notes.read_text().split())

    usual, roles = frames(with_fault, tmp_path / "usual")
    assert roles["capture"] > 10
    by_workers, roles = frames(with_fault_in_workers, tmp_path / "workers")
    assert set(roles) == {"worker"}
    shared = usual.keys() & by_workers.keys()
    assert len({usual[index] for index in shared}) > 25
    assert [index for index in shared if usual[index] != by_workers[index]] == []


@pytest.mark.parametrize("change", [{"sharpen": {"method": "laplacian8"}}, {"segment": {"method": "otsu"}}])
def test_costly_frames_and_masks_go_to_the_workers(run, tmp_path, change):
    notes = tmp_path / "notes"
    daemon = (
        run(*SMALL, "--preset", "none", command=with_fault(noting_the_role(notes))).watch().await_frames()
    )
    until(lambda: last_roles(notes) == {"capture"})
    daemon.patch(change)
    until(lambda: last_roles(notes) == {"worker"})
    notes.write_text("")
    daemon.await_frames(20)
    assert set(notes.read_text().split()) == {"worker"}
    daemon.patch({section: {"method": "none"} for section in change})
    until(lambda: last_roles(notes) == {"capture"})
    assert daemon.stream()["dropped"]["error"] == 0
