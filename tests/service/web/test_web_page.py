"""The page in headless Chromium."""

import json
import math
import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from support.process_logs import under_pi_control
from support.serving import chromium, chromium_path

import loopwright

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
LAG = "#plant=exp(-s)/(s%2B1)"
CURVE = "**/page/curve"  # twenty designs, so only the test that looks at the curve has it computed
PATIENCE = 90_000  # ms, for kernels that are compiled on a loaded machine


@pytest.fixture(scope="module")
def browser():
    if not (chromium_path() and find_spec("playwright")):
        give_up = pytest.fail if os.environ.get("LOOPWRIGHT_REQUIRE_BROWSER") == "1" else pytest.skip
        give_up("these tests need chromium on PATH, and the playwright package")
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, service):
    """A page on which no script fails, and which asks no other site for anything."""
    context = browser.new_context(base_url=service.address, viewport={"width": 1400, "height": 900})
    context.set_default_timeout(PATIENCE)
    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: line.type == "error" and "status of" not in line.text and faults.append(line.text))
    page.on("request", lambda request: service.address in request.url or faults.append(request.url))
    page.route(CURVE, lambda route: route.fulfill(json={"points": [], "rules": []}))
    yield page
    context.close()
    assert faults == []


def settled(page):
    page.wait_for_selector("#results[aria-busy=false]")


def visit(page, state=""):
    page.goto(f"/{state}")
    settled(page)


def enter(page, **fields):
    for name, text in fields.items():
        page.fill(f"[name={name}]", text)
    settled(page)


def settings(page):
    return [float(re.match(r"[\d.]+", text)[0]) for text in page.locator(".settings dd").all_inner_texts()]


def row(page, name, showing):
    found = page.locator("#comparison tbody tr", has_text=name).filter(has_text=showing)
    found.wait_for()
    return dict(
        zip(
            (title.split("\n")[0] for title in page.locator("#comparison thead th").all_inner_texts()),
            found.locator("th, td").all_inner_texts(),
            strict=False,
        )
    )


def downloaded(page, label):
    with page.expect_download() as event:
        page.get_by_role("button", name=label).click()
    return Path(event.value.path()).read_text()


def test_it_opens_solved_and_a_typed_plant_gets_the_published_optimum(page):
    visit(page)
    assert page.locator("#plots .plot > svg").count() == 6
    page.select_option("[name=objective]", "load")
    page.click("text=More limits and settings")
    enter(page, plant="e^(-s)/(s+1)", ms="1.3", filter="0.001")
    kp, ki, kd = 0.5227, 0.5327, 0.2172  # Grimholt and Skogestad (2018)
    assert settings(page) == pytest.approx([kp, kp / ki, kd / kp], rel=0.01)
    assert page.locator("#typeset mfrac > msup").text_content() == "e−s"


def test_the_plots_follow_the_slider_by_mouse_and_by_keyboard(page):
    page.unroute(CURVE)
    visit(page, LAG)
    page.wait_for_selector("#tradeoff text:text-is('AMIGO')")

    def drawn():
        lines = [page.locator(f"#{name} .line").first.get_attribute("d") for name in names]
        return [*lines, page.locator("#nyquist .zone").first.get_attribute("r")]

    def point():
        return [float(page.locator("#tradeoff .dot.optimum").get_attribute(name)) for name in ("cx", "cy")]

    names = ("setpoint", "load", "control", "sensitivity", "nyquist")
    before, start, gain, box = drawn(), point(), settings(page)[0], page.locator("#slider").bounding_box()
    page.mouse.move(box["x"] + 0.27 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + box["height"] / 2, steps=8)
    page.wait_for_selector("#results[data-ms^='2.0'][aria-busy=false]")  # before the button is let go
    page.mouse.up()
    assert all(old != new for old, new in zip(before, drawn(), strict=True))
    assert point()[0] > start[0] and point()[1] > start[1]  # right, and down the screen to a lower cost
    assert settings(page)[0] > gain
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    page.wait_for_selector("text=Optimal PID for Ms ≤ 1.11")


def test_a_late_answer_never_replaces_a_newer_one(page):
    # The answer for Ms 1.2 is held back, and is deaf to being cancelled, as one already on its way would be.
    page.add_init_script("""
        const original = fetch;
        window.fetch = async (route, options) => {
          if (!options?.body?.includes('"ms":"1.20"')) return original(route, options);
          const text = await (await original(route, { ...options, signal: null })).text();
          await new Promise((resolve) => (window.release = resolve));
          return { ok: true, text: async () => text };
        };""")
    visit(page, LAG)
    page.locator("#slider").fill("1.2")
    page.wait_for_selector(".stale")
    assert page.get_by_role("button", name="Download design").is_disabled()
    page.locator("#slider").fill("2")
    page.wait_for_selector("#results[data-ms='2.00']")
    while not page.evaluate("Boolean(window.release)"):
        page.wait_for_timeout(20)
    page.evaluate("() => { release(); return new Promise((resolve) => setTimeout(resolve, 50)); }")
    assert "Ms ≤ 2.00" in page.inner_text("#verdict h2")


def test_an_error_stands_beside_its_field_and_takes_the_design_away(page):
    visit(page, LAG)
    enter(page, plant="1/2s")
    assert "could mean" in page.inner_text("label:has([name=plant][aria-invalid]) + .problem")
    assert settings(page) == []
    assert page.get_by_role("button", name="Download design").is_disabled()
    enter(page, plant="exp(-s)/(s+1)", mks="1,5")
    described = page.get_attribute("[name=mks]", "aria-describedby")
    assert page.inner_text(f"#{described}").startswith("“Noise gain limit” must be a number")
    enter(page, mks="")
    assert page.locator(".problem, [aria-invalid]").count() == 0
    assert len(settings(page)) == 3


def test_the_answer_no_says_what_to_do(page):
    visit(page, "#plant=1/(s%2B1)&controller=pi&objective=load")
    assert "unbounded" in page.inner_text("#verdict h2")
    assert page.is_hidden("#plots") and page.is_hidden("#downloads")
    enter(page, plant="exp(-0.2s)/(s-1)")
    assert "infeasible" in page.inner_text("#verdict h2")
    page.get_by_role("button", name="Use Ms").click()
    page.wait_for_selector("text=verified stable")


def test_a_log_is_fitted_and_markup_in_its_names_stays_text(page):
    markup = "<img src=x onerror=alert(1)>"
    rows = (EXAMPLES / "step-test.csv").read_text().splitlines()[2:]
    content = "\n".join([f"Time (s),<b>valve</b> (%),{markup} (<i>K</i>)", *rows]).encode()
    visit(page, "#source=log&controller=pi&objective=load")
    page.set_input_files("#log-file", {"name": "<u>log.csv", "mimeType": "text/csv", "buffer": content})
    page.wait_for_selector("text=verified stable")
    assert markup in page.inner_text("#fit figcaption")
    assert "%/(<i>K</i>)" in page.inner_text("#verdict")
    assert page.locator("#form :is(img, b, u, i:not(.key))").count() == 0
    assert float(page.locator("#typeset mn").first.text_content()) == pytest.approx(1.8, rel=0.01)
    report = downloaded(page, "Report")
    assert "&lt;i&gt;K" in report and "<i>K" not in report
    shown = settings(page)
    page.wait_for_url(re.compile("model="))
    page.reload()
    settled(page)
    assert settings(page) == shown


def test_a_logs_columns_are_drawn_and_picked_and_its_part_is_dragged_over(page):
    def tag(name, value):
        rows = (f"2025-03-14 10:{t // 60:02}:{t % 60:02},{value(t):.4f}\n" for t in range(0, 401, 2))
        return {"name": f"{name}.csv", "mimeType": "text/csv", "buffer": f"Time,Value\n{''.join(rows)}".encode()}

    def level(t):  # a gain of 2 for the first step, and of 3 for the second
        return sum(rise * -math.expm1(-max(t - at - 4, 0) / 10) for at, rise in ((40, 20), (240, 30)))

    def gain(value):
        page.wait_for_function(f"() => Math.abs(document.querySelector('#typeset mn')?.textContent - {value}) < 0.01")

    visit(page, "#source=log&controller=pi&objective=load")
    files = [tag("level", level), tag("air", math.sin), tag("valve", lambda t: 10 * (t >= 40) + 10 * (t >= 240))]
    page.set_input_files("#log-file", files)
    page.get_by_role("button", name="Input: valve").click()
    page.wait_for_selector(".trace[data-role=input]")
    assert page.locator(".trace strong").all_inner_texts() == ["level", "air", "valve"]
    page.get_by_role("button", name="Output: level").click()
    page.wait_for_selector(".trace[data-role=output]")
    for start, end, wanted in ((0.5, 1.01, 3), (0.5, -0.1, 2)):
        box = page.locator(".strip").first.bounding_box()
        page.mouse.move(box["x"] + start * box["width"], box["y"] + 9)
        page.mouse.down()
        page.mouse.move(box["x"] + end * box["width"], box["y"] + 9)
        page.mouse.up()
        gain(wanted)
    assert page.input_value("[data-log=start]") == ""
    assert float(page.input_value("[data-log=stop]")) == pytest.approx(200, abs=1)
    page.click("#whole-log")
    page.wait_for_selector("#whole-log:disabled")
    assert page.input_value("[data-log=stop]") == ""


def test_a_tank_is_entered_by_its_dimensions_or_dropped(page):
    visit(page, "#source=tank&controller=pi&objective=load&valve-max_flow=&sensor-span=")
    page.select_option("[name=tank-shape]", "upright-cylinder")
    enter(page, **{"tank-radius": "1 m", "tank-outlet_diameter": "0.1", "level": "0.4"})
    lag = 2 * 0.4 * (1 / 0.05) ** 2 / (2 * 9.80665 * 0.4) ** 0.5  # 2·A·h/q, with Torricelli's q
    page.wait_for_selector(f"#typeset mn:text-is('{lag:.4g}')")
    enter(page, **{"tank-height": "5 kg"})
    assert page.get_attribute("[name=tank-height]", "aria-invalid") == "true"
    drop = """(text) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], "sphere.toml"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, (EXAMPLES / "spherical-tank.toml").read_text())
    page.wait_for_selector("#typeset mn:text-is('4.64')")


def test_todays_settings_and_pins_stand_beside_the_optimum_and_the_address_restores_them(page):
    visit(page, LAG + "&ms=1.3")
    page.get_by_role("button", name="Pin to compare").click()
    enter(page, ms="1.8", **{"today-kc": "0.5", "today-ti": "1"})
    today = row(page, "Today", "1.59")  # SIMC, in Grimholt and Skogestad (2018)
    assert (today["Ms"], today["Tracking IAE"]) == ("1.59", "2.17")
    assert row(page, "A: PID", "%")["Ms"] == "1.30"
    assert page.locator("#setpoint .line").count() == 3
    page.wait_for_url(re.compile("today-ti=1"))
    table, address = page.inner_text("#comparison"), page.url
    page.goto("about:blank")
    page.goto(address)
    row(page, "Today", "1.59")
    assert page.inner_text("#comparison") == table
    page.get_by_role("button", name="Remove A").click()
    enter(page, **{"today-kc": "5"})
    row(page, "Today", "unstable")
    assert page.locator("#setpoint .line").count() == 1


def test_a_faceplate_and_a_block_go_by_the_spans(page):
    visit(
        page, "#plant=-0.02*exp(-3s)/(12s%2B1)&time_unit=s&input-unit=%25&output-unit=bar&controller=pi&objective=load"
    )
    assert "%/bar" in page.inner_text(".settings") and "%/%" not in page.inner_text("#verdict")
    page.select_option("[name=block]", "rockwell-pide")
    assert "span" in page.inner_text("#signals .problem")
    enter(page, **{"output-low": "0", "output-high": "2.5", "today-kc": "1.5 %/%", "today-ti": "0.5 min"})
    today = row(page, "Today", "direct acting")
    assert (today["Kc"], today["Ti"]) == ("60.00", "30.00") and "plant needs" in page.inner_text("#today-reading")
    gain = float(page.inner_text("#sheet tr:has-text('PGain') td").removesuffix("%/%"))
    assert 40 * gain == pytest.approx(float(row(page, "Optimum", "%")["Kc"]), rel=1e-3)
    assert re.search(rf"PGain +{gain} %/%", downloaded(page, "Settings sheet"))
    enter(page, **{"today-ti": "3 kg"})
    page.wait_for_selector("[name=today-ti][aria-invalid]")


def test_a_log_in_automatic_brings_todays_settings_and_its_spread(page):
    visit(page, "#source=log&controller=pi&objective=load")
    log = {"name": "auto.csv", "mimeType": "text/csv", "buffer": under_pi_control(kc=0.8, ti=25).encode()}
    page.set_input_files("#log-file", log)
    today = row(page, "Today, in the log", "%")
    assert (float(today["Kc"]), float(today["Ti"])) == pytest.approx((0.8, 25), rel=0.05)
    assert "cannot rule out" in page.inner_text("#legend") and page.locator("#load .line.faint").count() > 5
    assert "closed-loop" in page.inner_text("#verdict p.notice")
    assert page.inner_text("#verdict").startswith("Trust: good.") and page.locator(".badge.care").count() == 0


def test_a_damaged_address_still_opens(page):
    visit(
        page,
        LAG + '&controller=nope&source=nope&pins=[null,{"slot":0,"name":"A","controller":{"expression":"("}}]&model={',
    )
    assert len(settings(page)) == 3
    row(page, "A", "Cannot use")


def test_downloads_are_the_design_on_show(page, tmp_path):
    visit(page, LAG + "&ms=1.4")
    file = tmp_path / "design.json"
    file.write_text(downloaded(page, "Download design"))
    assert json.loads(file.read_text()) == loopwright.tune("exp(-s)/(s+1)", ms=1.4).to_dict()
    assert downloaded(page, "Settings sheet") == loopwright.export(file).files["loop.txt"]
    page.get_by_role("button", name="C code").click()
    assert "Sample time" in page.inner_text("#download-notes .problem")
    enter(page, sample_time="0.02")
    assert "loop_step" in downloaded(page, "C code")


def test_it_asks_for_a_token_and_recovers_from_overload(page):
    refusals = [429]

    def guard(route):
        is_known = route.request.headers.get("authorization") == "Bearer secret"
        if status := (refusals.pop() if refusals else None) if is_known else 401:
            return route.fulfill(status=status, json={"message": "Not now."})
        return route.continue_()

    page.route("**/page/design", guard)
    page.goto("/" + LAG)
    page.get_by_label("Token", exact=True).fill("secret")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Try again").click()
    page.wait_for_selector("text=verified stable")


def test_on_a_phone_nothing_overflows_and_the_keyboard_reaches_every_control(page):
    page.set_viewport_size({"width": 340, "height": 700})
    visit(page, LAG + "&today-kc=0.5")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    tops = [page.locator(part).bounding_box()["y"] for part in (".settings", "#process-title", "#plots")]
    assert tops == sorted(tops) and tops[0] < 300
    controls = page.locator("#form :is(input:not([type=radio]), select, button):visible")
    assert controls.evaluate_all("(all) => all.every((c) => c.labels.length || c.ariaLabel || c.textContent)")
    page.evaluate("addEventListener('focusin', (event) => (event.target.dataset.reached = ''))")
    for _ in range(controls.count() + 10):
        page.keyboard.press("Tab")
    assert controls.evaluate_all("(all) => all.filter((c) => !('reached' in c.dataset)).map((c) => c.outerHTML)") == []


def test_a_surge_tank_with_its_valve_on_the_outlet(page):
    visit(page, "#plant=0.002/s")
    assert not page.is_visible("[name=surge]")
    page.select_option("[name=objective]", "averaging")
    enter(page, surge="10", swing="25")
    page.wait_for_selector("#verdict h2:has-text('Smoothest PI for a swing of 25')")
    assert settings(page)[0] == pytest.approx(0.787 * 10 / 25, rel=0.01)
    page.click("label:has([name=source][value=tank])")
    page.select_option("[name=valve-place]", "pump")
    enter(page, surge="100 L/h", swing="20%")
    page.wait_for_selector("#verdict :text('direct acting')")


def test_a_refused_log_offers_the_plain_fit_which_needs_care(page):
    visit(page, LAG)
    assert page.get_attribute("#verdict .badge", "class") == "badge"
    page.set_input_files("#log-file", Path(__file__).parents[2] / "faults/26f0420/unrelated-cycle.csv")
    page.wait_for_selector("#verdict .badge.bad")
    assert settings(page) == [] and "--" not in page.inner_text("#verdict")
    page.get_by_role("button", name="Use the plain fit anyway").click()
    page.wait_for_selector("#verdict .badge.care")
    assert all(page.inner_text(place).startswith("Trust: care. ") for place in ("#verdict", "#log-trust"))
    page.wait_for_url(re.compile("plain=true"))
    page.reload()
    page.wait_for_selector("#verdict .badge.care")
