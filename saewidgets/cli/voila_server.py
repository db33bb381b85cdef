"""Voila with the guards that it lacks. `serve.py` runs this file as a program of its own."""

# ruff: noqa: E402
import ipaddress
import json
import os
import re
import sys
from pathlib import Path
from typing import Any

# jsonschema imports this if it can, to check IRIs. It builds grammars for seconds, which is most
# of Voila's start, and the server has no IRI to check.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]

from jupyter_server.base.handlers import JupyterHandler
from jupyter_server.utils import url_path_join
from tornado import web
from traitlets.config import Config, JSONFileConfigLoader
from voila.app import Voila
from voila.static_file_handler import AllowListFileHandler

_LOOPBACK_NAMES = (r"(.+\.)?localhost", r"127(\.\d{1,3}){3}", r"\[::1\]")


class _ForeignHost(web.RequestHandler):
    """A web page can point its own name at 127.0.0.1, and would then count as this server's."""

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish(
            "This server answers to localhost only. Behind a proxy, start it with "
            "--allow-host NAME.\n"
        )


class _GuardedFiles(JupyterHandler, AllowListFileHandler):
    """The files beside a notebook, which Voila hands to anyone."""

    @web.authenticated
    def get(self, path: str, include_body: bool = True) -> Any:
        return AllowListFileHandler.get(self, path, include_body)


class Server(Voila):
    """`defaults` yield to the user's options, which traitlets would refuse as given twice."""

    cli_config: Config

    def __init__(self, defaults: dict[str, Any], hosts: list[str]) -> None:
        super().__init__()
        self._defaults, self._hosts = defaults, hosts

    def parse_command_line(self, argv: Any = None) -> None:
        super().parse_command_line(argv)
        merged = Config(self._defaults)
        merged.merge(self.cli_config)
        self.cli_config = merged
        self.update_config(merged)

    def load_config_file(self, filename: str, path: Any = None) -> None:
        """Of the current folder only voila.json is read: a voila.py there is not run."""
        super().load_config_file(filename, [each for each in path if each != os.getcwd()])
        if Path("voila.json").is_file():
            self.update_config(JSONFileConfigLoader("voila.json", ".").load_config())
            self.update_config(self.cli_config)

    def init_handlers(self) -> list[Any]:
        if self._hosts or _is_loopback(self.ip):
            names = "|".join([*_LOOPBACK_NAMES, *(re.escape(host.lower()) for host in self._hosts)])
            self.app.add_handlers(f"(?!({names})$).*", [(".*", _ForeignHost)])
        logins = {route for route, *_ in self.identity_provider.get_handlers()}
        return [
            (
                url_path_join(self.server_url, route) if route in logins else route,
                _GuardedFiles if handler is AllowListFileHandler else handler,
                *options,
            )
            for route, handler, *options in super().init_handlers()
        ]


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"


if __name__ == "__main__":
    server = Server(**json.loads(os.environ.pop("SAEWIDGETS_SERVER")))
    # Voila runs a notebook whether or not Jupyter has signed it, so this would only alarm.
    server.log.addFilter(lambda record: "is not trusted" not in str(record.msg))
    server.initialize()
    server.start()
