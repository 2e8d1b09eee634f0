"""parquet_job.py TABLE ROWS EVENT_DIR: writes and queries Parquet, round after round, until its input ends.

Round N holds the ids from N * ROWS on. A query prints "STAGE ROUND COUNT SUM_OF_IDS SUM_OF_CRCS" for each round that it
finds. STAGE is "fresh" just after the write, and "final" for the query of the whole table at the end.
"""

import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

from pyspark.sql import DataFrame, SparkSession

# The options of each writer. On loopback every node is local, so the first waits for one that restarts. The second has
# no patience, and drops the node from its pipelines as a writer on another host does.
WRITERS: list[dict[str, str]] = [{}, {"dfs.client.datanode-restart.timeout": "0", "fs.hdfs.impl.disable.cache": "true"}]

# Tasks pause as they go, which keeps their pipelines open for seconds and leaves CPU for the cluster.
PACED = "id % 500 != 0 OR java_method('java.lang.Thread', 'sleep', 50L) IS NOT NULL"


def report(stage: str, table: DataFrame, rows: int) -> None:
    sums = table.selectExpr(f"id DIV {rows} AS round", "id", "crc32(digest) AS crc").groupBy("round")
    for row in sums.agg({"*": "count", "id": "sum", "crc": "sum"}).collect():
        sys.stdout.write(f"{stage} {row['round']} {row['count(1)']} {row['sum(id)']} {row['sum(crc)']}\n")
        sys.stdout.flush()


def main(table: str, rows: int, event_dir: str) -> None:
    settings = {
        "spark.master": f"local[{2 * len(WRITERS)}]",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": f"file://{event_dir}",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.sql.adaptive.enabled": "false",  # It cancels tasks that it no longer needs.
        "spark.sql.shuffle.partitions": "1",
        "spark.hadoop.parquet.block.size": "131072",  # Small row groups leave as they fill, and not at the close.
        "spark.hadoop.parquet.writer.max-padding": "0",  # Or each would be padded to a whole block, which closes at once.
    }
    spark = SparkSession.builder.config(map=settings).getOrCreate()
    numbers, ended = itertools.count(), threading.Event()

    def write_and_query(options: dict[str, str]) -> None:
        while not ended.is_set():
            number = next(numbers)
            path = f"{table}/part={number}"
            ids = spark.range(number * rows, (number + 1) * rows, numPartitions=2).where(PACED)
            ids.selectExpr("id", "sha2(CAST(id AS STRING), 256) AS digest").write.options(**options).parquet(path)
            report("fresh", spark.read.parquet(path), rows)

    def await_end_of_input() -> None:
        sys.stdin.read()
        ended.set()

    threading.Thread(target=await_end_of_input, daemon=True).start()
    with ThreadPoolExecutor(len(WRITERS)) as pool:
        writers = [pool.submit(write_and_query, options) for options in WRITERS]
        for writer in writers:
            writer.add_done_callback(lambda _: ended.set())
        for writer in writers:
            writer.result()
    report("final", spark.read.parquet(table), rows)
    spark.stop()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3])
