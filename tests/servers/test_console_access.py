"""Reaching the console as the docs describe it: with `--network`, and behind nginx."""

import copy
import re
import socket
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support import needs
from tests.support.browser import assert_accessible
from tests.support.cameras import free_port
from tests.support.console import LOGINS, OWNER, SIZES, YARD, button, logged_in, slider
from tests.support.daemon import decode_jpeg, mjpeg_parts, settings, streamer, until
from tests.support.media import first_frame


@pytest.mark.slow
@pytest.mark.own_network
def test_the_address_that_the_console_gives_plays_and_its_login_may_only_look(run, visit):
    daemon = run("--network", *settings(capture__width=320, capture__height=180, capture__fps=4), listen=())
    owner = {
        "username": "admin",
        "password": re.search(r"password: (\w+)", streamer("password", "--show").stdout)[1],
    }
    page = visit(daemon.url, http_credentials=owner, **SIZES["phone"])
    expect(page.locator(".addresses li")).to_have_count(6)
    assert_accessible(page)
    main, *_, user, password = page.locator(".addresses code").all_inner_texts()
    assert first_frame("-i", main).shape == (180, 320, 3)
    assert f"//{user}:{password}@" in main
    logged_in(daemon, {"username": user, "password": password})
    assert daemon.open("/api/streams/main/settings", method="DELETE").status == 403
    assert password.encode() not in daemon.get("/console/state") + daemon.get("/api/status")


def test_the_docs_nginx_site_serves_the_console_and_the_video(run, config, visit, tmp_path, request):
    daemon = logged_in(run(*config(LOGINS + YARD)))
    site = re.search(
        r"```nginx(.*?)```", (Path(__file__).parents[2] / "docs/access.md").read_text(), re.DOTALL
    )[1]
    site = site.replace("8080", str(daemon.port)).replace(
        "listen 8000", f"listen 127.0.0.1:{(port := free_port())}"
    )
    folders = "".join(
        f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    head = f"daemon off; master_process off; pid {tmp_path}/pid; events {{}}"
    (tmp_path / "nginx.conf").write_text(f"{head} http {{ access_log off; {folders} {site} }}")
    nginx = subprocess.Popen([needs.program("nginx"), "-e", "stderr", "-c", tmp_path / "nginx.conf"])
    request.addfinalizer(lambda: nginx.kill() or nginx.wait())

    def listens():
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", port)) == 0

    until(listens)
    page = visit(f"http://box.test:{port}/cameras/#stream=yard", http_credentials=OWNER)
    slider(page, "Brightness").get_by_role("slider").fill("20")
    button(page, "Save").click()
    expect(page.locator(".saving")).to_have_text("Saved")
    proxied = copy.copy(daemon)
    proxied.url = f"http://127.0.0.1:{port}/cameras"
    with proxied.open("/streams/yard/video.mjpg") as video:
        assert decode_jpeg(next(mjpeg_parts(video))).shape == (180, 320, 3)
