import io

import sweep
from support.logistic import axes, logistic
from sweep.running import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, quiet_seconds, **options):
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    sweep.run(logistic(), axes(), **options)
    return stream.getvalue()


def test_long_work_shows_a_bar_in_a_terminal(monkeypatch, tmp_path):
    assert "35 of 35 trajectories" in shown(monkeypatch, Terminal(), 0)
    assert "35 of 35 trajectories" in shown(monkeypatch, Terminal(), 0, store=tmp_path / "s")


def test_short_piped_or_silenced_work_shows_nothing(monkeypatch):
    assert not shown(monkeypatch, Terminal(), 1e6)
    assert not shown(monkeypatch, io.StringIO(), 0)
    assert not shown(monkeypatch, Terminal(), 0, progress=False)


def test_progress_can_be_asked_for_in_a_log(monkeypatch):
    text = shown(monkeypatch, io.StringIO(), 1e6, progress=True)
    assert text.endswith("35 of 35 trajectories (100%)\n")
    assert "\x1b" not in text
