"""A person at the page, in Chromium, while the devices do as they should."""

import io
import re
from urllib.parse import urlsplit

import numpy as np
import pytest
import tifffile
from attrs import evolve
from PIL import Image

from app.console.kit import DESKTOP, TABLET, ask, order, running, state, tab_on, until, wait_for
from app.session.kit import log

pytestmark = pytest.mark.xdist_group("console")

STOP_IS_ON_TOP = """() => {
    const box = document.getElementById("stop").getBoundingClientRect(), view = visualViewport;
    const seen = box.top >= view.offsetTop && box.bottom <= view.offsetTop + view.height
        && box.left >= view.offsetLeft && box.right <= view.offsetLeft + view.width;
    return seen && document.elementFromPoint(box.x + 9, box.y + 9).id === "stop";
}"""


def test_typed_numbers_are_read_as_meant_marked_if_wrong_and_kept(browser, console, tab):
    page = tab.page
    assert page.inner_text("#subject") == "<b>x</b>"
    tab.type("nudge_um", "1,5")
    page.click("#down")
    tab.shows("#place", "201.5 µm")
    tab.type("nudge_um", "")
    page.keyboard.press("ArrowDown")
    tab.shows("#message", "“Up and down by” is empty")
    tab.expect("[aria-invalid=true]").to_have_attribute("name", "nudge_um")
    tab.type("nudge_um", "0,25")
    tab.type("from_um", "-4,0")
    tab.shows("#meaning", "13 planes, from -4 to 20 µm")
    tab.expect("[aria-invalid=true]").to_have_count(0)
    page.reload()
    tab.expect("[name=from_um]").to_have_value("-4,0")
    with tab_on(browser, console.address, TABLET) as second:
        second.expect("[name=nudge_um]").to_have_value("0,25")
        second.type("nudge_um", "3")
        tab.expect("[name=nudge_um]").to_have_value("3")
    assert console.session.depth_um == 201.5


def test_a_band_can_be_typed_as_the_page_suggests_without_pressing_stop(console, tab):
    tab.page.click("#look")
    tab.says("Looking")
    for field in ("breath_hz", "heart_hz"):
        example = tab.page.get_attribute(f"[name={field}]", "placeholder").removeprefix("e.g. ")
        tab.type(field, example)
        wait_for(lambda f=field, text=example: state(console.address)["form"]["texts"][f] == text)
    assert state(console.address)["form"]["wrong"] == {}
    assert console.twin.laser.fraction == 1


def test_stop_stays_in_view_whichever_field_is_tapped(browser, console):
    with tab_on(browser, console.address, TABLET) as tab:
        page = tab.page
        for size in (TABLET, (768, 420), (1024, 700), DESKTOP, (390, 700)):
            tab.resize(size)
            for field in ("nudge_um", "repeats"):
                page.tap(f"[name={field}]")
                assert page.evaluate(STOP_IS_ON_TOP), size
            assert page.evaluate("document.documentElement.scrollWidth") <= size[0]
        tab.resize(TABLET)
        zoom = page.context.new_cdp_session(page)
        zoom.send("Emulation.setPageScaleFactor", {"pageScaleFactor": 2})
        page.locator("[name=nudge_um]").scroll_into_view_if_needed()
        wait_for(lambda: page.evaluate(f"visualViewport.scale > 1 && ({STOP_IS_ON_TOP})()"))


def test_every_press_counts_and_a_move_is_no_fault(console, tab, tmp_path):
    page = tab.page
    console.hold()
    tab.says("Held")
    tab.type("nudge_um", "2")
    page.keyboard.press("Enter")
    for _ in range(10):
        page.keyboard.press("ArrowDown")
        page.wait_for_timeout(100)
    tab.shows("#place", "20.0 µm")
    tab.says("Held")
    assert (console.session.offset_um, page.input_value("[name=nudge_um]")) == (20, "2")
    page.keyboard.press("l")
    tab.shows("#message", "Look did nothing")
    tab.fill(from_um="-4,0", to_um="4")
    page.click("#stack")
    tab.shows("#message", "Saved")
    tab.says("Held")
    assert tab.has_said("Moving")
    assert not tab.has_said("Unsteady")

    page.click("#region")
    tab.shows("#message", "Drag over")
    field = page.locator("#field").bounding_box()
    page.mouse.move(field["x"] + 20, field["y"] + 20)
    page.mouse.down()
    page.mouse.move(field["x"] + 0.9 * field["width"], field["y"] + 0.9 * field["height"])
    page.mouse.up()
    wait_for(lambda: state(console.address)["region"][2] == pytest.approx(0.9, abs=0.01))
    tab.shows("#rhythms", "1.50 Hz")

    tab.shows("#detail", "Release will first spend about 3 s of light")
    page.keyboard.press("r")
    tab.says("Looking")
    assert tab.has_said("Comparing: The laser is on for about 3 s")
    page.keyboard.press("Escape")
    tab.says("Dark", "The laser is off")
    assert console.twin.laser.fraction == 0
    assert len(tifffile.imread(tmp_path / "stack-001.ome.tif")) == 5
    assert {0, 20, 16, 24} <= set(log(tmp_path).offset_um)


def test_a_key_held_down_leaves_no_steps_behind(console):
    for _ in range(15):
        assert order(console.address, "down", step_um=1, held_down=True) == 200
    assert order(console.address, "look") == 200
    assert 200 < until(console.address, "Looking")["depth_um"] < 215


def test_a_stack_counts_its_planes_names_the_blank_and_keeps_what_it_took(console, tab, tmp_path):
    page, scanner = tab.page, console.twin.scanner
    console.hold()
    tab.fill(from_um=-4, to_um=4, frames_per_plane=2, repeats=100)
    page.click("#stack")
    tab.says("Stack", r"\b([7-9]|\d\d+) of 500 planes done, about \d+ (s|min) left")
    page.click("#stack:has-text('End stack')")
    tab.shows("#message", re.compile(r"ended early, and holds \d+ of its 500 planes"))
    tab.shows("#plane-name", "Volume 1, plane 3 of 5, at 0 µm")
    page.fill("#plane", "5")
    tab.shows("#plane-name", "Volume 2, plane 1 of 5, at -4 µm")
    wait_for(lambda: page.evaluate("document.getElementById('stack-plane').naturalWidth") == 96)
    assert tifffile.imread(tmp_path / "stack-001.ome.tif")[1, 0].any()

    take = scanner.next_frame

    def dark_at_the_far_end():
        frame, verdicts = take(), console.monitor.verdicts
        far = (
            console.monitor.stack and console.monitor.stack.done >= 2 and verdicts[-1].offset_um > 3
        )
        return evolve(frame, pixels=0 * frame.pixels) if far else frame

    scanner.next_frame = dark_at_the_far_end
    tab.says("Held")
    tab.fill(from_um=0, frames_per_plane=1, repeats=1)
    with console.hurried():
        page.click("#stack")
        tab.shows("#message", "1 plane of stack-002.ome.tif is blank, at 4 µm")
    assert "Saved" not in page.inner_text("#message")
    page.fill("#plane", "2")
    tab.shows("#plane-name", "at 4 µm: blank")


def test_a_record_and_a_time_lapse_in_colour(browser, tmp_path):
    channels = {"channels.labels": ["specimen", "nuclei"], "channels.names": ["<i>a", "Red cells"]}
    with running(tmp_path, **channels) as console, tab_on(browser, console.address) as tab:
        page = tab.page
        console.hold()
        tab.expect("#live").to_have_attribute("src", re.compile("^steady.jpg"))
        tab.shows("#channels", "<i>aRed cells")
        tab.expect("#channels label >> nth=1").to_have_css("color", "rgb(255, 40, 20)")
        assert mean_colour(console.address, "").argmax() == 1
        assert mean_colour(console.address, "0").argmax() == 0
        page.uncheck("#channels input >> nth=0")
        tab.expect("#live").to_have_attribute("src", re.compile("hide=0"))

        tab.fill(record_s="30,0", from_um=0, to_um=2, repeats=50, interval_s=6)
        page.click("#record")
        tab.says("Recording", r"[1-9] s of 30 s recorded")
        tab.expect("#down").to_be_disabled()
        page.click("#record:has-text('End record')")
        tab.shows("#message", re.compile("ended early.*movie-001.ome.tif$"))
        assert tifffile.imread(tmp_path / "movie-001.ome.tif").shape[1:] == (2, 96, 96)

        page.click("#stack")
        tab.says("Time-lapse", "of 50 volumes done, the next in about .* laser is dark")
        tab.shows("#plane-name", "Volume 2, plane 2 of 2")
        page.keyboard.press("Escape")
        tab.says("Dark")
        assert console.twin.laser.fraction == 0


def mean_colour(address, hide):
    query = f"{urlsplit(address).query}&hide={hide}"
    jpeg = wait_for(lambda: ask(address, "/steady.jpg", query=query)[1])
    return np.asarray(Image.open(io.BytesIO(jpeg))).mean(axis=(0, 1))
