"""A console on the twin in real time, and the ways in which a program and a person use it."""

import json
import re
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from attrs import define

from app.session.kit import small_node, twin_of
from app.small import skip_session_reports
from stillplane._console.job import open_console
from stillplane._console.monitor import Monitor
from stillplane_control.host_clock import HostClock
from stillplane_twin.paced import paced_rig

PATIENCE_S = 60  # a busy computer runs the twin slower
DESKTOP, TABLET = (1366, 768), (768, 950)


def ask(address, path, body=None, query=None, **headers):
    parts = urlsplit(address)
    with closing(HTTPConnection(parts.netloc)) as connection:
        url = f"{path}?{parts.query if query is None else query}"
        connection.request("GET" if body is None else "POST", url, body, headers)
        reply = connection.getresponse()
        return reply.status, reply.read()


def order(address, name, **values):
    return ask(address, "/command", json.dumps({"name": name, **values}))[0]


def state(address):
    return json.loads(ask(address, "/state")[1])


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


def until(address, word):
    return wait_for(lambda: (now := state(address))["word"] == word and now)


class Pace(HostClock):
    """The twin's pacemaker. In a `hurry` it skips its waits."""

    hurry, skipped_s = False, 0.0

    def now_s(self):
        return super().now_s() + self.skipped_s

    def sleep_until(self, time_s):
        wait_s = max(time_s - self.now_s(), 0)
        self.skipped_s += wait_s if self.hurry else 0
        time.sleep(0 if self.hurry else wait_s)


@define
class Running:
    address: str
    session: object
    twin: object
    pace: Pace
    monitor: Monitor

    @contextmanager
    def hurried(self):
        self.pace.hurry = True
        yield
        self.pace.hurry = False

    def hold(self):
        with self.hurried():
            assert order(self.address, "hold") == 200
            until(self.address, "Held")


@contextmanager
def running(folder, rewire=lambda rig: rig, ending=None, **changes):
    """Neither the report's charts nor the wait for open pages take any time."""
    twin, _ = twin_of(scenario := small_node(name="<b>x</b>", host__fit_s=0.5, **changes))
    pace, monitor = Pace(), Monitor()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stillplane_twin.paced.HostClock", lambda: pace)
        patch.setattr("stillplane._console.job.Monitor", lambda: monitor)
        patch.setattr("stillplane._console.routes._LINGER_S", 0)
        skip_session_reports(patch)
        rig = rewire(paced_rig(twin))
        with open_console(scenario, rig, 0, folder, ending) as (address, opened):
            yield Running(address, opened.session, twin, pace, monitor)


class Tab:
    """A page in Chromium. `banners` lists every banner that it has shown."""

    def __init__(self, page):
        self.page, self.banners = page, []

    def expect(self, selector):
        from playwright.sync_api import expect

        expect.set_options(timeout=1000 * PATIENCE_S)
        return expect(self.page.locator(selector))

    def shows(self, selector, text):
        self.expect(selector).to_contain_text(text)

    def says(self, word, detail=""):
        self.shows("#banner", re.compile(rf"^\s*{word}\s.*{detail}", re.S))

    def type(self, field, text):
        self.page.click(f"[name={field}]")
        self.page.keyboard.press("Control+A")
        self.page.keyboard.press("Delete")
        self.page.keyboard.type(text)

    def fill(self, **texts):
        for field, text in texts.items():
            self.page.fill(f"[name={field}]", str(text))

    def resize(self, size):
        self.page.set_viewport_size({"width": size[0], "height": size[1]})

    def has_said(self, text):
        return any(text in banner for banner in self.banners)


_WATCH_THE_BANNER = """new MutationObserver(
    () => noteBanner(`${word.textContent}: ${detail.textContent}`)
).observe(banner, {subtree: true, childList: true})"""


@contextmanager
def tab_on(browser, address, size=DESKTOP):
    """Its scripts must raise nothing, and it must ask no other host for anything."""
    page, errors, hosts = browser.new_page(has_touch=size == TABLET), [], set()
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: hosts.add(urlsplit(request.url).netloc))
    tab = Tab(page)
    page.expose_function("noteBanner", lambda text: tab.banners.append(text))
    with closing(page):
        tab.resize(size)
        page.goto(address)
        page.evaluate(_WATCH_THE_BANNER)
        tab.expect("#end").to_be_enabled()
        yield tab
    assert (errors, hosts) == ([], {urlsplit(address).netloc})
