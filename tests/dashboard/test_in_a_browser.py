"""An operator's shift, in Chromium."""

import csv
import re
import signal
from itertools import combinations
from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.services.sites import Sites
from vetowatch_store.sql.alarms import AlarmFilter, list_alarms
from vetowatch_store.sql.silences import active_silences

HOSTILE = '../<img src=x onerror="throw 1"> ?&#%20 [a]*'
MARKUP = '<a href="//x">%{y}</a>'


def plot(page, kind, expression):
    return page.evaluate(
        f"() => {{ const plot = document.querySelector('#plot-{kind} .js-plotly-plot'); return {expression} }}"
    )


def wait_for_plot(page, kind, condition):
    """Polled from here, since the page's policy rightly forbids the eval that wait_for_function needs."""
    expect(page.locator(f"#plot-{kind} .scatterlayer .trace").first).to_be_attached()
    for _ in range(300):
        if plot(page, kind, condition):
            return
        page.wait_for_timeout(100)
    raise AssertionError(f"never true: {condition}")


def refreshes(page, count=3):
    for _ in range(count):
        with page.expect_response(lambda response: "banner" in (response.request.post_data or "")):
            pass


def test_from_an_empty_install_to_finding_a_series(site, page):
    site.serve()
    page.goto(site.url)
    expect(page.get_by_text("No series yet")).to_be_visible()
    expect(page.locator("pre").last).to_contain_text("-t observations")

    for i in range(30):
        site.observe(f"plant-{i % 2}/pump-{i:02}", 110 + i)
    site.observe("new", 20)
    site.break_level("plant-1/broken")
    names = page.locator("#fleet-rows td.name")
    expect(page.locator("#count-all")).to_have_text("32")
    expect(page.locator("#count-training")).to_have_text("1")
    expect(page.locator("#count-alarmed")).to_have_text("1")
    expect(page.locator("#fleet-rows tr").first).to_contain_text(
        re.compile(r"plant-1/broken.*ongoing.*level fell by \d.* JST: .* → -[56]")
    )
    closeness = [int(text[:-1]) for text in page.locator(".meter").all_inner_texts()]
    assert closeness == sorted(closeness, reverse=True)
    assert closeness[0] > closeness[-1]

    page.get_by_role("button", name="Next").click()
    expect(page.locator("#fleet-range")).to_have_text("26–32 of 32")
    page.locator("#sort-observations").click()
    expect(names.nth(1)).to_have_text("plant-1/pump-29")
    page.locator("#sort-observations").click()
    expect(names.first).to_have_text("new")
    page.locator("#show-training").click()
    expect(names).to_have_text(["new"])
    page.locator("#show-all").click()
    page.get_by_label("Search").press_sequentially("PLANT-0/*-2?", delay=120)
    expect(page.locator("#count-all")).to_have_text("5")
    expect(names).to_have_text([f"plant-0/pump-2{i}" for i in (0, 2, 4, 6, 8)])
    expect(page.get_by_label("Search")).to_have_value("PLANT-0/*-2?")

    names.first.get_by_role("link").focus()
    refreshes(page)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text("plant-0/pump-20")
    expect(page.locator("#series-state")).to_contain_text(re.compile(r"would catch a step of [\d.]+ within 100 rows"))
    page.go_back()
    expect(names).to_have_count(5)
    page.goto(page.url)
    expect(names).to_have_text([f"plant-0/pump-2{i}" for i in (0, 2, 4, 6, 8)])
    page.get_by_role("link", name="Fleet").click()
    expect(page.locator("#count-all")).to_have_text("32")


def test_a_series_page_keeps_what_the_user_did_while_data_arrives(site, page):
    site.observe("a", 180)
    site.serve()
    page.goto(f"{site.url}/series?name=a")
    wait_for_plot(page, "cusum", "plot.data[0].y.length === 81")
    assert plot(page, "observed", "plot.data[0].x[0]") == "2023-11-15T07:13:20.000"  # in Tokyo, as the browser is

    page.get_by_label("Index").check()
    wait_for_plot(page, "cusum", "plot.data[0].x[0] === 99")
    page.locator("#plot-cusum .legend .traces", has_text="η = 0.45").locator(".legendtoggle").click()
    shown = "plot._fullData.find(trace => trace.name === 'η = 0.45').visible === true"
    wait_for_plot(page, "cusum", shown)
    page.locator("#plot-cusum").scroll_into_view_if_needed()
    box = page.locator("#plot-cusum .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.6, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.9, box["y"] + 60, steps=5)
    page.mouse.up()
    wait_for_plot(page, "voters", "plot._fullLayout.xaxis.range[0] > 90")
    zoom = plot(page, "cusum", "plot._fullLayout.xaxis.range")
    page.get_by_label("Note").fill("half a thou")
    page.evaluate("getSelection().selectAllChildren(document.querySelector('#series-side dl')); scrollTo(0, 150)")
    selected = page.evaluate("getSelection().toString()")

    site.observe("a", 10)
    expect(page.locator("#series-state")).to_contain_text("190 observations")
    refreshes(page)
    assert plot(page, "cusum", "plot._fullLayout.xaxis.range") == zoom
    assert plot(page, "cusum", shown)
    assert page.evaluate("[scrollY, getSelection().toString()]") == [150, selected]
    assert "load" in selected
    expect(page.get_by_label("Note")).to_have_value("half a thou")

    with page.context.new_page() as shared:
        shared.goto(page.url)
        wait_for_plot(shared, "observed", f"plot._fullLayout.xaxis.range[0] === {zoom[0]}")

    page.locator("#plot-cusum").scroll_into_view_if_needed()
    page.mouse.dblclick(box["x"] + 200, page.locator("#plot-cusum .nsewdrag").bounding_box()["y"] + 60)
    wait_for_plot(page, "observed", "plot._fullLayout.xaxis.range[1] === 189")
    site.observe("a", 60)
    wait_for_plot(page, "cusum", "plot._fullLayout.xaxis.range[1] === 249")
    page.locator("#series-epoch").click()
    page.get_by_role("option", name="Epoch 0").click()
    wait_for_plot(page, "cusum", "plot._fullLayout.xaxis.range[1] === 199")


def test_acting_on_a_series_whose_names_are_hostile(site, page):
    site.observe(HOSTILE, 150, regressor=MARKUP)
    site.observe(HOSTILE, 30, slope=5, regressor=MARKUP)
    site.serve()
    page.goto(site.url)
    page.locator("#fleet-rows").get_by_role("link", name=HOSTILE).click()
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
    expect(page.locator(".headline")).to_contain_text(f"Slope on {MARKUP} rose by")
    expect(page.locator("#plot-observed .annotation")).to_have_text(["onset", "alarm"])
    page.locator("#plot-voters .scatterlayer .trace").last.locator(".point").hover(force=True)
    expect(page.locator("#plot-voters .hoverlayer")).to_contain_text(MARKUP)
    assert page.locator(".hoverlayer a, main img").count() == 0

    page.get_by_label("Note").fill("<b>seen</b>")
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".events")).to_contain_text(re.compile(r"anonymous at 127.0.0.1, .*: <b>seen</b>"))
    page.get_by_label("Silence for").fill("soon")
    page.get_by_role("button", name="Silence").click()
    expect(page.locator("#series-outcome")).to_contain_text("'soon' is not a time")
    page.get_by_label("Silence for, or until (Asia/Tokyo)").fill("2999-01-01 09:30")
    page.keyboard.press("Enter")
    expect(page.locator("#series-outcome")).to_contain_text("Silenced until 2999-01-01 09:30:00 JST")
    expect(page.locator("#series-state")).to_contain_text("silenced until")
    assert active_silences(site.database)[0].until.timestamp() % 86_400 == 1_800
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Reset baseline").click()
    expect(page.locator(".events")).to_contain_text("Baseline reset")
    expect(page.locator("#series-state")).to_contain_text("0 of 100 rows")

    site.observe(HOSTILE, 110, regressor=MARKUP)
    site.observe(HOSTILE, 10, level=9, regressor=MARKUP)
    expect(page.locator(".events li")).to_contain_text(["silenced", "Baseline reset", "acknowledged"])
    page.get_by_role("link", name="Silences").click()
    page.get_by_role("button", name="End the silence").click()
    expect(page.get_by_text("No silence is in force.")).to_be_visible()
    page.get_by_label("Pattern").fill("<IMG")
    expect(page.locator("#silence-matches")).to_have_text(f"Matches 1 series: {HOSTILE}.")
    page.get_by_label("Pattern").fill("plant-7/*")
    page.get_by_role("button", name="Silence", exact=True).click()
    expect(page.locator("#silence-rows")).to_contain_text("plant-7/*")
    assert [silence.pattern for silence in active_silences(site.database)] == ["plant-7/*"]


def test_alarm_history_export_and_rejects(site, page):
    for name in ("=1+1", "a", "b", "c"):
        site.break_level(name)
    site.observe("a", 2_000, level=-6)  # its history has moved past the alarm
    site.send([("b", None), ("c", b'{"y": "<i>oops"}')])
    site.serve()
    page.goto(f"{site.url}/alarms")
    rows = page.locator("#alarms-rows td.name")
    expect(rows).to_have_text(["c", "b", "a", "=1+1"])

    page.get_by_label("Note").fill("@cmd")
    page.get_by_role("button", name="Acknowledge the alarm of =1+1").click()
    page.get_by_label("Unacknowledged").check()
    expect(rows).to_have_text(["c", "b", "a"])
    page.get_by_label("Acknowledged", exact=True).check()
    expect(rows).to_have_text(["=1+1"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    [exported] = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert (exported["series"], exported["note"], float(exported["shift"]) < -4) == ("'=1+1", "'@cmd", True)

    for name in "ab":
        page.goto(f"{site.url}/alarms?{urlencode({'search': name})}")
        expect(rows).to_have_text([name])
        page.locator("td.sentence a").click()
        wait_for_plot(page, "observed", "plot.data[0].y.length > 150 && plot.data[2].x.length === 1")
    expect(page.locator("#series-state")).to_have_text("This series has been retired.")

    page.goto(f"{site.url}/alarms?status=open")
    expect(rows).to_have_count(3)
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Acknowledge all matching").click()
    expect(page.get_by_text("No alarm matches.")).to_be_visible()
    page.get_by_role("link", name="Rejects").click()
    expect(page.locator("#reject-rows")).to_contain_text(re.compile(r'not_a_number.*\{"y": "<i>oops"\}'))
    page.goto(f"{site.url}/series?name=nobody")
    expect(page.get_by_text("There is no series 'nobody'")).to_be_visible()


def test_an_old_alarms_page_acknowledges_that_alarm_and_a_phone_sees_the_button_at_once(site, page):
    site.break_level("a")
    site.observe("a", 60)
    site.observe("a", 20, level=9)
    newer, older = list_alarms(site.database, AlarmFilter(), 5)
    site.serve()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{site.url}/series?name=a&alarm={older.message.id}")
    expect(page.locator(".headline")).to_contain_text("recovered")
    expect(page.get_by_role("button", name="Acknowledge")).to_be_in_viewport()
    page.get_by_label("Note").press("Enter")
    expect(page.locator("#series-outcome")).to_contain_text("Acknowledged 1.")
    assert [own.message for own in list_alarms(site.database, AlarmFilter(status="open"), 5)] == [newer.message]


def test_a_dead_pipeline_never_looks_calm(site, page, own_postgres):
    site.observe("a", 120)
    site.serve()
    page.goto(site.url)
    expect(page.locator("#freshness")).to_contain_text("Live")

    site.worker_is_alive = False
    expect(page.locator("#banner")).to_contain_text(re.compile(r"No worker is running.*newest data is \d+ s old"))
    own_postgres.close()
    try:
        expect(page.locator("#banner")).to_contain_text(re.compile(r"database cannot be read.*at least \d+ s old"))
        expect(page.locator("#fleet-rows td.name")).to_have_text(["a"])
    finally:
        own_postgres.start()
    site.worker_is_alive = True
    expect(page.locator("#banner")).to_be_hidden()

    asked = []
    site.server.process.send_signal(signal.SIGSTOP)
    page.on("request", lambda request: asked.append(request))
    expect(page.locator("#offline")).to_contain_text("server does not answer")
    assert len(asked) <= 4  # one refresh, and no pile of them
    site.server.process.send_signal(signal.SIGCONT)
    expect(page.locator("#offline")).to_be_hidden()


def test_every_view_fits_a_phone_in_both_themes_and_read_only_offers_no_action(site, page):
    site.break_level("a-very-long-name-" * 8)
    site.send([("b", b"x" * 500)])
    site.serve("--read-only")
    page.set_viewport_size({"width": 390, "height": 800})
    views = {
        "/": "#fleet-rows a",
        "/episode?id=2": "#plot-voters .trace",
        "/alarms": "#alarms-rows a",
        "/rejects": "#reject-rows code",
        "/silences": "td.nothing",
        "/marks": "td.nothing",
        f"/series?name={'a-very-long-name-' * 8}": "#plot-voters .trace",
    }
    for path, content in views.items():
        page.goto(site.url + path)
        expect(page.locator(content).first).to_be_attached()
        assert page.evaluate("document.documentElement.scrollWidth") == 390, path
        assert page.get_by_role("button", name=re.compile("Acknowledge|Reset b|Silence|Retire|Mark")).count() == 0

    expect(page.locator("body")).to_have_css("background-color", "rgb(244, 245, 247)")
    page.keyboard.press("Tab")
    expect(page.get_by_role("link", name="Skip to content")).to_be_focused()
    page.get_by_role("button", name="Switch between light and dark").press("Enter")
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 25)")


def test_an_answer_that_breaks_off_is_no_answer_and_the_page_recovers(site, page):
    page.add_init_script(
        """const send = fetch;
        window.fetch = async (...request) => {
          const response = await send(...request);
          const broken = new ReadableStream({ pull: (body) => body.error(Error("cut")) });
          return window.isCut ? new Response(broken) : response;
        };"""
    )
    site.observe("a", 120)
    site.serve()
    page.goto(site.url)
    expect(page.locator("#fleet-rows td.name")).to_have_text(["a"])
    page.evaluate("window.isCut = true")
    expect(page.locator("#offline")).to_contain_text("server does not answer")
    page.evaluate("window.isCut = false")
    site.observe("b", 120)
    expect(page.locator("#fleet-rows td.name")).to_have_count(2)
    expect(page.locator("#offline")).to_be_hidden()


def test_the_fleet_and_an_episode_tell_one_story_of_what_needs_attention(site, page):
    sites = Sites(pumps=4)
    site.send([*sites.records(140), *sites.records(40, ("site-1/",))])
    site.let_die("site-3/")
    site.serve()
    page.goto(site.url)
    counts = page.locator("#vitals dd").first, page.locator("#count-open")
    expect(page.locator("#episode-rows button")).to_have_text(["Acknowledge 4"] * 2)
    for search, count in (("", "8"), ("site-3", "4"), ("site-0", "0")):
        page.get_by_label("Search").fill(search)
        for shown in counts:
            expect(shown).to_have_text(count)

    page.goto(f"{site.url}/?search=site-1")
    page.locator("#episode-rows").get_by_role("link").click()
    page.get_by_label("Silence for").fill("1h30m")
    page.get_by_role("button", name="Silence 4 series").dblclick()
    expect(page.locator("#episode-facts")).to_contain_text("4 silenced")
    expect(page.locator("#episode-outcome")).to_contain_text("✓ Silenced site-1/* until")
    expect(page.locator("#episode-facts")).not_to_contain_text("acknowledged")
    assert len(active_silences(site.database)) == 1
    page.get_by_role("link", name="Silences").click()
    page.get_by_role("button", name="End the silence").click()
    expect(page.get_by_text("No silence is in force.")).to_be_visible()
    refreshes(page)
    expect(page.locator("#silence-outcome")).to_have_text("✓ The silence has ended.")
    page.get_by_label("Pattern").fill(page.get_by_label("Pattern").get_attribute("placeholder").split()[-1])
    expect(page.locator("#silence-matches")).to_contain_text("Matches 4 series")
    page.get_by_label("Pattern").fill("plant-7/*")
    page.get_by_label("For, or until").fill("22:45")
    page.keyboard.press("Enter")
    expect(page.locator("#silence-outcome")).to_contain_text(re.compile("▲ .* matches no series.* 22:45:00 JST"))

    page.goto(f"{site.url}/?search=site-3")
    page.locator("#episode-rows").get_by_role("link").click()
    page.get_by_label("Note").fill("rollout")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Retire 4 stale series").click()
    expect(page.locator("#episode-facts")).to_contain_text(re.compile("4 acknowledged.*4 retired"))
    expect(page.locator("#episode-record li").first).to_contain_text(re.compile("anonymous at .*: rollout"))
    page.get_by_role("link", name="Fleet").click()
    expect(page.locator("#count-all")).to_have_text("16")
    expect(counts[0]).to_have_text("4")


def test_lists_keep_their_place_their_order_and_the_way_back(site, page):
    for name, level in (("a", 30), ("b", 12), ("c", 20)):
        site.observe(name, 150, level=10)
        site.observe(name, 10, level=10 + level)
    site.send([("a", b"?"), *[("noisy", b"?")] * 200])
    site.serve()
    page.goto(f"{site.url}/?episodepage=6")
    expect(page.locator("#episodes-range")).to_have_text(re.compile(r"1–(\d) of \1"))

    page.get_by_role("link", name="Alarms").click()
    rows = page.locator("#alarms-rows td.name")
    page.get_by_label("Size").check()
    expect(rows).to_have_text(["a", "c", "b"])
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert [row["series"] for row in csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())] == [
        *"acb"
    ]
    page.get_by_label("Search").press_sequentially("[bc]", delay=100)
    expect(rows).to_have_text(["c", "b"])
    page.get_by_role("link", name="Skip to content").press("Enter")
    expect(page.locator("#page")).to_be_focused()
    for names in ("acb", "cba"):
        page.go_back()
        expect(rows).to_have_text([*names])
    page.go_back()
    expect(page.get_by_role("heading", level=1)).to_have_text("Fleet")

    page.get_by_role("link", name="Rejects").click()
    expect(page.locator("#reject-rows td.count")).to_have_text(["× 200", "× 1"])
    page.get_by_label("Search").fill("A")
    expect(page.locator("#reject-rows td.name")).to_have_text(["a"])
    page.locator("#reject-rows").get_by_role("link").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("a")


def test_on_a_phone_a_swipe_scrolls_and_no_text_of_a_plot_prints_through_another(site, browser):
    site.break_level("a")
    site.observe("a", 40, level=-6)
    site.observe("a", 10, level=-30)
    site.serve()
    with browser.new_context(viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True) as context:
        page = context.new_page()
        page.goto(f"{site.url}/series?name=a")
        expect(page.locator(".events li")).to_have_count(2)
        wait_for_plot(page, "cusum", "plot.data.length > 3")
        voter = re.search("“.*”", page.locator(".headline").inner_text())[0]
        expect(page.locator("#plot-voters .legendtext").first).to_contain_text(f"{voter} fired")
        expect(page.locator(".modebar:visible")).to_have_count(0)
        boxes = page.locator(".plot :is(.legendtext, .xtick text, .annotation-text)").evaluate_all(
            "texts => texts.map(text => text.getBoundingClientRect().toJSON())"
        )
        for one, other in combinations(boxes, 2):
            apart = [
                one[end] <= other[start] or other[end] <= one[start]
                for start, end in (("left", "right"), ("top", "bottom"))
            ]
            assert any(apart), (one, other)

        page.locator("#plot-voters").scroll_into_view_if_needed()
        box, before = page.locator("#plot-voters .nsewdrag").bounding_box(), page.evaluate("scrollY")
        finger, start = context.new_cdp_session(page), box["y"] + box["height"] - 10
        for step in range(12):
            kind = "touchMove" if step else "touchStart"
            finger.send(
                "Input.dispatchTouchEvent",
                {"type": kind, "touchPoints": [{"x": 150 + 4 * step, "y": start - 12 * step}]},
            )
        finger.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        refreshes(page, 1)
        assert (page.evaluate("scrollY") > before + 50, "zoom" in page.url) == (True, False)
