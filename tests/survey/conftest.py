import pytest


@pytest.fixture
def no_plots(monkeypatch):
    """Plots take a second a survey, and have tests of their own."""
    for name in ("error_plots", "stage_plots"):
        monkeypatch.setattr(f"cslc_s1.survey.report.{name}", lambda results: [])
