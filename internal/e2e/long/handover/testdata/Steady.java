import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSClientFaultInjector;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * Reads and writes through the DataNode at port args[0] until its input ends, and prints the kind of each step. Then it
 * reads all back. The line "remote" has it treat every node as another host's. Any failure ends it with status 1.
 */
public final class Steady {
  private interface Step {
    void run(int round) throws Exception;
  }

  private static final int SMALL_BLOCK = 128 << 10, LARGE_BLOCK = 64 << 20, FIXED = 600_000;
  private static final Map<String, Integer> LENGTHS = new ConcurrentHashMap<>();
  private static final List<Thread> WORKERS = new ArrayList<>();
  private static volatile boolean stopping, remote;
  private static DistributedFileSystem fs;
  private static InetSocketAddress node;

  public static void main(String[] args) throws Exception {
    node = new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0]));
    DFSClientFaultInjector.set(new DFSClientFaultInjector() {
      @Override
      public boolean skipRollingRestartWait() {
        return remote;
      }
    });
    fs = connect(false);
    FileSystem local = connect(true);
    write("/fixed", 1, FIXED);
    write("/appended", 1, 100);

    List<FSDataOutputStream> streams = new ArrayList<>();
    for (int replicas : new int[] {1, 3}) {
      String path = "/stream" + replicas;
      FSDataOutputStream stream = create(path, replicas, LARGE_BLOCK);
      streams.add(stream);
      extend(stream, path, 100);
      repeat("stream" + replicas, round -> extend(stream, path, 777));
      repeat("create" + replicas, round -> write("/created" + round + "-" + replicas, replicas, 200_000));
    }
    repeat("append", round -> {
      try (FSDataOutputStream out = fs.append(new Path("/appended"))) {
        extend(out, "/appended", 333);
      }
    });
    repeat("read", round -> verify(fs, "/fixed", FIXED));
    repeat("local", round -> verify(local, "/fixed", FIXED));
    repeat("tail", round -> verify(fs, "/stream1", LENGTHS.get("/stream1"))); // Its length comes from the IPC port.

    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = input.readLine()) != null; ) {
      remote = line.equals("remote");
    }
    stopping = true;
    for (Thread worker : WORKERS) {
      worker.join();
    }
    for (FSDataOutputStream stream : streams) {
      stream.close();
    }
    for (Map.Entry<String, Integer> file : LENGTHS.entrySet()) {
      if (fs.getFileStatus(new Path(file.getKey())).getLen() != file.getValue()) {
        throw new IOException(file.getKey() + " does not have " + file.getValue() + " bytes");
      }
      verify(fs, file.getKey(), file.getValue());
    }
  }

  /** With no second chances, which would hide a failure of the only replica. */
  private static DistributedFileSystem connect(boolean shortCircuit) throws IOException {
    Configuration conf = new HdfsConfiguration();
    conf.setInt("dfs.client.max.block.acquire.failures", 0);
    conf.setInt("dfs.client.block.write.retries", 0);
    conf.setBoolean("dfs.client.read.shortcircuit", shortCircuit);
    conf.set("dfs.client.context", "shortCircuit=" + shortCircuit);
    return (DistributedFileSystem) FileSystem.newInstance(conf);
  }

  private static void repeat(String kind, Step step) {
    Thread worker = new Thread(() -> {
      try {
        for (int round = 0; !stopping; round++) {
          step.run(round);
          System.out.println(kind);
          Thread.sleep(40); // Leaves some CPU to the cluster.
        }
      } catch (Throwable failure) {
        new Exception(kind + " failed", failure).printStackTrace();
        Runtime.getRuntime().halt(1);
      }
    });
    WORKERS.add(worker);
    worker.start();
  }

  private static FSDataOutputStream create(String path, int replicas, int blockSize) throws IOException {
    return fs.create(new Path(path), null, false, 4096, (short) replicas, blockSize, null, new InetSocketAddress[] {node});
  }

  private static void write(String path, int replicas, int size) throws IOException {
    try (FSDataOutputStream out = create(path, replicas, SMALL_BLOCK)) {
      extend(out, path, size);
    }
  }

  private static byte byteAt(String path, int offset) {
    return (byte) (offset % 251 + path.hashCode());
  }

  private static void extend(FSDataOutputStream out, String path, int size) throws IOException {
    int start = LENGTHS.getOrDefault(path, 0);
    byte[] data = new byte[size];
    for (int i = 0; i < size; i++) {
      data[i] = byteAt(path, start + i);
    }
    out.write(data);
    out.hflush();
    LENGTHS.put(path, start + size);
  }

  private static void verify(FileSystem from, String path, int length) throws IOException {
    byte[] data = new byte[length];
    try (FSDataInputStream in = from.open(new Path(path))) {
      in.readFully(0, data);
    }
    for (int i = 0; i < length; i++) {
      if (data[i] != byteAt(path, i)) {
        throw new IOException(path + " differs at " + i);
      }
    }
  }
}
