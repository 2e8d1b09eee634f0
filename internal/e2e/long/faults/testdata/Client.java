import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/** Takes lines of "PATH ORDER [NUMBER]", and answers each with a number or with what went wrong. */
public class Client {
  static DistributedFileSystem fs, rival; // A recovery hands the lease to the second.
  static final Map<Path, FSDataOutputStream> streams = new HashMap<>();
  static FutureTask<Void> hsync;

  public static void main(String[] args) throws Exception {
    PrintStream answers = System.out;
    System.setOut(System.err);
    fs = (DistributedFileSystem) FileSystem.newInstance(new HdfsConfiguration());
    rival = (DistributedFileSystem) FileSystem.newInstance(new HdfsConfiguration());
    var orders = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = orders.readLine()) != null; ) {
      String[] words = line.split(" ");
      try {
        answers.println(obey(new Path(words[0]), words[1], words.length > 2 ? Integer.parseInt(words[2]) : 0));
      } catch (Exception e) {
        e.printStackTrace();
        answers.println(e.toString().replace('\n', ' '));
      }
    }
    Runtime.getRuntime().halt(0);
  }

  static long obey(Path path, String order, int number) throws Exception {
    FSDataOutputStream out = streams.get(path);
    switch (order) {
      case "create" -> streams.put(path, fs.createFile(path).build());
      case "createSynced" -> streams.put(path, fs.createFile(path).syncBlock().build());
      case "append" -> streams.put(path, fs.append(path));
      case "write" -> {
        byte[] data = new byte[number];
        long start = out.getPos();
        for (int i = 0; i < number; i++) {
          data[i] = byteAt(start + i);
        }
        out.write(data);
      }
      case "hflush" -> out.hflush();
      case "hsync" -> out.hsync();
      case "close" -> out.close();
      case "beginHsync" -> {
        hsync = new FutureTask<>(() -> {
          out.hsync();
          return null;
        });
        new Thread(hsync).start();
      }
      case "isSyncing" -> {
        return hsync.isDone() ? 0 : 1;
      }
      case "endHsync" -> hsync.get();
      case "truncate" -> {
        fs.truncate(path, number);
        awaitClosed(path);
      }
      case "recover" -> {
        rival.recoverLease(path);
        awaitClosed(path);
      }
      case "verify" -> {
        return verify(path);
      }
      default -> throw new IllegalArgumentException(order);
    }
    return 0;
  }

  static byte byteAt(long offset) {
    return (byte) ((offset + 1) * 0x9e3779b97f4a7c15L >>> 56);
  }

  static void awaitClosed(Path path) throws Exception {
    for (int polls = 0; !fs.isFileClosed(path); polls++) {
      if (polls == 600) {
        throw new IllegalStateException(path + " stays open");
      }
      Thread.sleep(50);
    }
  }

  static long verify(Path path) throws Exception {
    try (var in = rival.open(path)) {
      byte[] data = in.readAllBytes();
      for (int i = 0; i < data.length; i++) {
        if (data[i] != byteAt(i)) {
          throw new IllegalStateException(path + " differs at offset " + i);
        }
      }
      return data.length;
    }
  }
}
