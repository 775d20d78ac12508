"""`offramp demo --console`, used through its link."""

import re
import signal
import subprocess
import sys

from tests.live import eventually
from tests.worker.web.console.fixtures import client


def test_one_command_opens_a_console_in_which_each_job_can_be_done():
    command = [sys.executable, "-m", "offramp.cli", "demo", "--console", "--items", "400"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            link = next(m for line in process.stdout if (m := re.search(r"(http:.*)/sign.*", line)))
            with client(link[1]) as http:
                assert "waits for a decision" in http.get(link[0], follow_redirects=True).text

                def send(page, **more):
                    """The page's last form."""
                    form = http.get(page).text.rpartition('<form method="post"')[2]
                    fields = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form))
                    answer = http.post("/act", data=fields | more, follow_redirects=True)
                    assert 'class="told wide good"' in answer.text, answer.text[-3000:]

                send("/spend", action="survey")
                eventually(lambda: "Who loses views at 1 %" in http.get("/spend").text)
                send("/decide", action="approve-all")
                send("/review", verdict="harmful", reason="a hoax")
                send("/confirm?action=rollback", reason="enough")
                assert re.search("enough.*a hoax", http.get("/audit").text, re.S)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
