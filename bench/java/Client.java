import java.io.FileInputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedStripedBlock;
import org.apache.hadoop.hdfs.util.StripedBlockUtil;
import org.apache.hadoop.net.unix.DomainSocket;

/** One client thread's part in one round. It times each operation, and checks each byte that it reads. */
final class Client {
  private static final int MIB = 1 << 20, PREAD_BYTES = 4096, FLUSH_BYTES = 1000, SMALL_FILE_BYTES = 10 << 10;

  private record Written(Path path, long length) {}

  final LongStream.Builder latencies = LongStream.builder();

  private final DistributedFileSystem fs;
  private final Driver.Round round;
  private final int id;
  private final List<Written> written = new ArrayList<>();
  private long deadline, lapStart;

  Client(DistributedFileSystem fs, Driver.Round round, int id) {
    this.fs = fs;
    this.round = round;
    this.id = id;
  }

  void run(long deadline) throws IOException, InterruptedException {
    this.deadline = deadline;
    lapStart = System.nanoTime();
    switch (round.workload()) {
      case "stream-read" -> streamRead();
      case "pread" -> pread();
      case "stream-write" -> streamWrite();
      case "hflush" -> hflush();
      case "small-files" -> smallFiles();
      case "small-blocks" -> smallBlocks();
      case "local-open" -> openLocally(true);
      case "local-open-once" -> openLocally(false);
      case "rebuild" -> rebuild();
      default -> throw new IllegalArgumentException("unknown workload " + round.workload());
    }
  }

  /** Ends one operation and starts the next. Opening a file counts towards its first operation. */
  private void lap() {
    long now = System.nanoTime();
    latencies.add(now - lapStart);
    lapStart = now;
  }

  private boolean timeIsLeft() {
    return lapStart - deadline < 0;
  }

  private Path file(int client, int number) {
    return new Path(round.dir(), client + "-" + number);
  }

  private void streamRead() throws IOException {
    Path path = file(id % round.files(), 0);
    Pattern pattern = new Pattern(path.getName());
    byte[] buffer = new byte[MIB];
    while (timeIsLeft()) {
      try (FSDataInputStream in = fs.open(path)) {
        for (long offset = 0; offset < round.fileBytes(); offset += MIB) {
          in.readFully(buffer);
          pattern.verify(offset, buffer, MIB);
          lap();
        }
      }
    }
  }

  private void pread() throws IOException {
    Path path = file(id % round.files(), 0);
    Pattern pattern = new Pattern(path.getName());
    byte[] buffer = new byte[PREAD_BYTES];
    try (FSDataInputStream in = fs.open(path)) {
      while (timeIsLeft()) {
        long offset = ThreadLocalRandom.current().nextLong(round.fileBytes() / PREAD_BYTES) * PREAD_BYTES;
        in.readFully(offset, buffer);
        pattern.verify(offset, buffer, PREAD_BYTES);
        lap();
      }
    }
  }

  private void streamWrite() throws IOException {
    for (int number = 0; number < round.files(); number++) {
      writeFile(file(id, number), round.fileBytes());
    }
  }

  private void smallFiles() throws IOException {
    for (int number = 0; timeIsLeft(); number++) {
      writeFile(file(id, number), SMALL_FILE_BYTES);
    }
  }

  /** Each MiB is an operation, and the last includes the close. */
  private void writeFile(Path path, long length) throws IOException {
    Pattern pattern = new Pattern(path.getName());
    try (FSDataOutputStream out = fs.create(path, round.replicas())) {
      for (long offset = 0; offset < length; offset += MIB) {
        if (offset > 0) {
          lap();
        }
        out.write(Pattern.BYTES, pattern.index(offset), (int) Math.min(MIB, length - offset));
      }
    }
    lap();
    written.add(new Written(path, length));
  }

  private void hflush() throws IOException {
    Path path = file(id, 0);
    Pattern pattern = new Pattern(path.getName());
    long length = 0;
    try (FSDataOutputStream out = fs.create(path, round.replicas())) {
      for (; timeIsLeft(); length += FLUSH_BYTES) {
        out.write(Pattern.BYTES, pattern.index(length), FLUSH_BYTES);
        out.hflush();
        lap();
      }
    }
    written.add(new Written(path, length));
  }

  private void smallBlocks() throws IOException {
    Path path = file(id, 0);
    Pattern pattern = new Pattern(path.getName());
    try (FSDataOutputStream out = fs.create(path, true, PREAD_BYTES, round.replicas(), PREAD_BYTES)) {
      for (long block = 0; block < round.files(); block++) {
        out.write(Pattern.BYTES, pattern.index(block * PREAD_BYTES), PREAD_BYTES);
      }
    }
  }

  private List<LocatedBlock> blocksOf(Path path) throws IOException {
    return fs.getClient().getLocatedBlocks(path.toString(), 0, Long.MAX_VALUE).getLocatedBlocks();
  }

  /** Only the opening is timed, not the read that checks it, nor the release. */
  private void openLocally(boolean repeat) throws IOException {
    Path path = file(id, 0);
    Pattern pattern = new Pattern(path.getName());
    List<LocatedBlock> blocks = blocksOf(path);
    int port = blocks.get(0).getLocations()[0].getXferPort();
    byte[] buffer = new byte[PREAD_BYTES];
    try (LocalOpener opener = new LocalOpener(DomainSocket.getEffectivePath(fs.getConf().get("dfs.domain.socket.path"), port))) {
      do {
        for (LocatedBlock block : blocks) {
          lapStart = System.nanoTime();
          FileInputStream data = opener.open(block);
          lap();
          data.getChannel().read(ByteBuffer.wrap(buffer), 0);
          pattern.verify(block.getStartOffset(), buffer, PREAD_BYTES);
          opener.release();
        }
      } while (repeat && timeIsLeft());
    }
  }

  /** Reports the first block of a striped file as corrupt, and waits until it has been rebuilt on another node. */
  private void rebuild() throws IOException, InterruptedException {
    Path path = file(id, 0);
    LocatedBlock lost = firstInternalBlock(path);
    fs.getClient().reportBadBlocks(new LocatedBlock[] {lost});
    for (LocatedBlock now = null; now == null || Arrays.equals(now.getLocations(), lost.getLocations()); now = firstInternalBlock(path)) {
      Thread.sleep(50);
    }
    lap();
    written.add(new Written(path, round.fileBytes()));
  }

  private LocatedBlock firstInternalBlock(Path path) throws IOException {
    return StripedBlockUtil.parseStripedBlockGroup((LocatedStripedBlock) blocksOf(path).get(0), MIB, 3, 2)[0];
  }

  /** Reads back all that the round wrote. */
  void verifyWritten() throws IOException {
    byte[] buffer = new byte[Pattern.MAX_SPAN];
    for (Written file : written) {
      Pattern pattern = new Pattern(file.path().getName());
      long offset = 0;
      try (FSDataInputStream in = fs.open(file.path())) {
        for (int n; (n = in.read(buffer)) >= 0; offset += n) {
          pattern.verify(offset, buffer, n);
        }
      }
      if (offset != file.length()) {
        throw new IOException(file.path() + " has " + offset + " bytes, not " + file.length());
      }
    }
  }
}
