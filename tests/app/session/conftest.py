import pytest

from app.small import skip_session_reports


@pytest.fixture
def no_report(monkeypatch):
    """Saves the time of drawing one."""
    skip_session_reports(monkeypatch)
