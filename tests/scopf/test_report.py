import re
from pathlib import Path


def test_the_page_has_every_part_and_needs_nothing_else(scopf):
    line = "solve triangle.m --outages branches --rating 2 --report page.html"
    assert scopf(line).code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    for part in ("Cost of security", "Binding limits", "Dispatch against", "Nodal prices"):
        assert part in page
    # Without branch 3, all 150 MW take branch 2, whose rating is then 160 MW.
    assert re.search(r"branch 3 \(bus 2 to 3\).*branch 2 .*150\.0<td>160\.0<td>93\.8%", page)
    assert not re.search(r'<script|src=|url\(|href="[^#]', page)


def test_ids_stay_text_and_an_infeasible_instance_is_explained(scopf, model):
    Path("loads.csv").write_text("id,2,3,4\n<b>a</b>,210,210,280\nb,900,900,900\n")
    assert scopf(f"dispatch {model} --loads loads.csv --report page.html").code == 3
    page = Path("page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;a" in page
    assert "<b>" not in page
    assert "the units can give only" in page


def test_overloads_are_listed(scopf):
    scopf("solve triangle.m --outages none --scale 1.8 --overload-penalty 1500 --report page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "Not secure" in page
    assert "overloaded by 33.33 MW" in page
