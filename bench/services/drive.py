"""The load for a real server that `run` has started: drive.py NAME SEED QUIET_SECONDS FOLDER SERVER_PID."""
import json
import os
import random
import socket
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from orders import ask as ask_on, orders

name, seed, quiet_seconds, folder, server = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]), int(sys.argv[5])
random.seed(seed)


def connect() -> socket.socket:
    while True:
        os.kill(server, 0)
        connection = socket.socket(socket.AF_UNIX)
        if connection.connect_ex(str(folder / "socket")) == 0:
            return connection
        connection.close()
        time.sleep(0.01)


def be_quiet(light_request: Callable[[], object]) -> None:
    print("quiet", flush=True)
    end = time.monotonic() + quiet_seconds
    while time.monotonic() < end:
        os.kill(server, 0)
        light_request()
        time.sleep(0.05)


def redis() -> None:
    """Bursts of keys that expire within two seconds, with one in a hundred that stays."""
    stream = connect().makefile("rwb")

    def ask(commands: Iterable[str]) -> bytes:
        lines = [command.encode() + b"\r\n" for command in commands]
        stream.write(b"".join(lines))
        stream.flush()
        return [stream.readline() for _ in lines][-1]

    def store() -> str:
        value = "v" * random.randrange(20, 300)
        return f"SET key:{random.getrandbits(60):x} {value}" + ("" if random.random() < 0.01 else " PX 2000")

    for _ in range(3):
        for _ in range(300):
            ask(store() for _ in range(1000))
        while int(ask(["DBSIZE"])[1:]) > 30_000:
            time.sleep(0.05)
    be_quiet(lambda: ask(store() for _ in range(5)))
    stream.write(b"SHUTDOWN NOSAVE\r\n")
    stream.flush()


def clangd() -> None:
    """Three large files are opened, checked and closed. The editor then asks for nothing."""
    requests, answers = open(folder / "in", "wb"), open(folder / "out", "rb")

    def send(method: str, params: dict[str, Any], **more: int) -> None:
        body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **more}).encode()
        requests.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        requests.flush()

    def wait_for(is_it: Callable[[dict[str, Any]], bool]) -> None:
        while True:
            length = int(answers.readline().split(b":")[1])
            answers.readline()
            if is_it(json.loads(answers.read(length))):
                return

    send("initialize", {"capabilities": {}}, id=1)
    wait_for(lambda answer: answer.get("id") == 1)
    documents = [{"uri": (folder / f"part{number}.cpp").as_uri()} for number in range(3)]
    for document in documents:
        headers = "".join(f"#include <{header}>\n" for header in ("map", "regex", "sstream", "string", "vector"))
        kinds = [f"K{random.getrandbits(32):x}" for _ in range(40)]
        text = headers + "".join(
            f"struct {kind} {{ int n; }};\nint use({kind} k) {{ std::map<std::string, std::vector<{kind}>> m; "
            f'm["a"].push_back(k); return m.size(); }}\n'
            for kind in kinds
        )
        send("textDocument/didOpen", {"textDocument": {**document, "languageId": "cpp", "version": 1, "text": text}})
        wait_for(lambda answer: answer.get("method") == "textDocument/publishDiagnostics")
    for document in documents:
        send("textDocument/didClose", {"textDocument": document})
    be_quiet(lambda: None)
    send("shutdown", {}, id=2)
    wait_for(lambda answer: answer.get("id") == 2)
    send("exit", {})


def web() -> None:
    """A few large requests, three at a time, and then small ones."""

    def ask(method: str, body: bytes) -> None:
        ask_on(connect(), method, body)

    with ThreadPoolExecutor(3) as clients:
        for _ in range(2):
            list(clients.map(ask, ["POST"] * 3, [orders(100_000) for _ in range(3)]))
    be_quiet(lambda: ask("POST", orders(10)))
    ask("DELETE", b"")


{"cache": redis, "clangd": clangd, "web": web}[name]()
