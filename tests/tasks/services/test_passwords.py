import pytest

from tasks.services.passwords import without_passwords


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("at https://ada:hunter2@host:5000/api: refused", "at https://host:5000/api: refused"),
        ("postgresql://ada:hun@ter/2@host/db", "postgresql://host/db"),
        (
            "mysql://host/db?user=ada&password=hunter2&x=1",
            "mysql://host/db?user=ada&password=***&x=1",
        ),
        ("invalid port: 'hun ter2'", "invalid port: '***'"),
        ("http://127.0.0.1:5000/#/runs", "http://127.0.0.1:5000/#/runs"),
    ],
)
def test_passwords_go_and_the_address_stays(text, shown, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "postgresql://ada:hun%20ter2@host/db")
    assert without_passwords(text) == shown
