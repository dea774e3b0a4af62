"""A slow link to a port on loopback."""

import socket
import threading
import time
from contextlib import contextmanager, suppress


def _carry(source, target, rate):
    with suppress(OSError), source:
        while piece := source.recv(2**14):
            time.sleep(len(piece) / rate)
            target.sendall(piece)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


@contextmanager
def throttled(address, rate):
    """Yield an address that leads to `address`, at `rate` bytes a second each way for a connection."""

    def serve():
        with suppress(OSError):
            while True:
                near = server.accept()[0]
                far = socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2])))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=_carry, args=(*ends, rate), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
