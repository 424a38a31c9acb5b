"""The report works in a real browser, on a phone and on a desk, without a network."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import Solve, channel
from playwright.sync_api import Page, sync_playwright

MARKUP = "<img src=x onerror=alert(1)></script></svg>"


@pytest.fixture(params=[360, 1280])
def page(request: pytest.FixtureRequest) -> Iterator[Page]:
    """A page of some width. The test fails if a script fails, a dialog opens or anything is fetched."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": request.param, "height": 800}, offline=True)
        faults: list[object] = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda sent: None if sent.url.endswith("report.html") else faults.append(sent.url))
        yield page
        assert not faults


def open_report(page: Page, results: Path) -> None:
    assert (results / "report.html").stat().st_size < 20e6
    page.goto((results / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator(".plots path.line").first.evaluate("(path) => path.getTotalLength()") > 100


def colours_shown(page: Page) -> int:
    """How many colours the one picture on show has."""
    count: int = page.locator("#viewer img:visible").evaluate(
        """async (image) => {
            await image.decode();
            const [width, height] = [image.naturalWidth, image.naturalHeight];
            const context = new OffscreenCanvas(width, height).getContext("2d");
            context.drawImage(image, 0, 0);
            return new Set(new Uint32Array(context.getImageData(0, 0, width, height).data.buffer)).size;
        }"""
    )
    return count


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_controls_show_every_picture(page: Page, solve: Solve, dimension: int) -> None:
    open_report(page, solve(channel(dimension)))
    assert "Expectations: 1 of 1 met" in page.inner_text("body")
    assert colours_shown(page) > 20
    page.locator("#time").fill("0")
    assert page.inner_text("#clock") == "t = 0"
    # At rest there is one colour, besides the outline and the background.
    assert colours_shown(page) == 3
    page.click("#play")
    page.wait_for_function("document.getElementById('time').value == 2")
    page.click("#play")
    page.locator("#time").fill("3")

    page.check("#streamlines")
    assert len(page.locator("#viewer svg:visible path").get_attribute("d") or "") > 1000
    views = page.locator("#view option").all_text_contents()
    assert len(views) == (1 if dimension == 2 else 4)
    for view in views:
        page.select_option("#view", label=view, force=True)
        for field in page.locator("#field option:enabled").all_text_contents():
            page.select_option("#field", label=field)
            assert colours_shown(page) > 3, (view, field)


@pytest.mark.parametrize("command", [["run"], ["converge"], ["sweep", "--vary", f"title=a,{MARKUP}"]])
def test_names_stay_text(page: Page, solve: Solve, command: list[str]) -> None:
    case = channel(2)
    case["title"] = MARKUP
    case["output"]["probes"][MARKUP] = [0.5, 0.5]
    open_report(page, solve(case, *command))
    assert page.inner_text("h1") == page.title() == MARKUP
    assert f"{MARKUP}.u" in page.inner_text("body")
