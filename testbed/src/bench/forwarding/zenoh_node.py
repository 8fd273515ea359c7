"""One of the three Zenoh processes in the forwarding benchmark.

Arguments: route, send or receive; the router's address; items in a batch; bytes
in an item. The sender sends a batch for each byte that it reads, and the receiver
writes a byte for each batch that it gets. The router runs no Python for an item.
"""

import itertools
import json
import os
import sys

import zenoh

KEY = "news"


def open_session(role: str, address: str) -> zenoh.Session:
    """Open a session that uses this one TCP address, and looks for no other."""
    endpoints = [f"tcp/{address}"]
    is_router = role == "route"
    config = {
        "mode": "router" if is_router else "client",
        "listen": {"endpoints": endpoints if is_router else []},
        "connect": {"endpoints": [] if is_router else endpoints},
        "scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}},
        "transport": {"shared_memory": {"enabled": False}},
    }
    return zenoh.open(zenoh.Config.from_json5(json.dumps(config)))


def main(role: str, address: str, batch: int, size: int) -> None:
    """Play a role until standard input ends."""
    count = itertools.count(1)

    def receive(_: zenoh.Sample) -> None:
        if next(count) % batch == 0:
            os.write(1, b".")

    with open_session(role, address) as session:
        if role == "receive":
            session.declare_subscriber(KEY, receive)
        print("ready", file=sys.stderr, flush=True)
        if role != "send":
            sys.stdin.read()
            return
        block = zenoh.CongestionControl.BLOCK
        publisher = session.declare_publisher(KEY, congestion_control=block)
        item = zenoh.ZBytes(b"x" * size)
        while os.read(0, 1):
            for _ in range(batch):
                publisher.put(item)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
