"""native.py URI PATH create|append BLOCK_SIZE: writes its input to a file with hdfs-native, and prints the whole file."""

import signal
import sys

from hdfs_native import Client, WriteOptions


def main(uri: str, path: str, mode: str, block_size: str) -> None:
    signal.alarm(60)  # Ends a hang.
    client = Client(uri)
    writer = client.create(path, WriteOptions(int(block_size), 3)) if mode == "create" else client.append(path)
    writer.write(sys.stdin.buffer.read())
    writer.close()
    sys.stdout.buffer.write(client.read(path).read())


if __name__ == "__main__":
    main(*sys.argv[1:])
