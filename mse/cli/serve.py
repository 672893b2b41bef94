"""`mse serve`."""

import logging
import sys
import threading
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Any

from mse.cli.console import say, warn
from mse.workbench.meeting import Meeting
from mse.workbench.server import Server, listen


def serve(study: Path, port: int, browser: bool, **overrides: Any) -> None:
    claimed = listen(port)  # before the run, which may be long
    warn(f"Running {study} as it is written. The page opens after that.")
    server = Server(Meeting(study, **overrides), claimed)
    # Ctrl-C cuts requests short, and uvicorn would report each as a fault.
    logging.getLogger("uvicorn.error").addFilter(lambda record: not server.is_stopping)
    say(f"The live page is at {server.address}\nPress Ctrl-C to stop.")
    sys.stdout.flush()  # a script may be waiting for the address
    if browser:
        threading.Thread(target=_open, args=[server.address], daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.run()


def _open(address: str) -> None:
    with suppress(webbrowser.Error):
        webbrowser.open(address)
