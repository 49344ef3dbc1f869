"""A real server and a real Chromium, for browser tests, benchmarks and screenshots."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
DESKTOP = {"width": 1366, "height": 768}
TABLET = {"width": 820, "height": 1180}
PATIENCE = int(
    os.environ.get("BROWSER_PATIENCE", 60)
)  # seconds; only a failing test waits this long
# The shell has the same engine without the browser's own windows, so it starts and runs faster.
_CHROMIUMS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "chrome")
# Windows does not put its browsers on the PATH.
_WINDOWS_BROWSERS = [
    str(Path(os.environ[folder], program))
    for program in ("Google/Chrome/Application/chrome.exe", "Microsoft/Edge/Application/msedge.exe")
    for folder in ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
    if folder in os.environ
]
# The next test needs the same bytecode, and a large young generation spares the garbage collector.
SHORT_VISITS = "--js-flags=--no-flush-bytecode --min-semi-space-size=64"

_POINT = """([plot, x, y, axes]) => {
    const graph = document.querySelector(`${plot} .js-plotly-plot`);
    const layout = graph?._fullLayout;
    if (!layout?._plots?.[axes]) return null;
    const {xaxis, yaxis} = layout._plots[axes];
    graph.querySelector(`.nsewdrag[data-subplot=${axes}]`)?.scrollIntoView({block: "nearest"});
    const box = graph.getBoundingClientRect();
    if (["width", "height"].some((side) => Math.abs(layout[side] - box[side]) > 1)) return null;
    return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
}"""


def chromium_path():
    names = (os.environ.get("CHROMIUM"), *_CHROMIUMS, *_WINDOWS_BROWSERS)
    return next((path for name in names if name and (path := shutil.which(name))), None)


@contextmanager
def chromium(*arguments):
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = launch(playwright.chromium, *arguments, webgl=True)
        try:
            yield browser
        finally:
            browser.close()


def launch(browser_type, *extra, webgl):
    # Without a graphics card, WebGL needs the software renderer.
    arguments = ["--enable-unsafe-swiftshader" if webgl else "--disable-3d-apis"]
    arguments += ["--disable-gpu-compositing", "--disable-gpu-rasterization"]
    return browser_type.launch(executable_path=chromium_path(), args=[*arguments, *extra])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serve(folder, port=None, command=None, **environment):
    """Run `python app.py`, or `command`, with its data and log in `folder`; yields its URL."""
    folder, port = Path(folder), port or free_port()
    folder.mkdir(parents=True, exist_ok=True)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("INFLUENCE_")}
    own = {"INFLUENCE_DATA_DIR": str(folder / "data"), "INFLUENCE_CACHE_DIR": str(folder / "cache")}
    command = command or [sys.executable, str(ROOT / "app.py")]
    own["INFLUENCE_PORT"] = str(port)
    with (folder / "server.log").open("a") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=inherited | own | environment, stdout=log, stderr=log
        )
    try:
        wait_for_port(process, port, folder / "server.log")
        yield f"http://127.0.0.1:{port}"
    finally:
        stop(process)


def wait_for_port(process, port, log):
    deadline = time.monotonic() + PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.02)
    raise RuntimeError(f"The server did not start:\n{log.read_text()}")


def stop(process):
    if process.poll() is not None:
        return
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    process.terminate()
    for survivor in psutil.wait_procs(family, timeout=3)[1]:
        survivor.kill()
    process.wait()


@contextmanager
def stalled_workers():
    """Pauses the job processes of the servers that this test process started."""
    family = psutil.Process().children(recursive=True)
    workers = [
        p for p in family if p.name().startswith("python") and "--process-name" in p.cmdline()
    ]
    for worker in workers:
        worker.suspend()
    try:
        yield
    finally:
        for worker in workers:
            with suppress(psutil.NoSuchProcess):  # its job was cancelled
                worker.resume()


@contextmanager
def watched_page(browser, url, viewport=DESKTOP, also=(), **options):
    """A page in a fresh profile. Console errors and outside requests gather in `page.faults`."""
    context = browser.new_context(base_url=url, viewport=viewport, **options)
    context.set_default_timeout(PATIENCE * 1000)
    page = context.new_page()
    page.faults = faults = []
    hosts = [urlsplit(own).netloc for own in (url, *also)]

    def note_request(request):
        target = urlsplit(request.url)
        if target.scheme not in ("data", "blob") and target.netloc not in hosts:
            faults.append(f"external request: {request.url}")

    context.on("request", note_request)
    page.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    page.on("console", lambda m: faults.append(f"console: {m.text}") if m.type == "error" else None)
    try:
        yield page
    finally:
        context.close()


def attempts(page, failure):
    """Paces a loop that leaves once it succeeds; when patience runs out, fails with `failure()`."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        yield
        page.wait_for_timeout(50)
    raise AssertionError(failure())


def point_position(page, plot, x, y, axes="xy"):
    """Where data coordinates lie on the screen. `plot` is a CSS selector of a dcc.Graph.

    A plot follows its box's size after a pause, and its points move then, so this waits for it.
    """
    for _ in attempts(page, lambda: f"{plot} has no axes {axes}, or does not fill its box"):
        if position := page.evaluate(_POINT, [plot, x, y, axes]):
            break
    return position


def click_point(page, plot, x, y, axes="xy"):
    """Plotly takes a click only on a point that it has seen hovered, and a redraw ends a hover."""
    for _ in attempts(page, lambda: f"{plot} shows no point at ({x}, {y})"):
        left, top = position = point_position(page, plot, x, y, axes)
        page.mouse.move(left + 1, top)
        page.mouse.move(left, top)
        page.wait_for_timeout(100)  # Plotly throttles hovering
        hovered = page.locator(f"{plot} .hovertext").count()
        if hovered and point_position(page, plot, x, y, axes) == position:
            page.mouse.click(left, top)
            return


def screenshot(page, path, viewport=None, full_page=False):
    if viewport:
        page.set_viewport_size(viewport)
    page.wait_for_timeout(700)  # plots follow a change of size after a pause
    page.screenshot(path=path, full_page=full_page, animations="disabled")


def accessibility_faults(page):
    """What axe-core rates serious or critical, as readable lines."""
    from axe_playwright_python.sync_playwright import Axe

    return [
        f"{fault['id']}: {node['html'][:200]} {node.get('failureSummary', '')}"
        for fault in Axe().run(page).response["violations"]
        if fault["impact"] in ("serious", "critical")
        for node in fault["nodes"]
    ]
