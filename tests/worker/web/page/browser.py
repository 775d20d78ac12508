"""Headless Chromium, driven by its own command line."""

import html
import json
import re
import subprocess

from stack.tools import find_chromium

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--allow-file-access-from-files",
    # The sandbox cannot start as root, in most containers, or from unpacked packages. The browser
    # opens only the tests' own pages.
    "--no-sandbox",
)
_DARK = "--blink-settings=preferredColorScheme=0"

# The page allows no script of its own, so a parent measures it, in a frame of each width.
_MEASURE = """<script>onload = () => {
  const found = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    const box = element => element.getBoundingClientRect();
    found[frame.name] = {
      text: Object.fromEntries(all("[id]").map(element => [element.id, element.innerText])),
      header: page.querySelector("header").innerText,
      tags: [...new Set(all("*").map(element => element.localName))],
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      astray: all("section svg :is(text, circle, use, path):not(defs *)").filter(element => {
        const inner = box(element), outer = box(element.closest("section"));
        const outside = inner.left < outer.left || inner.right > outer.right
          || inner.top < outer.top || inner.bottom > outer.bottom;
        return outside && inner.width + inner.height > 0;
      }).map(element => element.outerHTML),
      colliding: all(".chart text:not(.budget-name *)").filter((one, n, labels) => labels.some(
        (other, m) => m < n && box(one).left < box(other).right && box(other).left < box(one).right
          && box(one).top < box(other).bottom && box(other).top < box(one).bottom
      )).map(element => element.textContent),
      area_beside_curve: all(".area").map(area => {
        const [one, other] = [area, area.closest(".chart").querySelector(".curve")]
          .map(group => box(group.querySelector("path")));
        return Math.max(...["left", "right", "top"].map(side => Math.abs(one[side] - other[side])));
      }),
      styled: frame.contentWindow.getComputedStyle(page.querySelector("main")).display == "grid",
      label_heights: [...new Set(all(".chart text").map(one => Math.round(box(one).height)))],
      mark_sizes: all(".mark use").map(one => [box(one).width, box(one).height].map(Math.round)),
      curve_colours: all(".curve path").map(one => getComputedStyle(one).stroke),
      tooltips: all(".chart title").map(one => one.textContent),
      inline_styles: all("[style], svg style").length,
      side_by_side: box(all("#worst")[0]).top == box(all("#distribution")[0]).top,
      drawn: Object.fromEntries([".curve", ".mark", ".bar", ".exit", ".budget"].map(
        query => [query, all(query).filter(one => box(one).width + box(one).height > 0).length])),
    };
  }
  document.body.textContent = JSON.stringify(found);
}</script>"""


def document(url, folder, *flags):
    """The page as Chromium holds it once it has loaded."""
    command = [find_chromium(), *_FLAGS, *flags, f"--user-data-dir={folder / 'profile'}"]
    command += ["--dump-dom", url]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def measure(pages, widths, folder, dark=False):
    """What Chromium finds in each page, by "name@width"."""
    frames = []
    for name, markup in pages.items():
        (folder / f"{name}.html").write_text(markup, encoding="utf-8")
        frames += [
            f'<iframe name="{name}@{w}" src="{name}.html" width={w}></iframe>' for w in widths
        ]
    (folder / "frames.html").write_text(_MEASURE + "".join(frames), encoding="utf-8")
    shown = document((folder / "frames.html").as_uri(), folder, *[_DARK] * dark)
    return json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.DOTALL)[1]))
