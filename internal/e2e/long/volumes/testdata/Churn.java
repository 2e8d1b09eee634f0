import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executors;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * Writes and reads files in the directory args[0] until its input ends, then reads them all again. Any failure ends it
 * with status 1. Each writer keeps its newest files, and deletes the others.
 */
public class Churn {
  static final int WRITERS = 3, KEPT = 8, PIECE = 40_000, PIECES = 8, BLOCK = 128 << 10;

  public static void main(String[] args) throws Exception {
    FileSystem fs = FileSystem.get(new HdfsConfiguration());
    var stop = new AtomicBoolean();
    var next = new AtomicInteger();
    var threads = Executors.newFixedThreadPool(WRITERS);
    List<CompletableFuture<Void>> writers = new ArrayList<>();
    for (int i = 0; i < WRITERS; i++) {
      writers.add(CompletableFuture.runAsync(() -> {
        try {
          List<Path> kept = new ArrayList<>();
          while (!stop.get()) {
            Path path = new Path(args[0], "" + next.getAndIncrement());
            write(fs, path);
            verify(fs, path);
            kept.add(path);
            if (kept.size() > KEPT) {
              fs.delete(kept.remove(0), false);
            }
            System.out.println(path);
          }
          for (Path path : kept) {
            verify(fs, path);
          }
        } catch (Exception e) {
          e.printStackTrace();
          System.exit(1);
        }
      }, threads));
    }
    System.in.readAllBytes();
    stop.set(true);
    writers.forEach(CompletableFuture::join);
    System.exit(0);
  }

  static byte[] content(Path path) {
    byte[] content = new byte[PIECE * PIECES];
    new Random(path.toString().hashCode()).nextBytes(content);
    return content;
  }

  /** Slowly, so that most of the time a pipeline is open. */
  static void write(FileSystem fs, Path path) throws Exception {
    byte[] content = content(path);
    try (var out = fs.create(path, false, 4096, (short) 2, BLOCK)) {
      for (int at = 0; at < content.length; at += PIECE) {
        out.write(content, at, PIECE);
        out.hflush();
        Thread.sleep(20);
      }
    }
  }

  static void verify(FileSystem fs, Path path) throws Exception {
    try (var in = fs.open(path)) {
      if (!Arrays.equals(in.readAllBytes(), content(path))) {
        throw new IllegalStateException(path + " differs from what was written");
      }
    }
  }
}
