"""Runs hdfs-native for the tests: one JSON request a line in, one reply out. See driver_test.go."""

import base64
import json
import sys
from typing import Any

from hdfs_native import Client, FileWriter, WriteOptions

Message = dict[str, Any]


class Driver:
    def __init__(self, uri: str) -> None:
        self.client = Client(uri)
        self.streams: dict[str, FileWriter] = {}
        # Python would close a stream that lost its lease, under the name of the client that holds the new one.
        self.abandoned: list[FileWriter | None] = []

    def handle(self, request: Message) -> Message:
        op, path = request["op"], request["path"]
        if op == "create":
            options = WriteOptions(request["blockSize"], request["replication"], create_parent=True)
            self.streams[path] = self.client.create(path, options)
        elif op == "append":
            self.abandoned.append(self.streams.get(path))
            self.streams[path] = self.client.append(path)
        elif op in ("write", "flush"):
            self.streams[path].write(base64.b64decode(request["data"]))
            if op == "flush":
                self.streams[path].hsync()
        elif op == "close":
            self.streams.pop(path).close()
        elif op == "read":
            reader = self.client.read(path)
            reader.seek(request["offset"])
            return {"data": base64.b64encode(reader.read()).decode()}
        elif op == "recoverLease":
            return {"closed": self.client.recover_lease(path)}
        else:
            raise ValueError(f"unknown op {op}")
        return {}


def main() -> None:
    driver = Driver(sys.argv[1])
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = driver.handle(request)
        except Exception as failure:
            reply = {"error": repr(failure)}
        print(json.dumps({"id": request["id"], **reply}), flush=True)


if __name__ == "__main__":
    main()
