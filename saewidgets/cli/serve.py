"""Serve a widget as a dashboard, with Voila."""

import argparse
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path

from saewidgets.cli.compiling import STATUS_FILE
from saewidgets.errors import DataError, require_extra

_KERNEL = "python3"  # What notebooks ask for. Ours comes first in the search path.
_OUR_EXTENSIONS = [
    "anywidget",
    "@jupyter-widgets/jupyterlab-manager",
    "@voila-dashboards/widgets-manager8",
]
_IDLE_SECONDS = 3600  # After this long without a browser, a visitor's kernel ends.
_START_SECONDS = 600  # A first start compiles, and Voila's one minute is short on a slow machine.
_ANNOUNCE = "from saewidgets.cli.compiling import announce_compiling\nannounce_compiling()\n"
# -P keeps the current folder's files from standing in for Python's modules.
_PYTHON = (sys.executable, "-P")


def add_server_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        type=int,
        default=8866,
        help="the port to serve on (default: 8866, or the next free one)",
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    parser.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: this machine only)"
    )
    parser.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="a name that a proxy passes on; on this machine's address, all others are refused",
    )
    parser.add_argument(
        "--theme", choices=("light", "dark"), default="light", help="the page's colours"
    )
    parser.add_argument(
        "voila", nargs="*", metavar="-- VOILA_OPTION", help="further options for Voila, after --"
    )


def split_off_voila_options(arguments: list[str]) -> tuple[list[str], list[str]]:
    """argparse takes what follows -- for one list of positionals only if no option interrupts."""
    if "--" not in arguments or arguments[0] not in ("demo", "app", "serve"):
        return arguments, []
    at = arguments.index("--")
    own, rest = arguments[:at], arguments[at + 1 :]
    names = list(takewhile(lambda argument: not argument.startswith("-"), rest))
    return [*own, *names], rest[len(names) :]


def serve(title: str, code: str, options: argparse.Namespace) -> int:
    """Serve a page whose one cell is `code`."""
    cell: dict[str, object] = {
        "cell_type": "code",
        "id": "page",
        "metadata": {},
        "source": _ANNOUNCE + code,
        "outputs": [],
        "execution_count": None,
    }
    metadata = {
        "title": title,
        "kernelspec": {"name": _KERNEL, "display_name": title, "language": "python"},
    }
    notebook = {"cells": [cell], "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    with _scratch() as folder:
        page = Path(folder, "saewidgets.ipynb")
        page.write_text(json.dumps(notebook), encoding="utf-8")
        return serve_notebook(page, options, is_ours=True)


def serve_notebook(page: Path, options: argparse.Namespace, *, is_ours: bool = False) -> int:
    """Run Voila until it is stopped. Each visitor gets a kernel of this very Python.

    Only our own pages get forked kernels: a notebook may set things up before it imports.
    """
    if find_spec("voila") is None:  # Importing it here could run a voila.py in this folder.
        require_extra("voila", "app")
    if not 0 <= options.port < 2**16:
        raise DataError(f"--port {options.port} is no port. Use a number up to 65535.")
    with _scratch() as folder, ExitStack() as stack:
        data = Path(folder)
        # Visitors share the cores, and BLAS threads that wait for one slow everybody down.
        threads = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
        environment = threads | dict(os.environ) | {STATUS_FILE: str(_install_template(data))}
        kernel = [*_PYTHON, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        if is_ours and sys.platform == "linux" and os.environ.get("SAEWIDGETS_FORK") != "0":
            with suppress(OSError):  # Such as a path that is too long for a socket.
                stack.enter_context(_warm_process(data / "warm", environment))
                stand_in = str(Path(__file__).with_name("kernel_stand_in.py"))
                kernel = [*_PYTHON, "-S", stand_in, str(data / "warm"), *kernel]
        _install_kernel(data, kernel)
        program = Path(__file__).with_name("voila_server.py")
        settings = {"defaults": _voila_defaults(options, is_ours), "hosts": options.allow_host}
        search = os.pathsep.join(filter(None, [str(data), os.environ.get("JUPYTER_PATH")]))
        own = {"JUPYTER_PATH": search, "SAEWIDGETS_SERVER": json.dumps(settings)}
        return _run([*_PYTHON, str(program), str(page), *options.voila], environment | own)


@contextmanager
def _warm_process(address: Path, environment: dict[str, str]) -> Iterator[None]:
    """It warms up while Voila starts. Kernels that ask before it is ready wait their turn."""
    # Arrow's allocator would keep a thread. Collecting during the imports only costs time.
    environment = {"JE_ARROW_MALLOC_CONF": "background_thread:false"} | environment
    code = "import gc; gc.disable(); from saewidgets.cli.warm_process import main; main()"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(address))  # In a folder that only this user can enter.
        listener.listen()
        process = subprocess.Popen(
            [*_PYTHON, "-c", code, str(listener.fileno())],
            env=environment,
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            process_group=0,
        )
    with process:
        try:
            yield
        finally:
            process.kill()


def _voila_defaults(options: argparse.Namespace, is_ours: bool) -> dict[str, dict[str, object]]:
    # Other users of a machine can listen to a kernel's ports, but not to sockets in our folder.
    # The path of a socket has room for about a hundred bytes.
    has_sockets = sys.platform == "linux" and len(os.fsencode(tempfile.gettempdir())) < 30
    return {
        "KernelManager": {"transport": "ipc" if has_sockets else "tcp"},
        "Voila": {"port": options.port, "ip": options.host, "open_browser": not options.no_browser},
        "VoilaConfiguration": {
            "theme": options.theme,
            "template": "saewidgets",
            # A kernel stands ready, so that a visitor does not wait for the imports.
            "preheat_kernel": True,
            "default_pool_size": 1,
            # Our own pages need no other JupyterLab extension, and each costs time.
            "extension_allowlist": _OUR_EXTENSIONS if is_ours else [],
            # Notebook 7 installs this one for JupyterLab, and it fails in Voila.
            "extension_denylist": [] if is_ours else ["@jupyter-notebook/lab-extension"],
        },
        "VoilaExecutor": {"startup_timeout": _START_SECONDS},
        "MappingKernelManager": {"cull_idle_timeout": _IDLE_SECONDS},
    }


def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="saewidgets-", ignore_cleanup_errors=True)


def _install_template(data: Path) -> Path:
    """Returns the file whose text a loading page shows."""
    template = data / "voila" / "templates" / "saewidgets"
    (template / "static").mkdir(parents=True)
    for file in Path(__file__).with_name("template").iterdir():
        shutil.copyfile(file, template / file.name)
    (status := template / "static" / "status.txt").touch()
    return status


def _install_kernel(data: Path, command: list[str]) -> None:
    kernel = data / "kernels" / _KERNEL
    kernel.mkdir(parents=True)
    specification = {"argv": command, "display_name": "saewidgets", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(specification), encoding="utf-8")


def _run(command: list[str], environment: dict[str, str]) -> int:
    with subprocess.Popen(command, env=environment) as server:
        asked_to_stop = []

        def stop(*_: object) -> None:
            asked_to_stop.append(True)
            server.terminate()

        signal.signal(signal.SIGTERM, stop)
        try:
            code = server.wait()
        except KeyboardInterrupt:  # A terminal sends it to Voila too, which then ends its kernels.
            try:
                server.wait(timeout=3)
            except subprocess.TimeoutExpired:
                server.terminate()
            return 0
    if code >= 0 or asked_to_stop:
        return max(code, 0)
    print(f"saewidgets: the server was killed by signal {-code}.", file=sys.stderr)
    return 128 - code
