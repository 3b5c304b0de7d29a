"""Keep the passwords in servers' addresses out of messages and links."""

import os
import re
from urllib.parse import unquote

_VARIABLES = ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "PREFECT_UI_URL")
_LOGIN = re.compile(r"(?<=://)[^\s:/@]*:(\S*)@")
_IN_QUERY = re.compile(r"(?i)\b((?:password|passwd|pwd|token|secret)(?:=|%3D))[^\s&;'\"]+")


def without_passwords(text: str) -> str:
    """Drop the login from every address in a text."""
    for name in _VARIABLES:
        # A library that cannot parse an address may quote any piece of it.
        if login := _LOGIN.search(os.environ.get(name, "")):
            for password in {login[1], unquote(login[1])} - {""}:
                text = re.sub(rf"(?<=[:'\"]){re.escape(password)}(?=[@'\"])", "***", text)
    return _IN_QUERY.sub(r"\1***", _LOGIN.sub("", text))
