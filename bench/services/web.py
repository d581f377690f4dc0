"""A threaded web server on a Unix socket. It sums the orders that are posted to it, and remembers the large ones."""
import json
import sys
import threading
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingUnixStreamServer

large_orders: dict[str, tuple[str, float]] = {}


class Orders(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        orders = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        rows = []
        for order in orders:
            rows.append({"id": order["id"].upper(), "gross": order["total"] * 1.2})
            if order["total"] > 495:
                large_orders[f"order/{order['id']}"] = (f"for {order['customer']}", order["total"] / 2)
        self.answer(json.dumps({"orders": len(rows), "gross": sum(row["gross"] for row in rows)}).encode())

    def do_DELETE(self) -> None:
        self.answer(b"")
        threading.Thread(target=self.server.shutdown).start()

    def answer(self, body: bytes) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


if Path(sys.argv[1]).is_socket():
    Path(sys.argv[1]).unlink()
ThreadingUnixStreamServer(sys.argv[1], Orders).serve_forever()
