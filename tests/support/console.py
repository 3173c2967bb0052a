"""A daemon with logins for the console to show, and the ways to its controls."""

from tests.support.daemon import basic

SIZES = {
    "desktop": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True},
}
OWNER, GUEST = {"username": "owner", "password": "secret"}, {"username": "guest", "password": "look"}
LOGINS = """
http = { edit_streams = true, allowed_hosts = ["box.test"] }
state_dir = "state"
auth = { username = "owner", password = "secret", read_only = { username = "guest", password = "look" } }
"""
YARD = """
[streams.yard]
source = "demo"
preset = "night"
capture = { width = 320, height = 180, fps = 2 }
"""


def logged_in(daemon, login=OWNER):
    daemon.headers = basic("{username}:{password}".format(**login))
    return daemon


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def slider(page, name):
    return page.locator(".sliders > div", has_text=name)
