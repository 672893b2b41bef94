"""`mse serve`."""

import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Any

from mse.cli.console import say, warn
from mse.workbench.meeting import Meeting
from mse.workbench.server import Server


def serve(study: Path, port: int, browser: bool, **overrides: Any) -> None:
    warn(f"Running {study} as it is written. The page opens after that.")
    server = Server(Meeting(study, **overrides), port)
    say(f"The live page is at {server.address}\nPress Ctrl-C to stop.")
    sys.stdout.flush()  # a script may be waiting for the address
    if browser:
        threading.Thread(target=_open, args=[server.address], daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.run()


def _open(address: str) -> None:
    with suppress(webbrowser.Error):
        webbrowser.open(address)
