"""Writes and reads through WebHDFS with PyPI's hdfs and fsspec. The argument is the NameNode's HTTP address."""

import os
import random
import sys

import fsspec
import hdfs

MIB = 1 << 20
CONTENT = random.Random(0).randbytes(9 * MIB + 1)


def with_hdfs(address: str) -> None:
    client = hdfs.InsecureClient(f"http://{address}", user="ann")
    pieces = (CONTENT[at : at + 1024] for at in range(0, MIB, 1024))  # A chunked upload.
    client.write("/python/hdfs", pieces, blocksize=2 * MIB, replication=2, permission="600")
    client.write("/python/hdfs", CONTENT[MIB:], append=True)
    with client.read("/python/hdfs") as reader:
        assert reader.read() == CONTENT
    with client.read("/python/hdfs", offset=2 * MIB - 1, length=3) as reader:
        assert reader.read() == CONTENT[2 * MIB - 1 :][:3]
    assert client.checksum("/python/hdfs")["algorithm"] == "MD5-of-4096MD5-of-512CRC32C"
    try:
        client.write("/python/hdfs", CONTENT)
    except hdfs.HdfsError as error:
        assert error.exception == "FileAlreadyExistsException", error
    else:
        raise AssertionError("the file was replaced")


def with_fsspec(address: str) -> None:
    host, port = address.split(":")
    fs = fsspec.filesystem("webhdfs", host=host, port=int(port), user="ann")
    with fs.open("/python/fsspec", "wb", block_size=4 * MIB) as file:  # An append for each 4 MiB.
        for at in range(0, len(CONTENT), MIB):
            file.write(CONTENT[at : at + MIB])
    assert fs.cat_file("/python/fsspec") == CONTENT
    with fs.open("/python/fsspec", "rb") as file:
        file.seek(5 * MIB)
        assert file.read(100) == CONTENT[5 * MIB :][:100]
    assert fs.ukey("/python/fsspec")["length"] == 28


if __name__ == "__main__":
    os.environ["no_proxy"] = "*"
    with_hdfs(sys.argv[1])
    with_fsspec(sys.argv[1])
