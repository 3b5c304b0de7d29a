import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.scopf.pages import LINE, drawn, opening, table, tiles


def test_the_page_has_every_part_and_needs_nothing_else(scopf):
    line = "solve triangle.m --outages branches --rating 2 --report page.html"
    assert scopf(line).code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    for part in ("Cost of security", "Binding limits", "Dispatch against", "Nodal prices"):
        assert part in page
    # Without branch 3, all 150 MW take branch 2, whose rating is then 160 MW.
    assert re.search(r"branch 3 \(bus 2 to 3\).*branch 2 .*150\.0<td>160\.0<td>93\.8%", page)
    assert not re.search(r'src=|url\(|@import|href="[^#]', page)


def test_ids_stay_text_and_an_infeasible_instance_is_explained(scopf, model):
    Path("loads.csv").write_text("id,2,3,4\n<b>a</b>,210,210,280\nb,900,900,900\n")
    assert scopf(f"dispatch {model} --loads loads.csv --report page.html").code == 3
    page = Path("page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;a" in page
    assert "<b>" not in page
    assert "the units can give only" in page


def test_an_outage_has_the_name_of_its_contingency(scopf):
    Path("lost.con").write_text("CONTINGENCY X\nOPEN LINE FROM BUS 3 TO BUS 2\nEND\nEND")
    scopf("solve triangle.m --outage-file lost.con --rating 2 --report page.html")
    rows = table(Path("page.html").read_text(encoding="utf-8"), "Worst loading for each outage")
    assert "branch 3 (bus 2 to 3) in contingency X" in [row[0] for row in rows]


def test_overloads_are_listed(scopf):
    scopf("solve triangle.m --outages none --scale 1.8 --overload-penalty 1500 --report page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "Not secure" in page
    assert "overloaded by 33.33 MW" in page


def test_a_studys_page_has_its_series_its_tallies_and_its_origin(scopf, farm):
    assert scopf(f"solve {farm} --report page.html").code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    charts = drawn(page)
    assert charts["output"] == {
        "coal": [90, 110, 0],
        "ng": [60, 20, 0],
        "wind": [0, 20, 150],
        "load": [150] * 3,
    }
    assert charts["cost"] == {"generation": [2100, 1500, 0]}
    assert charts["curtailment"] == {"wind": [0, 0, 50]}
    assert charts["prices"] == {
        "mean": [30, 30, 0],
        "lowest": [10, 10, 0],
        "highest": [30, 30, 0],
    }
    # The line binds for two hours, at 30 $/MWh on 80 MW. Bus 1's price is then 20 lower.
    assert table(page, "What each limit causes") == [[LINE, "no outage", "2", "4,800", "30.00"]]
    assert tiles(page)["Congestion rent"] == "4,800 $"
    assert f"What limits this grid most is {LINE}: it binds in 2 h" in opening(page)
    assert '"text">1<td>0.0<td>6.67<td>20.00<td>−13.33<' in page
    for origin in (
        f"scopf solve {farm}",
        "<dt>pmax<dd><div>wind.csv",
        "scopf 0.",
        "1 instances of area.csv",
    ):
        assert origin in page


def test_check_gives_the_page_for_someone_elses_schedule(scopf, farm):
    hours = ("2031-05-04 00:00,150,0,0", "2031-05-04 01:00,110,20,20", "2031-05-04 02:00,150,0,0")
    Path("theirs.csv").write_text("\n".join(["time,Mill,Peaker,Breeze", *hours]))
    assert scopf(f"check {farm} --dispatch theirs.csv --report page.html").code == 3
    page = Path("page.html").read_text(encoding="utf-8")
    assert drawn(page)["breaches"]["overloads"] == [20, 0, 20]
    assert drawn(page)["curtailment"] == {"wind": [0, 0, 200]}
    assert table(page, "Limits that are breached") == [
        ["no outage", LINE, "2", "20.00", "80.0", "125.0%", "–"]
    ]
    assert f"most is {LINE}: it is breached in 2 h" in opening(page)


def test_in_a_browser_tables_sort_and_search_and_charts_zoom(scopf):
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("needs chromium on PATH; .ci/run installs it")
    rows = (f"h{hour},{50 + hour / 10},{50 + hour / 10},0" for hour in range(1000))
    Path("d.csv").write_text("\n".join(["id,bus_3,gen_1,gen_2", *rows]))
    scopf("check triangle.m --outages none --dispatch d.csv --report page.html --workers 1")
    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(Path("page.html").resolve().as_uri())
        listed = page.locator("h2:text-is('Instances') ~ .table").first
        expect(listed.locator(".count")).to_have_text("1,000 rows")
        expect(listed.locator("tbody tr")).to_have_count(100)
        listed.get_by_text("Generation, $/h").click()
        expect(listed.locator("tbody tr").first).to_contain_text("h999insecure149.91,499.00")
        listed.get_by_role("link", name="h999").click()
        expect(page.locator("#instance-1000")).to_be_visible()
        listed.get_by_role("searchbox").fill("insecure")
        expect(listed.locator(".count")).to_have_text("299 of 1,000 rows")

        expect(page.locator("#zoom")).to_contain_text("mean of 6")
        chart = page.locator("[data-chart=cost] .u-over")
        chart.drag_to(chart, source_position={"x": 1, "y": 50}, target_position={"x": 150, "y": 50})
        expect(page.locator("#zoom")).to_be_empty()
        chart.hover(position={"x": 1, "y": 60})
        expect(page.locator("[data-chart=cost] .tip")).to_have_text("h0generation500")
        chart.dblclick()
        expect(page.locator("#zoom")).to_contain_text("mean of 6")
        # The last instance before one with no dispatch is drawn.
        page.evaluate("charts.cost.areas[0].values[9] = null; show(8, 10)")
        painted = "c => c.getContext('2d').getImageData(c.width / 3, c.height / 2.3, 1, 1).data[2]"
        assert page.locator("[data-chart=cost] canvas").evaluate(painted) == 0xC4
    assert errors == []
