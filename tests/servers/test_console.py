"""The console, in a real browser."""

import functools
import re
import socket
import threading
import tomllib
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import get_args

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from streamer.enhancement.settings import PresetName
from tests.support import belts
from tests.support.belts import Part
from tests.support.browser import MEAN, PIXELS, assert_accessible
from tests.support.cameras import RtspServer, free_port, pattern
from tests.support.daemon import settings, until
from tests.support.media import first_frame

# A browser with no graphics card spends far more on a frame than the daemon does.
SMALL = settings(capture__width=320, capture__height=180, capture__fps=4)
BELT = "demo:conveyor", "--preset", "inspection", *settings(capture__fps=8)


def test_a_moved_slider_changes_the_picture_and_save_and_reset_work(run, visit):
    daemon = run(*SMALL, "--preset", "none")
    page = visit(daemon.url)
    picture = page.locator("canvas.picture")
    until(lambda: 40 < picture.evaluate(MEAN) < 90)
    page.get_by_role("slider", name="Brightness").press("End")
    until(lambda: 140 < picture.evaluate(MEAN) < 180)  # half of it is the original
    page.get_by_role("slider", name="Divide").press("Home")
    until(lambda: picture.evaluate(MEAN) > 250)
    expect(page.locator(".saving")).to_have_text("Not saved")
    page.get_by_role("button", name="Save").press("Enter")
    expect(page.locator(".saving")).to_have_text("Saved")
    page.get_by_role("button", name="Reset").click()
    until(lambda: picture.evaluate(MEAN) < 90)
    page.locator(".presets").get_by_text("Fog", exact=True).click()
    until(lambda: daemon.settings()["tone"]["dehaze"] == 1)
    with page.expect_download() as download:
        page.get_by_role("link", name="Snapshot").click()
    assert download.value.path().read_bytes()[:2] == b"\xff\xd8"


def dotted_keys(table, prefix=""):
    for key, value in table.items():
        yield from dotted_keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def test_a_line_is_drawn_and_then_parts_are_counted_and_failures_shown(run, visit):
    daemon = run(*BELT, *settings(inspect__line=[0, 0, 0.01, 0]))
    page = visit(daemon.url, viewport={"width": 1400, "height": 900})
    expect(page.locator(".parts .pass")).to_have_text("0")
    page.locator("summary", has_text="Advanced").click()
    page.locator("summary", has_text="Inspect").click()
    page.locator("summary", has_text="Accept").click()
    page.get_by_label("Holes, from").fill("1")
    page.get_by_label("Holes, to").fill("1")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Draw the line").click()
    box = page.locator(".stage").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.99 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 0.01 * box["height"])
    page.mouse.up()
    expect(page.locator(".failures li").first).to_contain_text("holes 0 is below 1")
    until(lambda: page.locator(".failures img").first.evaluate("image => image.naturalWidth") > 68)
    expect(page.locator(".parts .pass")).not_to_have_text("0")
    assert daemon.settings()["inspect"]["line"] == pytest.approx([0.3, 0.99, 0.3, 0.01], abs=0.01)


def test_a_recipe_is_chosen_and_taught_from_the_next_parts(run, config, visit, tmp_path, random):
    parts = [Part(place, random.uniform(60, 420), random.normal(30, 0.1)) for place in range(400, 1200, 80)]
    clip = belts.write_video(
        tmp_path / "good.y4m", belts.frames(parts, belts.steady(parts, 45), random, drift=0)
    )
    text = f"""
        state_dir = "state"
        [streams.main]
        source = "{clip}"
        loop = true
        preset = "inspection"
        inspect.line = {belts.LINE}
        recipe = "nuts"
        recipes = {{ nuts.number = 1, "<b>washers".number = 2 }}
    """
    daemon = run(*config(text))
    page = visit(daemon.url)
    page.get_by_label("Recipe").select_option(label="2 · <b>washers")
    until(lambda: daemon.stream()["inspection"]["recipe"] == "<b>washers")
    page.get_by_role("button", name="Teach from the next 20 parts").click()
    expect(page.locator(".lesson")).to_contain_text("1 good part in 50", timeout=60_000)
    assert_accessible(page)
    daemon.close()
    daemon = run(*config(text))
    taught = tomllib.loads(Path(daemon.settings()["inspect"]["taught_file"]).read_text())
    assert taught["accept"]["length"] == pytest.approx([60, 60], abs=2)
    assert daemon.patch({"recipe": "nuts"})[1]["inspect"]["taught_file"] is None


def test_a_click_on_a_part_gives_its_colour(run, visit, tmp_path):
    picture = np.full((240, 320, 3), 90, np.uint8)
    cv2.imwrite(tmp_path / "cap.png", cv2.circle(picture, (80, 180), 30, (200, 80, 16), cv2.FILLED))
    daemon = run(tmp_path / "cap.png", "--preset", "inspection", *settings(loop="true", capture__fps=5))
    page = visit(daemon.url, viewport={"width": 1400, "height": 900})
    expect(page.locator(".parts .pass")).not_to_have_text(re.compile("^0?$"))
    for group in ("Advanced", "Segment"):
        page.locator("summary", has_text=group).click()
    page.get_by_role("button", name="Click on a part").click()
    box = page.locator(".stage").bounding_box()
    page.mouse.click(box["x"] + 0.25 * box["width"], box["y"] + 0.75 * box["height"])
    colour = until(lambda: daemon.settings()["segment"]["part_colour"])
    assert list(bytes.fromhex(colour[1:])) == pytest.approx([16, 80, 200], abs=6)


def test_a_mask_is_drawn_corner_by_corner(run, visit):
    daemon = run(*BELT, *settings(inspect__count=[99, 99]))
    page = visit(daemon.url, viewport={"width": 1400, "height": 900})
    expect(page.locator(".failures")).to_contain_text("is below 99")
    for group in ("Advanced", "Inspect"):
        page.locator("summary", has_text=group).click()
    page.get_by_role("button", name="Draw a polygon to inspect").click()
    box, corners = page.locator(".stage").bounding_box(), [[0.1, 0.2], [0.9, 0.1], [0.8, 0.9], [0.2, 0.7]]
    for x, y in (*corners, corners[0]):
        page.mouse.click(box["x"] + x * box["width"], box["y"] + y * box["height"])
    [drawn] = until(lambda: daemon.settings()["inspect"]["mask"])
    assert drawn == [pytest.approx(corner, abs=0.01) for corner in corners]
    expect(page.locator(".regions polygon")).to_have_count(1)


def test_every_setting_has_a_control_and_a_bad_value_is_explained(run, visit):
    daemon = run(*SMALL)
    page = visit(daemon.url)
    keys = set(dotted_keys(daemon.settings())) - {
        "inspect.calibration_file",
        "inspect.taught_file",
    }  # no client may name a file
    keys -= {"recipe"}  # which is chosen above the picture
    expect(page.locator(".control")).to_have_count(len(keys))
    assert set(page.locator(".control label").evaluate_all("all => all.map(label => label.htmlFor)")) == keys
    assert page.locator(".presets input").count() == len(get_args(PresetName))
    for group in ("Advanced", "Tone"):
        page.locator("summary", has_text=group).click()
    gamma = page.get_by_role("spinbutton", name="Gamma")
    gamma.fill("99")
    gamma.press("Enter")
    expect(gamma).to_have_accessible_description(re.compile("^99 is not allowed"))


def test_a_region_is_drawn_on_the_picture(run, visit):
    daemon = run(*SMALL)
    page = visit(daemon.url, viewport={"width": 1400, "height": 900})
    page.locator("summary", has_text="Advanced").click()
    page.get_by_text("Statistics").first.click()
    page.get_by_role("button", name="Draw a part to ignore").click()
    box = page.locator(".stage").bounding_box()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 0.6 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 0.2 * box["height"])
    page.mouse.up()
    assert until(lambda: daemon.settings()["statistics"]["ignore"]) == [
        pytest.approx([0.1, 0.2, 0.5, 0.6], abs=0.01)
    ]
    expect(page.locator(".regions .ignore")).to_have_count(1)


def test_the_mask_view_and_the_thresholds_are_drawn(run, visit):
    page = visit(run(*SMALL, *settings(segment__method="gmm")).url)
    page.get_by_text("Mask", exact=True).first.click()
    greys = f"canvas => ({PIXELS})(canvas).filter(v => v > 40 && v < 215).length"
    until(lambda: page.locator("canvas.picture").evaluate(greys) < 100)
    for red, green in ((255, 200), (85, 214)):  # the threshold, and the mixture's bells
        has = (
            f"canvas => ({PIXELS})(canvas).some((v, i, d) => i % 4 == 0 && v == {red} && d[i + 1] == {green})"
        )
        until(functools.partial(page.locator("canvas.output").evaluate, has))


def test_a_grid_of_nine_streams_all_move(run, visit, config):
    streams = "".join(f"streams.camera{number} = {{}}\n" for number in range(9))
    page = visit(run(*SMALL, *config(f'defaults.source = "demo"\n{streams}')).url)
    expect(page.locator(".card .state")).to_have_text(["live"] * 9)
    seen = [set() for _ in range(9)]

    def all_have_moved():
        for pictures, picture in zip(
            seen, page.locator(".card canvas").evaluate_all("all => all.map(c => c.toDataURL())"), strict=True
        ):
            pictures.add(picture)
        return min(map(len, seen)) >= 5

    until(all_have_moved)
    expect(page.locator(".card .figures").last).to_have_text(
        re.compile(r"320×180 · [\d.]+ fps · \d+ ms delay · scene: (day|night|backlight|fog) · \d+ dropped")
    )
    page.get_by_role("link", name="camera7").press("Enter")
    expect(page.locator("h1")).to_have_text("camera7")


def test_a_lost_camera_and_a_lost_daemon_are_said_plainly_and_text_stays_text(run, visit):
    daemon = run(f"rtsp://127.0.0.1:{free_port()}/<img/src=x/onerror=alert(1)>")
    page = visit(daemon.url)
    expect(page.locator(".state")).to_have_text("no signal")
    expect(page.locator(".problem")).to_contain_text("<img/src=x/onerror=alert(1)>: connection refused")
    expect(page.locator(".looking img")).to_have_count(0)
    daemon.close()
    expect(page.locator("#outage")).to_contain_text("The daemon does not answer")


def test_it_fits_a_phone_and_a_guest_may_only_look(run, visit, config):
    logins = (
        'auth = { username = "a", password = "b", read_only = { username = "guest", password = "look" } }'
    )
    phone = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
    page = visit(
        run(*SMALL, *config(logins)).url, http_credentials={"username": "guest", "password": "look"}, **phone
    )
    expect(page.locator(".saving")).to_have_text("This login may only look")
    expect(page.get_by_role("slider", name="Brightness")).to_be_disabled()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_another_site_can_neither_show_nor_change_anything(run, visit, tmp_path):
    daemon = run(*SMALL).await_frames()
    daemon.patch({"preset": "fog"})
    (tmp_path / "index.html").write_text("<title>elsewhere</title>")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        outcomes = visit(f"http://127.0.0.1:{site.server_port}/").evaluate(
            """async (url) => (await Promise.allSettled([
                Object.assign(new Image(), { src: `${url}/snapshot` }).decode(),
                fetch(`${url}/api/status`),
                fetch(`${url}/api/streams/main/settings`, { method: "DELETE" }),
                fetch(`${url}/api/streams/main/tuning`, { method: "POST", mode: "no-cors" }),
            ])).map((outcome) => outcome.status)""",
            daemon.url,
        )
        site.shutdown()
    assert outcomes == ["rejected"] * 4
    assert daemon.settings()["preset"] == "fog"
    assert b'"saved": false' in daemon.get("/api/streams/main/tuning")


@pytest.mark.parametrize("width", [360, 1400])
def test_from_the_demo_to_a_recorders_address(run, visit, closing, config, width):
    camera = closing(RtspServer(pattern(), login=("admin", "hunter2")))
    daemon = run(*SMALL, *config('http = { edit_streams = true, allowed_hosts = ["box.test"] }'))
    page = visit(daemon.url.replace("127.0.0.1", "box.test"), viewport={"width": width, "height": 800})
    page.get_by_role("link", name="Add your own camera").press("Enter")
    page.get_by_label("Address", exact=True).fill("192.168.1.64")
    page.get_by_label("Maker").select_option("Axis")
    expect(page.locator(".whole")).to_contain_text("rtsp://192.168.1.64/axis-media/media.amp")
    for label, text in {
        "Address": camera.url,
        "User": "admin",
        "Name": "Front gate",
        "Password": "wrong",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")
    expect(page.locator(".outcome")).to_contain_text("The login was refused")
    assert_accessible(page)
    page.get_by_label("Password").fill("hunter2")
    page.keyboard.press("Enter")
    expect(page.locator(".outcome")).to_contain_text("It works: 320×240")
    assert page.locator(".trial img").evaluate("image => image.naturalWidth") == 320
    page.get_by_role("button", name="Save").press("Enter")
    expect(page.locator("h1")).to_have_text("Front-gate")
    expect(page.locator(".state")).to_have_text("live")
    until(lambda: page.locator(".presets img").last.evaluate("image => image.naturalWidth"))
    assert_accessible(page)

    page.get_by_role("button", name="Copy the sub address").press("Enter")
    page.get_by_role("link", name="Change camera").click()
    expect(page.get_by_label("Password")).to_have_attribute("placeholder", "unchanged")
    page.get_by_label("Address", exact=True).clear()
    page.keyboard.press("Control+V")
    copied = page.get_by_label("Address", exact=True).input_value()
    assert (copied, first_frame("-i", copied).shape) == (f"{daemon.rtsp}/Front-gate/sub", (240, 320, 3))

    camera.close()
    page.get_by_role("link", name="Cameras").click()
    expect(page.locator(".card .remedy")).to_contain_text("Check the port")
    assert_accessible(page)
    page.get_by_role("link", name="Help").click()
    expect(page).to_have_title("Help · streamer")
    assert_accessible(page)
    page.goto(page.url.replace("#help", "#change=Front-gate"))
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Remove").click()
    expect(page.locator(".card h2")).to_have_text("main")


def test_tests_that_are_left_are_cancelled_and_none_is_shown_beside_a_corrected_address(run, visit, closing):
    silent = closing(socket.create_server(("127.0.0.1", 0)))
    page = visit(run(*SMALL).url)
    page.click("#add")
    callers = []
    for path in "abc":
        page.fill("[name=source]", f"rtsp://127.0.0.1:{silent.getsockname()[1]}/{path}")
        page.keyboard.press("Enter")
        callers.append(closing(silent.accept()[0]))
    page.fill("[name=source]", f"rtsp://127.0.0.1:{free_port()}/")
    page.keyboard.press("Enter")
    expect(page.locator(".outcome")).to_contain_text("onnection refused")
    for caller in callers:
        caller.makefile("rb").read()  # to its end, since the test's process has gone
    expect(page.locator(".outcome")).to_contain_text("onnection refused")


def test_the_view_is_set_by_pointing_and_reset_keeps_what_is_blacked_out(run, visit):
    daemon = run(*SMALL, "--preset", "none")
    page = visit(daemon.url, viewport={"width": 1400, "height": 900})

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def shows(width, height):
        until(
            lambda: page.locator("canvas.picture").evaluate("it => [it.width, it.height]") == [width, height]
        )

    def move_to(x, y):
        box = page.locator(".stage").bounding_box()
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])

    def drag(x0, y0, x1, y1):
        move_to(x0, y0)
        page.mouse.down()
        move_to(x1, y1)
        page.mouse.up()

    shows(320, 180)
    press("Crop")
    drag(0.5, 0.001, 0.999, 0.999)
    shows(160, 180)
    press("Mirror")
    press("Turn right")
    shows(180, 160)
    wanted = np.rot90(daemon.snapshot("original")[:, :159:-1], -1)
    assert np.median(cv2.absdiff(daemon.snapshot(), np.ascontiguousarray(wanted))) < 4
    press("Black out")
    shows(320, 180)
    for corner in ((0.1, 0.1), (0.4, 0.1), (0.1, 0.6), (0.1, 0.1)):
        drag(*corner, *corner)
    until(lambda: daemon.settings()["privacy"]["masks"])
    press("Reset")
    until(lambda: daemon.snapshot().shape == (180, 320, 3))
    assert daemon.snapshot()[30:40, 45:55].max() < 12
    press("Uncover the last")
    until(lambda: not daemon.settings()["privacy"]["masks"])
    daemon.patch({"geometry": {"fisheye": "perspective"}})
    press("Aim")
    shows(180, 102)
    drag(0.7, 0.2, 0.2, 0.6)
    until(lambda: daemon.settings()["geometry"]["pan"])
    assert [daemon.settings()["geometry"][key] for key in ("pan", "tilt")] == pytest.approx([45, 20], abs=1)
