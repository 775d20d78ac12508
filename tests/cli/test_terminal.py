import io
import threading

from offramp.cli.output import terminal

HOSTILE = "a\x1b[2J\x07\x9b\r\x0b\u2028b"


def test_control_characters_reach_no_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    terminal.say(HOSTILE)
    terminal.note(HOSTILE)
    terminal.print_table(HOSTILE, [HOSTILE], [[HOSTILE]])
    terminal.print_json({HOSTILE: HOSTILE})
    terminal.confirm(HOSTILE, yes=False)
    out, err = capsys.readouterr()
    assert (out + err).replace("\n", "").isprintable()
    assert err.count("\n") == 1  # Nor does one start a line of its own.


def test_slow_work_is_reported_off_a_terminal(monkeypatch):
    lines, heard = [], threading.Event()
    monkeypatch.setattr(terminal, "QUIET_SECONDS", 0)
    monkeypatch.setattr(terminal, "PAUSE_SECONDS", 0)
    monkeypatch.setattr(terminal.log, "hasHandlers", lambda: False)

    def note(line, _):
        if "25 %" in line:
            lines.append(line)
            heard.set()

    monkeypatch.setattr(terminal, "note", note)
    with terminal.progress("Planning", 4) as advance:
        advance(1, "1 rewiring")
        assert heard.wait(60)
    assert lines[0].startswith("Planning 1 rewiring") and lines[0].endswith(" s so far")
