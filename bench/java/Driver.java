import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.net.URI;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.crypto.OpensslCipher;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.erasurecode.ErasureCodeNative;
import org.apache.hadoop.io.nativeio.NativeIO;

/**
 * Drives Hadoop's client against the clusters of both makes, and lives as long as they do, so that its JIT stays warm.
 * It answers each line of standard input with one line of JSON, and ends at the first failure.
 *
 * <pre>
 * native                   what libhadoop can do in this installation
 * connect URI KEY=VALUE... comes before any other command on a cluster
 * run URI ROUND...         runs a round, and gives its length in nanoseconds
 * latencies                each operation of that round, in nanoseconds
 * verify                   reads back what that round wrote
 * delete URI DIR
 * </pre>
 */
public final class Driver {
  /** Reads share so many files of the given size; a stream write makes so many for each client. */
  record Round(String workload, String dir, int clients, short replicas, int files, long fileBytes, long nanos) {
    static Round parse(String[] w) {
      return new Round(w[0], w[1], Integer.parseInt(w[2]), Short.parseShort(w[3]), Integer.parseInt(w[4]),
          Long.parseLong(w[5]), Long.parseLong(w[6]));
    }
  }

  private interface Task {
    void run(Client client) throws Exception;
  }

  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final Map<String, DistributedFileSystem> clusters = new HashMap<>();
  private final List<Client> clients = new ArrayList<>();

  public static void main(String[] args) {
    try (BufferedReader in = new BufferedReader(new InputStreamReader(System.in))) {
      Driver driver = new Driver();
      for (String line; (line = in.readLine()) != null; ) {
        System.out.println(driver.answer(line.split(" ")));
      }
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
    System.exit(0);
  }

  private Object answer(String[] words) throws Exception {
    return switch (words[0]) {
      case "native" -> String.format("{\"Loaded\":%b,\"OpenSSL\":%b,\"ISAL\":%b}",
          NativeIO.isAvailable(), OpensslCipher.getLoadingFailureReason() == null, ErasureCodeNative.isNativeCodeLoaded());
      case "connect" -> connect(words[1], Arrays.copyOfRange(words, 2, words.length));
      case "run" -> run(clusters.get(words[1]), Round.parse(Arrays.copyOfRange(words, 2, words.length)));
      case "latencies" -> Arrays.toString(clients.stream().flatMapToLong(c -> c.latencies.build()).toArray());
      case "verify" -> inParallel(Client::verifyWritten);
      case "delete" -> clusters.get(words[1]).delete(new Path(words[2]), true);
      default -> throw new IllegalArgumentException("unknown command " + words[0]);
    };
  }

  private boolean connect(String uri, String[] settings) throws Exception {
    Configuration conf = new Configuration();
    for (String setting : settings) {
      conf.set(setting.split("=", 2)[0], setting.split("=", 2)[1]);
    }
    conf.setBoolean("dfs.client.read.shortcircuit", false); // Reads are to reach the DataNode.
    conf.set("dfs.client.context", uri); // Each cluster gets a connection cache of its own.
    clusters.put(uri, (DistributedFileSystem) FileSystem.newInstance(new URI(uri), conf));
    return true;
  }

  private long run(DistributedFileSystem fs, Round round) throws Exception {
    clients.clear();
    for (int id = 0; id < round.clients(); id++) {
      clients.add(new Client(fs, round, id));
    }
    long deadline = System.nanoTime() + round.nanos();
    return inParallel(client -> client.run(deadline));
  }

  /** Returns how long the slowest client took. */
  private long inParallel(Task task) throws Exception {
    List<Callable<Void>> calls = new ArrayList<>();
    for (Client client : clients) {
      calls.add(() -> {
        task.run(client);
        return null;
      });
    }
    long start = System.nanoTime();
    for (Future<Void> call : threads.invokeAll(calls)) {
      call.get();
    }
    return System.nanoTime() - start;
  }
}
