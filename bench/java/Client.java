import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** One client thread's part in one round. It times each operation, and checks each byte that it reads. */
final class Client {
  private static final int MIB = 1 << 20, PREAD_BYTES = 4096, FLUSH_BYTES = 1000, SMALL_FILE_BYTES = 10 << 10;

  private record Written(Path path, long length) {}

  final LongStream.Builder latencies = LongStream.builder();

  private final FileSystem fs;
  private final Driver.Round round;
  private final int id;
  private final List<Written> written = new ArrayList<>();
  private long deadline, lapStart;

  Client(FileSystem fs, Driver.Round round, int id) {
    this.fs = fs;
    this.round = round;
    this.id = id;
  }

  void run(long deadline) throws IOException {
    this.deadline = deadline;
    lapStart = System.nanoTime();
    switch (round.workload()) {
      case "stream-read" -> streamRead();
      case "pread" -> pread();
      case "stream-write" -> streamWrite();
      case "hflush" -> hflush();
      case "small-files" -> smallFiles();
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
