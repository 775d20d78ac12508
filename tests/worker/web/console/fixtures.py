"""A real OpenID provider, and Chromium with axe-core."""

import re
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import httpx
from playwright.sync_api import sync_playwright

from stack.tools import find_chromium, node_modules, require

SECRET = "a-secret-for-tests-only"
MARKUP = "</title><script>alert(1)</script><img src=x onerror=alert(2)> & '{{ 7 * 7 }}'"
SCREENSHOTS = Path(__file__).parents[4] / "build" / "screenshots"
_FLAGS = (
    *("--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def modules():
    return node_modules("oidc-provider@8.8.1", "axe-core@4.14.1")


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return "{}:{}".format(*free.getsockname())


@contextmanager
def provider(address):
    """Yields the settings of a console at this address."""
    script = Path(__file__).with_name("provider.mjs")
    command = [require("node", "Node.js"), script, modules(), SECRET, f"http://{address}/signed-in"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            issuer = next(line.split()[1] for line in process.stdout if line.startswith("issuer "))
            client = {"oidc_client_id": "offramp", "oidc_client_secret": SECRET}
            yield client | {"oidc_issuer": issuer, "console_url": f"http://{address}"}
        finally:
            process.kill()


def client(url):
    return httpx.Client(base_url=url, trust_env=False, timeout=120)


def sign_in(http, account, start="/"):
    """Follow the redirects through the provider's two forms. Returns the last answer."""
    page = http.get(start, follow_redirects=True)
    for fields in {"prompt": "login", "login": account, "password": "x"}, {"prompt": "consent"}:
        action = re.search(r'<form[^>]* action="([^"]+)"', page.text)[1]
        page = http.post(page.url.join(action), data=fields, follow_redirects=True)
    return page


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=find_chromium(), args=list(_FLAGS))


class Tab:
    """One person's browser. It notes anything that a page tries and may not."""

    def __init__(self, browser, url):
        self.page = browser.new_context(base_url=url).new_page()
        self.page.set_default_timeout(120_000)
        self.faults = []
        self.page.on(
            "dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss())
        )
        self.page.on("pageerror", lambda error: self.faults.append(error))

    def sign_in(self, account):
        self.page.goto("/")
        self.page.fill("[name=login]", account)
        self.page.fill("[name=password]", "x")
        self.press("Sign-in")
        self.press("Continue")
        return self

    def press(self, name, within=None):
        """Press the first button or link with this name, and wait for the next page."""
        scope = within or self.page
        button, link = (
            scope.get_by_role(role, name=name, exact=True) for role in ("button", "link")
        )
        with self.page.expect_navigation():
            button.or_(link).first.click()

    def text(self, selector):
        return self.page.inner_text(selector)

    def inspect(self, name):
        """Save screenshots, and check for faults: wide and light, and then narrow and dark."""
        page = self.page
        page.evaluate((modules() / "axe-core" / "axe.min.js").read_text() + ";0")
        for look, width, scheme in ("phone", 360, "dark"), ("wide", 1240, "light"):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(color_scheme=scheme)
            page.screenshot(
                path=SCREENSHOTS / f"{name}-{look}.png", full_page=True, caret="initial"
            )
            violations = page.evaluate("axe.run({resultTypes: ['violations']})")["violations"]
            assert [(v["id"], v["nodes"][0]["html"]) for v in violations] == [], (name, look)
            overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
            assert page.evaluate(overflow) == 0, (name, look)
        assert page.evaluate("getComputedStyle(document.querySelector('main')).display") == "grid"
        assert page.locator("script").count() == 1 and not self.faults
