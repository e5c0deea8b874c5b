import pytest

from hawkes_estimators._shared_bets import ledger


@pytest.fixture
def every_network_is_large(monkeypatch):
    monkeypatch.setattr(ledger, "LARGE_NETWORK", 1)
