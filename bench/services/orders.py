"""A client of web.py. As a program, `orders.py SOCKET` is a load test: a burst of large requests, and then small ones."""
import json
import random
import socket
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor


def orders(count: int) -> bytes:
    return json.dumps([
        {"id": f"o{random.getrandbits(48):x}", "customer": f"c{random.randrange(10**6)}", "total": random.random() * 500,
         "note": "x" * random.randrange(100)}
        for _ in range(count)
    ]).encode()


def ask(connection: socket.socket, method: str, body: bytes) -> None:
    with connection:
        connection.sendall(b"%s / HTTP/1.0\r\nContent-Length: %d\r\n\r\n%s" % (method.encode(), len(body), body))
        assert b" 200 " in connection.makefile("rb").read()


def timed_post(body: bytes) -> float:
    start, connection = time.perf_counter(), socket.socket(socket.AF_UNIX)
    connection.connect(sys.argv[1])
    ask(connection, "POST", body)
    return (time.perf_counter() - start) * 1000


if __name__ == "__main__":
    random.seed(1)
    with ThreadPoolExecutor(3) as clients:
        list(clients.map(timed_post, [orders(100_000) for _ in range(3)]))
    print(f"median {statistics.median(timed_post(orders(10)) for _ in range(200)):.3f} ms")
