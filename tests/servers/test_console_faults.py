"""The ways in which a console fails its user, each at a desktop's size and a phone's, in a real browser.

Most tests share one daemon, and leave it as they found it.
"""

import contextlib
import json
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from tests.support.browser import assert_accessible
from tests.support.cameras import free_port
from tests.support.console import GUEST, LOGINS, OWNER, SIZES, YARD, button, logged_in, slider
from tests.support.daemon import Daemon, reload, until

EACH_SIZE = [pytest.param("desktop", marks=pytest.mark.slow), "phone"]  # on which more is out of sight
BELT = """
[streams.belt]
source = "demo:conveyor"
preset = "inspection"
capture.fps = 8
resize.width = 320
inspect = { line = [0.5, 0, 0.5, 1], accept = { length = [900, inf] } }
"""
NOBODY = "rtsp://127.0.0.1:9"
IMAGE_MEAN = """image => {
    const pen = new OffscreenCanvas(16, 9).getContext("2d");
    pen.drawImage(image, 0, 0, 16, 9);
    return pen.getImageData(0, 0, 16, 9).data.reduce((sum, v, i) => sum + (i % 4 == 1) * v / 144, 0);
}"""
UNCOVERED = """node => {
    const { left, top, width, height } = node.getBoundingClientRect();
    return node.contains(document.elementFromPoint(left + width / 2, top + height / 2));
}"""


def call(daemon, method, path, **body):
    with daemon.open(f"/api/{path}", json.dumps(body).encode(), method) as response:
        assert response.status < 300, response.read()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    (folder / "streamer.toml").write_text(LOGINS + YARD + BELT)
    with contextlib.closing(Daemon(folder / "log", "-c", folder / "streamer.toml")) as daemon:
        daemon.store = folder / "state" / "cameras.state"
        yield logged_in(daemon.await_address())
        assert "Traceback" not in daemon.log, daemon.log


@pytest.fixture
def daemon(shared):
    yield shared
    for name in ("yard", "belt"):
        call(shared, "DELETE", f"streams/{name}/settings")
        call(shared, "POST", f"streams/{name}/tuning")
    for name in shared.status()["streams"].keys() - {"yard", "belt"}:
        call(shared, "DELETE", f"streams/{quote(name)}")


@pytest.fixture(params=EACH_SIZE)
def open_page(request, visit, daemon):
    return lambda place, login=OWNER: visit(
        f"{daemon.url}/#{place}", http_credentials=login, **SIZES[request.param]
    )


def unfold(page, *groups):
    for group in ("Advanced", *groups):
        page.locator("summary", has_text=group).click()


def field(page, label):
    return page.get_by_label(label, exact=True)


def control(page, key):
    return page.locator(".control", has=page.locator(f'[id="{key}"]'))


def expect_in_sight(locator):
    expect(locator).to_be_in_viewport(ratio=0.99)
    until(lambda: locator.evaluate(UNCOVERED))


def expect_error(place, text):
    expect(place.locator(".refusal")).to_contain_text(text)
    expect_in_sight(place.locator(".refusal"))


def expect_slider(page, name, value, label):
    expect(slider(page, name).get_by_role("slider")).to_have_value(value)
    expect(slider(page, name).locator(".quiet")).to_have_text(label)


def drag(page, *fractions):
    box = page.locator(".stage").bounding_box()
    for (x, y), act in zip((fractions[:2], fractions[2:]), (page.mouse.down, page.mouse.up), strict=True):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"])
        act()


def test_a_cameras_form_loses_nothing_that_it_was_given(daemon, open_page):
    def save(name="gate"):
        button(page, "Save").click()
        page.get_by_role("link", name="Change camera").click()
        expect(page.locator("h1")).to_have_text(f"Change {name}")
        stored = json.loads(daemon.store.read_text())["cameras"][name]
        return stored["source"], stored["username"], stored["password"]

    page = open_page("add")
    address, user, password, name = (field(page, each) for each in ("Address", "User", "Password", "Name"))
    address.fill(f"{NOBODY}/a?channel=101&codec=h264")
    user.fill("admin")
    password.fill("hunter2")
    name.fill("yard")
    button(page, "Save").click()
    expect(name).to_have_accessible_description(re.compile("belongs to the config"))
    expect_in_sight(page.locator("#name-error"))
    name.fill("gate")
    save()
    address.fill(address.input_value().replace(":9/", ":1/"))
    button(page, "Save").click()
    expect(password).to_have_accessible_description(re.compile("type the password again"))
    expect(password).to_be_focused()
    password.fill("hunter3")
    assert save() == ("rtsp://127.0.0.1:1/a?channel=101&codec=h264", "admin", "hunter3")
    address.fill("rtsp://other:pass/word@127.0.0.1:9/b")
    assert save() == (f"{NOBODY}/b", "other", "pass/word")
    daemon.patch({"tone": {"gamma": 2}}, "gate")
    name.fill("मुख्य द्वार")
    expect(page.locator(".naming")).to_contain_text("recorders will need its new address")
    assert_accessible(page)
    assert save("मुख्य-द्वार") == (f"{NOBODY}/b", "other", "pass/word")
    name.fill("gate")
    user.clear()
    assert save() == (f"{NOBODY}/b", None, None)
    assert daemon.settings("gate")["tone"]["gamma"] == 2


def test_each_slider_and_each_shape_has_its_own_way_back(daemon, open_page):
    def boxes():
        return [box[0] for box in daemon.settings("yard")["statistics"]["ignore"]]

    daemon.patch({"statistics": {"ignore": [[0, 0, 0.1, 0.1]]}}, "yard")
    call(daemon, "POST", "streams/yard/tuning")
    page = open_page("stream=yard")
    unfold(page, "Sharpen", "Statistics")
    slider(page, "Brightness").get_by_role("slider").fill("20")
    for place in (slider(page, "Sharpness"), control(page, "sharpen.amount")):
        slider(page, "Sharpness").get_by_role("slider").fill("0.6")
        until(lambda: daemon.settings("yard")["sharpen"]["amount"] == 0.6)
        place.locator(".undo").click()
        expect_slider(page, "Sharpness", "0", "0%")
    expect_slider(page, "Brightness", "20", "20%")
    for count, left in enumerate((0.25, 0.5), start=2):
        button(page, "Draw a part to ignore").click()
        expect(page.locator(".hint")).to_be_in_viewport(ratio=0.99)
        drag(page, left, 0.2, left + 0.2, 0.6)
        expect(page.locator(".regions .ignore")).to_have_count(count)
    control(page, "statistics.ignore").locator(".undo").click()
    until(lambda: boxes() == pytest.approx([0, 0.25], abs=0.01))
    for count in (1, 0):
        control(page, "statistics.ignore").get_by_text("Remove the last").click()
        expect(page.locator(".regions .ignore")).to_have_count(count)
    button(page, "Revert").click()
    expect(page.locator(".saving")).to_have_text("Saved")
    assert (boxes(), daemon.settings("yard")["tone"]["brightness"]) == ([0], 0)


def test_a_belts_controls_take_effect_or_say_why_not(daemon, open_page):
    def inspect():
        return daemon.settings("belt")["inspect"]

    page = open_page("stream=belt")
    expect_in_sight(page.locator(".parts .fail"))
    expect(page.locator(".presets label:visible")).to_have_text([re.compile("Inspection")])
    unfold(page, "Inspect", "Accept")
    expect(field(page, "Length, to")).to_have_value("")
    page.get_by_role("spinbutton", name="Max objects").fill("500")
    field(page, "Width, from").press_sequentially("205")
    field(page, "Width, to").fill("195")
    button(page, "Save").click()
    expect_error(page.locator(".actions"), "Nothing was saved")
    expect_error(control(page, "inspect.accept.width"), "low no greater than high")
    expect(page.locator(".saving")).to_have_text("Not saved")
    expect(field(page, "Width, to")).to_have_value("195")
    assert_accessible(page)
    field(page, "Width, from").clear()
    button(page, "Save").click()
    expect(page.locator(".saving")).to_have_text("Saved")
    assert (inspect()["accept"]["width"], inspect()["max_objects"]) == ([-1e30, 195], 500)

    field(page, "Enabled").click()
    expect_error(control(page, "inspect.enabled"), "keeps it on")
    expect(field(page, "Enabled")).to_be_checked()
    for label in ("Length, from", "Width, to", "Line"):
        field(page, label).clear()
        field(page, label).press("Enter")
    until(lambda: inspect()["line"] is None)
    assert not any(inspect()["accept"].values())
    field(page, "Enabled").uncheck()
    expect(page.locator(".parts")).to_be_hidden()


@pytest.mark.parametrize("open_page", SIZES, indirect=True)
def test_a_failures_reason_has_its_unit_and_is_on_the_first_screen(open_page):
    reason = open_page("stream=belt").locator(".failures li span").first
    expect(reason).to_have_text(re.compile(r"^length [\d.]+ px is below 900 px$"))
    expect(reason).to_be_in_viewport(ratio=0.99)


def test_sliders_and_previews_show_what_is_in_force(daemon, open_page):
    page = open_page("stream=yard")
    slider(page, "Brightness").get_by_role("slider").focus()
    daemon.patch({"tone": {"brightness": 60}}, "yard")
    expect_slider(page, "Brightness", "60", "60%")
    for preset in ("none", "fog"):
        tile = page.locator(".presets label", has=page.locator(f"[value={preset}]"))
        # It is read once, since a second look may come while it is being replaced.
        promised = until(lambda: (mean := tile.locator("img").evaluate(IMAGE_MEAN)) > 150 and mean)  # noqa: B023
        tile.click()
        until(lambda: abs(daemon.snapshot(name="yard")[..., 1].mean() - promised) < 6)  # noqa: B023


def test_no_control_gets_stuck(daemon, open_page):
    page = open_page("stream=belt")
    unfold(page, "Contrast", "Inspect")
    control(page, "contrast.method").locator("select").select_option("match")
    control(page, "contrast.target").locator("select").select_option("histogram")
    expect_error(control(page, "contrast.target"), "2 to 256 counts")
    field(page, "Histogram").clear()
    field(page, "Histogram").press_sequentially("1, 2, 3")
    field(page, "Histogram").press("Enter")
    until(lambda: daemon.settings("belt")["contrast"]["target"] == "histogram")
    expect(page.locator(".refusal:visible")).to_have_count(0)

    draw = button(page, "Draw the line")
    draw.click()
    drag(page, 0.2, 0.5, 0.205, 0.5)
    expect(page.locator(".hint")).to_contain_text("too small")
    expect(page.locator(".hint")).to_be_in_viewport(ratio=0.99)
    draw.click()
    expect(draw).to_have_attribute("aria-pressed", "false")
    drag(page, 0.2, 0.1, 0.2, 0.9)
    button(page, "Save").click()
    expect(page.locator(".saving")).to_have_text("Saved")
    assert daemon.settings("belt")["inspect"]["line"] == [0.5, 0, 0.5, 1]


def test_no_exception_ends_the_pages_loop(daemon, browser, closing):
    page = closing(browser.new_context(http_credentials=OWNER)).new_page()
    page.route("**/console/state*", lambda route: route.fulfill(json={"streams": {"yard": None}}), times=1)
    with page.expect_event("pageerror"):
        page.goto(f"{daemon.url}/#stream=yard")
    expect(page.locator(".state")).to_have_text("live")


def test_a_guest_is_offered_nothing_that_changes_anything(daemon, open_page):
    call(daemon, "POST", "streams", name="gate", source=NOBODY)
    daemon.patch({"tone": {"gamma": 2}}, "gate")
    page = open_page("stream=gate", GUEST)
    unfold(page, "Tone", "Inspect")
    expect(page.locator(".control input:visible").first).to_be_disabled()
    expect(page.get_by_role("button")).to_have_text(["Copy"] * 4)
    expect(page.get_by_role("link")).to_have_text(["streamer", "Cameras", "Help", "Snapshot"])
    expect(page.locator(".presets")).to_be_hidden()
    assert_accessible(page)
    for place in ("change=gate", "add"):
        page.goto(f"{daemon.url}/#{place}")
        expect(page.get_by_text("cannot add or change cameras")).to_be_visible()
        expect(page.locator("button:visible, input:visible")).to_have_count(0)
    assert b'"look"' not in daemon.get("/console/state")  # a config's own password stays hidden


def test_the_list_names_a_lost_camera_on_its_first_screen_and_back_returns_to_its_place(daemon, open_page):
    for number in range(8):
        call(daemon, "POST", "streams", name=f"camera{number}", source=NOBODY)
    page = open_page("all")
    expect_in_sight(page.get_by_role("link", name="camera7: no signal"))
    card = page.locator(".card", has_text="camera7")
    card.click()
    expect_in_sight(page.locator("h1", has_text="camera7"))
    page.go_back()
    expect(card).to_be_in_viewport(ratio=0.9)


@pytest.mark.parametrize("size", EACH_SIZE)
def test_every_page_outlives_the_daemon_and_asks_for_a_new_password(run, visit, config, size):
    def start():
        address = ("--listen", f"127.0.0.1:{port}", "--rtsp-listen", "127.0.0.1:0")
        return logged_in(run(*config(LOGINS + YARD), listen=address))

    port = free_port()
    daemon = start()
    call(daemon, "POST", "streams", name="gate", source=NOBODY)
    places = ("stream=yard", "add", "change=gate", "all")
    pages = [visit(f"{daemon.url}/#{place}", http_credentials=OWNER, **SIZES[size]) for place in places]
    tuning, adding, changing, _ = pages
    expect_slider(tuning, "Brightness", "0", "0%")
    field(adding, "Address").fill(f"{NOBODY}/typed")
    expect(changing.locator("h1")).to_have_text("Change gate")
    daemon.close()
    for page in pages:
        expect(page.locator("#outage")).to_contain_text("The daemon does not answer")
    slider(tuning, "Brightness").get_by_role("slider").press("End")
    expect_error(slider(tuning, "Brightness"), "that was not done")
    expect_slider(tuning, "Brightness", "0", "0%")
    button(adding, "Save").click()
    expect_in_sight(adding.locator(".refusal", has_text="does not answer"))
    daemon = start()
    for page in pages:
        expect(page.locator("#outage")).to_be_hidden()
    button(adding, "Save").click()
    expect(adding.locator(".source")).to_contain_text("/typed")

    for page in pages[1:3]:
        page.close()
    for number in range(12):
        call(daemon, "POST", "streams", name=f"more{number}", source=NOBODY)
    expect(pages[3].locator(".card")).to_have_count(15)
    reload(daemon, config, LOGINS.replace("secret", "another") + YARD)
    requests = []
    for page in (pages[0], pages[3]):
        expect_in_sight(button(page, "Log in again"))
        page.on("request", requests.append)
    logged_in(daemon, {**OWNER, "password": "another"}).await_frames(4, "yard")
    pages[0].evaluate("1")  # which lets the browser's events in
    assert (requests, "too many" in daemon.log) == ([], False)
