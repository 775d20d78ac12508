import sys
import threading

import psutil
import pytest

from stack import server, waiting
from stack.errors import StackError, StackTimeout
from stack.tools import run
from tests.live import eventually


@pytest.fixture
def never():
    """A call that blocks until the test is over."""
    over = threading.Event()
    yield over.wait
    over.set()


@pytest.mark.parametrize("wait", [waiting.within, waiting.until])
def test_a_call_that_blocks_is_announced_and_given_up(wait, never, capsys):
    with pytest.raises(StackTimeout, match=r"0\.1 s of waiting for the kettle"):
        wait(0.1, "the kettle", never)
    assert capsys.readouterr().err == "Waiting for the kettle (at most 0.1 s)\n"


def test_results_and_errors_reach_the_caller():
    assert waiting.within(60, "a sum", lambda: 1 + 2) == 3
    with pytest.raises(ZeroDivisionError):
        waiting.until(60, "a quotient", lambda: 1 / 0)


def test_a_folder_is_locked_for_as_long_as_the_block_runs(tmp_path):
    second = waiting.locked_folder(0.1, tmp_path)
    with waiting.locked_folder(60, tmp_path), pytest.raises(StackTimeout, match="another"), second:
        pass
    with waiting.locked_folder(60, tmp_path):
        pass


def test_a_program_that_hangs_is_killed(tmp_path):
    with pytest.raises(StackTimeout, match="sleep to finish"):
        run(["sleep", "4321"], tmp_path, seconds=0.1)
    eventually(lambda: "sleep" not in [child.name() for child in psutil.Process().children()])


def test_a_server_that_listens_and_never_answers_is_killed(tmp_path, monkeypatch, never):
    asked = threading.Event()

    class Silent(server.Server):
        name, listeners = "Silent", ("only",)
        _launch_container = None

        def _java_command(self):
            code = (
                "import socket, time; print('listening', flush=True); "
                f"s = socket.create_server(('127.0.0.1', {self.spec.ports['only']})); "
                "time.sleep(300)"
            )
            return [sys.executable, "-Sc", code]

        def _ready(self):
            asked.set()
            return never()

    def until_asked(seconds, what, condition):
        """Let the deadline pass as soon as the request blocks, however busy the machine is."""
        threading.Thread(target=waiting.until, args=(seconds, what, condition)).start()
        assert asked.wait(seconds)
        waiting.until(0.1, what, condition)

    monkeypatch.setenv("STACK_RUNTIME", "java")
    monkeypatch.setattr(server, "until", until_asked)
    with pytest.raises(StackError, match=r"(?s)Silent in .* was not ready.*listening"):
        Silent.create(tmp_path, "1", detached=True, heap=None)
    assert not Silent(tmp_path).running
