import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * Creates, appends and streams through Hadoop's client until its standard input closes, and prints the kind of each step.
 * Then it reads everything back, and prints "file PATH LENGTH" for each. Any failure ends it with status 1.
 */
public final class Load {
  private interface Step {
    void run(int round, Random random) throws Exception;
  }

  private static final Map<String, Long> LENGTHS = new ConcurrentHashMap<>();
  private static final List<Thread> WORKERS = new ArrayList<>();
  private static final int KEPT_FILES = 40;
  private static volatile boolean stopping;

  public static void main(String[] args) throws Exception {
    FileSystem fs = FileSystem.get(new HdfsConfiguration());
    repeat("create", (round, random) -> {
      String path = "/load/created" + round;
      try (FSDataOutputStream out = fs.create(new Path(path))) {
        extend(out, path, random.nextInt(300_000));
      }
      String old = "/load/created" + (round - KEPT_FILES);
      if (round % 4 != 0 && LENGTHS.remove(old) != null) {
        fs.delete(new Path(old), false);
      }
    });
    repeat("append", (round, random) -> {
      String path = "/load/appended" + round % 3;
      try (FSDataOutputStream out = round < 3 ? fs.create(new Path(path)) : fs.append(new Path(path))) {
        extend(out, path, 1 + random.nextInt(10_000));
      }
    });
    try (FSDataOutputStream stream = fs.create(new Path("/load/stream"))) {
      repeat("stream", (round, random) -> extend(stream, "/load/stream", 1 + random.nextInt(10_000)));
      System.in.readAllBytes();
      stopping = true;
      for (Thread worker : WORKERS) {
        worker.join();
      }
    }
    for (Map.Entry<String, Long> file : LENGTHS.entrySet()) {
      verify(fs, file.getKey(), file.getValue());
      System.out.println("file " + file.getKey() + " " + file.getValue());
    }
  }

  private static void repeat(String kind, Step step) {
    Thread worker = new Thread(() -> {
      Random random = new Random(kind.hashCode());
      try {
        for (int round = 0; !stopping; round++) {
          step.run(round, random);
          System.out.println(kind);
          Thread.sleep(20); // Leaves some CPU to the cluster.
        }
      } catch (Throwable failure) {
        failure.printStackTrace();
        Runtime.getRuntime().halt(1);
      }
    });
    WORKERS.add(worker);
    worker.start();
  }

  private static byte byteAt(String path, long offset) {
    return (byte) (offset % 251 + path.charAt(path.length() - 1));
  }

  private static void extend(FSDataOutputStream out, String path, int size) throws IOException {
    long start = LENGTHS.getOrDefault(path, 0L);
    byte[] data = new byte[size];
    for (int i = 0; i < size; i++) {
      data[i] = byteAt(path, start + i);
    }
    out.write(data);
    out.hflush();
    LENGTHS.put(path, start + size);
  }

  private static void verify(FileSystem fs, String path, long length) throws IOException {
    try (FSDataInputStream in = fs.open(new Path(path))) {
      byte[] data = in.readAllBytes();
      if (data.length != length) {
        throw new IOException(path + " has " + data.length + " bytes, not " + length);
      }
      for (int i = 0; i < length; i++) {
        if (data[i] != byteAt(path, i)) {
          throw new IOException(path + " differs at " + i);
        }
      }
    }
  }
}
