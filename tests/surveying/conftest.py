import pytest

from cslc_s1.surveying import report


@pytest.fixture
def no_plots(monkeypatch):
    """Plots take a second a survey, and have tests of their own."""
    for name in ("error_plots", "step_plots", "cross_section_plots"):
        monkeypatch.setattr(report, name, lambda *_: [])
