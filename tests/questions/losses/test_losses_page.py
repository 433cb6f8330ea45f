"""The HTML report, as text and in a real browser."""

import dataclasses
import html
import json
import os
import re
import shutil
import subprocess

import pytest
from markets import reference, uneven
from report_cases import AWKWARD, RUN_CHARTS, awkward_market, market

import fastclear as fc
from fastclear.cli import main

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKETS = {
    "three": lambda: market(["Ash", "Box", "Cherry"]),
    "many": lambda: market([f"Member Bank Number {n} of Somewhere, N.A." for n in range(200)]),
    "awkward": awkward_market,
}
# Reports what a reader would see go wrong. It is added to a copy of the page.
PROBE = """<script>
document.querySelectorAll("details").forEach(fold => fold.open = true);
const faults = [], page = document.documentElement;
if (page.scrollWidth > page.clientWidth) faults.push("the page scrolls sideways");
for (const box of document.querySelectorAll(".scroll"))
  if (box.scrollWidth > box.clientWidth + 1) faults.push("too wide: " + box.innerText.slice(0, 40));
for (const chart of document.querySelectorAll("svg")) {
  const frame = chart.getBoundingClientRect();
  const labels = [...chart.querySelectorAll("text")].map(t => [t, t.getBoundingClientRect()]);
  labels.forEach(([label, a], n) => {
    if (a.left < frame.left - 2 || a.right > frame.right + 2 || a.bottom > frame.bottom + 2)
      faults.push("cut off: " + label.textContent);
    if (Math.min(a.height, a.width * 3) < 9) faults.push("too small: " + label.textContent);
    for (const [other, b] of labels.slice(0, n))
      if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
          && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 4)
        faults.push("overlap: " + label.textContent + " and " + other.textContent);
  });
}
const seen = {faults, title: document.title, text: document.body.innerText,
  charts: document.querySelectorAll("figure svg").length, scripts: document.scripts.length - 1};
document.body.textContent = JSON.stringify(seen);
</script>"""


def page_of(result, folder):
    return result.report(folder / "report.html").read_text(encoding="utf-8")


def section(page, heading):
    return page.split(f"<h2>{heading}</h2>")[1].split("</section>")[0]


def browse(file, *flags):
    command = [
        *(CHROMIUM, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        *(f"--user-data-dir={file.parent / 'profile'}", "--window-size=900,1200"),
        *(*flags, file.as_uri()),
    ]
    return subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_the_page_is_legible_in_a_browser(name, tmp_path):
    scenario = MARKETS[name]()
    page = page_of(fc.simulate(scenario, paths=10_000), tmp_path)
    # Without the page's own policy, so that only escaping stands between a name and a script.
    probed = re.sub(r"<meta http-equiv[^>]*>", "", page).replace("</body>", f"{PROBE}</body>")
    (tmp_path / "probed.html").write_text(probed, encoding="utf-8")
    dumped = browse(tmp_path / "probed.html", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r"<body[^>]*>(.*)</body>", dumped, re.S)[1]))
    assert seen["faults"] == []
    assert (seen["scripts"], seen["title"]) == (0, "Who bears the counterparty risk?")
    assert seen["charts"] == len(set(RUN_CHARTS) - {"network"})
    assert all(member in seen["text"] for member in scenario.market.member_names)


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
@pytest.mark.slow
def test_the_page_prints_on_a_few_sheets(tmp_path):
    file = fc.simulate(MARKETS["many"](), paths=2_000).report(tmp_path / "report.html")
    browse(file, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    sheets = re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())
    assert 4 <= len(sheets) <= 12


def test_the_page_stands_alone_and_runs_in_order(tmp_path):
    result = fc.simulate(awkward_market(), paths=5_000, seed=987654, out=tmp_path / "run")
    page = page_of(result, tmp_path)
    assert not re.search(r"<script|<link|<img|@import|https?:|url\((?!#)|href=\"(?!#)", page)
    assert str(tmp_path) not in page
    assert html.escape(AWKWARD[0]) in page
    ids = re.findall(r' id="([^"]*)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([^")]*)', page)) <= set(ids)
    order = ["Who gains and who loses", "Large losses", "Default waterfalls", "Margin and cost"]
    order += ["The worst path"]
    assert [name for name in re.findall("<h2>(.*?)</h2>", page) if name in order] == order
    assert "987654" in section(page, "Method and assumptions")


def test_the_page_tells_the_worst_path_if_it_can_be_replayed(tmp_path):
    result = fc.simulate(MARKETS["three"](), paths=2_000)
    assert html.escape(fc.explain(result).brief[-1]) in page_of(result, tmp_path / "now")
    older = dataclasses.replace(result, details=result.details | {"random_stream": -1})
    page = page_of(older, tmp_path / "older")
    assert "cannot replay" in page
    assert "left unpaid" in page


def test_twenty_layers_of_the_users_own_are_shown_in_order_under_their_names(tmp_path):
    layers = [fc.Layer(name=f"Tranche_{20 - n} (es)", ccp_capital=n + 1) for n in range(19)]
    layers.append(fc.Layer(name="last call", fund_multiple=2, gains_share=0.25))
    house = fc.CCP(name="CCP", classes=["rates"], waterfall=fc.Waterfall(size=7, layers=layers))
    scenario = MARKETS["three"]().replace(arrangements={"own": fc.Arrangement(ccps=[house])})
    page = page_of(fc.simulate(scenario, paths=2_000), tmp_path)
    for heading in ("Default waterfalls", "Method and assumptions"):
        body = section(page, heading)
        shown = re.findall(r"<td>(Tranche[^<]*|last call)</td>", body)
        assert shown == [layer.name for layer in layers]
    assert "last call 0 2 25% yes" in " ".join(re.sub("<[^>]*>", " ", body).split())


def _alone(scenario):
    return scenario.replace(arrangements={"cleared": scenario.arrangements["cleared"]})


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: fc.simulate(reference(3, pd=0.0), paths=100), "No member lost anything"),
        (lambda: fc.simulate(reference(3, pd=1.0), paths=5_000), "is uncovered"),
        (lambda: fc.simulate(_alone(reference(3)), paths=9_000), "Expected loss by member"),
        (lambda: fc.exact(uneven(1, links=True, contagion=fc.Contagion())), "no exact form"),
    ],
)
def test_extreme_results_make_a_page(make, expected, tmp_path):
    page = page_of(make(), tmp_path)
    assert expected in page
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_the_commands_write_a_stored_run(tmp_path, capsys):
    result = fc.simulate(MARKETS["three"](), paths=2_000, out=tmp_path / "run")
    for arguments, status in [
        (["report", "run"], 0),
        (["export", "run", "--format", "parquet"], 0),
        (["export", "run", "--format", "xls"], 2),
        (["report", "nowhere"], 2),
    ]:
        with pytest.raises(SystemExit) as stop:
            main([arguments[0], str(tmp_path / arguments[1]), *arguments[2:]])
        assert stop.value.code == status
    page, *tables = capsys.readouterr().out.splitlines()
    assert page == str(tmp_path / "run" / "report.html")
    names = [*result.tables, "notes", "details"]
    assert tables == [str(tmp_path / "run" / "tables" / f"{n}.parquet") for n in names]
    assert (tmp_path / "run" / "report.html").read_text("utf-8") == page_of(result, tmp_path)
    assert not (tmp_path / "nowhere").exists()
