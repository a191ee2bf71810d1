"""Headless Chromium, and a page in it as a reader uses it."""

import json
import shutil

import pytest

from sweep.view.page import write_page

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


class Reader:
    def __init__(self, tab, folder):
        self.tab, self.folder, self.pages = tab, folder, 0

    def open(self, ds, **options):
        self.pages += 1
        self.path = self.folder / f"{self.pages}.html"
        self.omissions = write_page(ds, self.path, **options)
        return self.visit(self.path)

    def visit(self, path):
        self.tab.goto(path.resolve().as_uri())
        return self.settled()

    def settled(self):
        self.tab.evaluate("new Promise(requestAnimationFrame)")
        self.tab.wait_for_selector("body[aria-busy=false]")
        return self

    def _on_canvas(self, across, up):
        box = json.loads(self.tab.get_attribute("#map", "data-box"))
        return box["left"] + across * box["width"], box["top"] + (1 - up) * box["height"]

    def point(self, across, up=0.5):
        """Move the pointer to these shares of the map's width and height."""
        corner, (x, y) = self.tab.locator("#map").bounding_box(), self._on_canvas(across, up)
        self.tab.mouse.move(corner["x"] + x, corner["y"] + y)
        return self.settled()

    def press(self, key):
        self.tab.press("#map", key)
        return self.settled()

    def colour(self, across, up=0.5):
        pixel = self.tab.locator("#map").evaluate(
            "(map, [x, y]) => [...map.getContext('2d').getImageData(x, y, 1, 1).data]",
            self._on_canvas(across, up),
        )
        return "#" + bytes(pixel[:3]).hex()

    def texts(self, selector):
        return self.tab.locator(selector).all_text_contents()

    def text(self, selector):
        (only,) = self.texts(selector)
        return only

    def place(self, part=".here"):
        items = self.texts(f"{part} h2 .item, {part} .labels .item")
        return dict(item.rstrip(",").split(" = ") for item in items)

    def communities(self):
        names = [
            table.locator("tbody th").all_inner_texts() for table in self.tab.locator("table").all()
        ]
        return [dict(zip(*each, strict=True)) for each in zip(names, self.densities(), strict=True)]

    def densities(self, part=".here"):
        """For each state, its table's numbers, row by row."""
        tables = self.tab.locator(f"{part} table").evaluate_all(
            "(all) => all.map((table) => [...table.querySelectorAll('td')].map((x) => x.innerText))"
        )
        return [[float(cell) for cell in table] for table in tables]


@pytest.fixture(scope="module")
def tab():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=QUIET.split())
        yield browser.new_page(viewport={"width": 1200, "height": 600}, offline=True)
        browser.close()


@pytest.fixture
def reader(tab, tmp_path):
    """Fails the test on any error in the page, and on any request but for the page itself."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),
        "console": lambda message: message.type != "error" or faults.append(message.text),
        "request": lambda request: request.url.endswith(".html") or faults.append(request.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    yield Reader(tab, tmp_path)
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not faults
