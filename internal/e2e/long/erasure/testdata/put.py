"""Writes files with hdfs-native. Arguments: the cluster's URI, a block size, then pairs of a local file and a path."""

import sys
from pathlib import Path

from hdfs_native import Client, WriteOptions


def main(uri: str, block_size: str, *pairs: str) -> None:
    client = Client(uri)
    for local, path in zip(pairs[::2], pairs[1::2]):
        writer = client.create(path, WriteOptions(int(block_size)))
        writer.write(Path(local).read_bytes())
        writer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
