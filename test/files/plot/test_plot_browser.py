"""The web page, in a real browser that has no network."""

import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from made_plans import straight_plan, tour, trio, under, with_mixtures
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from mfc_planner.files.paths.check import check_file, read_rules
from mfc_planner.files.paths.load import load_paths
from mfc_planner.files.plot.sampled import sampled
from mfc_planner.files.plot.write import plot

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(
    not (BROWSER and DRIVER), reason="needs Chromium and its driver (chromium, chromium-driver)"
)
EYE = "return world._fullLayout.scene._scene.getCamera().eye"


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    for flag in (
        "--headless=new",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--enable-unsafe-swiftshader",
        "--window-size=1000,700",
    ):
        options.add_argument(flag)
    if os.geteuid() == 0:  # Chromium will not start as root with its sandbox.
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        yield browser


def wait(browser, condition):
    WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script(f"return {condition}"))


def visit(browser, plan, path):
    plot(plan, path)
    browser.get(path.as_uri())
    wait(browser, "clock.textContent == 't = 0.00 s'")


def view(browser):
    picture = browser.find_element("id", "world").screenshot_as_png
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)


def assert_quiet(browser):
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_the_view_orbits_and_the_slider_flies_the_swarm(browser, tmp_path):
    visit(browser, trio(), tmp_path / "a.html")
    first, eye = view(browser), browser.execute_script(EYE)
    assert (np.ptp(first, axis=-1) > 80).sum() > 200, "the coloured paths are not drawn"

    world = browser.find_element("id", "world")
    drag = webdriver.ActionChains(browser, 20).click_and_hold(world)
    drag.move_by_offset(40, 0).move_by_offset(40, 10).release().perform()
    wait(browser, f"!dragging && Math.abs(world.layout.scene.camera.eye.x - {eye['x']}) > 0.2")
    turned, eye = view(browser), browser.execute_script(EYE)
    assert (turned != first).any(axis=-1).mean() > 0.02

    browser.find_element("id", "time").send_keys(Keys.END)
    wait(browser, "clock.textContent == 't = 4.00 s'")
    assert browser.execute_script("return world.data[0].x") == pytest.approx([4, 4, 4])
    assert browser.execute_script("return world.data[0].y") == pytest.approx([0, 1, 3])
    assert (view(browser) != turned).any(axis=-1).sum() > 100
    assert browser.execute_script(EYE) == pytest.approx(eye, abs=0.05)
    assert_quiet(browser)


def test_a_tour_names_its_part_moves_its_obstacle_and_takes_no_name_for_markup(browser, tmp_path):
    crate = {"type": "box", "size": [1, 1, 1], "track": [[0, 0, -1, 1], [22.4, 4, -1, 1]]}
    plan = with_mixtures(tour(obstacles=[crate]))
    group = replace(plan.scenario.groups[0], labels=("Drone 1", "<b>", "</script>"))
    visit(browser, under(plan, groups=(group,)), tmp_path / "a.html")
    browser.execute_script("slider.value = 375; show()")
    wait(browser, "part.textContent == 'formation 1'")
    assert browser.execute_script("return Math.min(...world.data[1].x)") == pytest.approx(1)
    assert browser.execute_script("return world.data[2].x") == [], "a hold has no mixture"
    browser.execute_script("slider.value = 750; show()")
    wait(browser, "part.textContent == 'leg 3'")
    uavs, atoms = (sorted(browser.execute_script(f"return world.data[{n}].y")) for n in (0, 2))
    assert atoms == pytest.approx(uavs, abs=0.01)
    names = browser.execute_script("return world.data[0].text")
    assert names == ["Drone 1", "&lt;b&gt;", "&lt;/script&gt;"]
    assert_quiet(browser)


def test_one_uav_in_2d_plays_to_its_goal(browser, tmp_path):
    visit(browser, straight_plan([[0, 0]], [2, 1]), tmp_path / "a.html")
    browser.execute_script("slider.value = 900")
    browser.find_element("id", "play").click()
    wait(browser, "clock.textContent == 't = 4.00 s' && play.textContent == 'Play'")
    assert browser.execute_script("return world.data[0].x") == pytest.approx([2])
    assert_quiet(browser)


def test_the_lights_of_another_tool_s_show_follow_the_slider(browser, tmp_path):
    (tmp_path / "a.csv").write_text("0,0,0,1,255,0,0\n2000,4,1,2,0,0,255")
    visit(
        browser,
        sampled(check_file(load_paths(tmp_path, True), read_rules(None))),
        tmp_path / "a.html",
    )
    wait(browser, "world.data[0].marker.color[0] === 'rgb(255,0,0)'")
    browser.find_element("id", "time").send_keys(Keys.END)
    wait(browser, "world.data[0].marker.color[0] === 'rgb(0,0,255)'")
    assert browser.execute_script("return world.data[2].marker.color") == "#38bdf8"
    assert not browser.get_log("browser")
