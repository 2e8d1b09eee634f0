import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.PrintStream;
import java.lang.reflect.Method;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.slf4j.LoggerFactory;

/** Makes the calls that client.go asks for, each on a thread of its own. It judges nothing. */
public final class Client {
  public static final class Request {
    public int id, offset, length, blockSize, size;
    public String op, path;
    public String[] args;
  }

  private static final ObjectMapper JSON = new ObjectMapper();
  private static final byte[] NOTHING = {};

  private final PrintStream replies = System.out;
  private final DistributedFileSystem fs = connect();
  private final DistributedFileSystem rival = connect(); // Another client, to which a recovery hands the lease.
  private final Map<Path, FSDataOutputStream> streams = new ConcurrentHashMap<>();

  private Client() throws IOException {}

  private static DistributedFileSystem connect() throws IOException {
    return (DistributedFileSystem) FileSystem.newInstance(new HdfsConfiguration());
  }

  public static void main(String[] args) throws IOException {
    Client client = new Client();
    System.setOut(System.err);
    ExecutorService threads = Executors.newCachedThreadPool();
    InputStream requests = new BufferedInputStream(System.in);
    for (byte[] line; (line = readLine(requests)).length > 0; ) {
      Request request = JSON.readValue(line, Request.class);
      byte[] data = requests.readNBytes(request.size);
      threads.submit(() -> {
        client.answer(request, data);
        return null;
      });
    }
    Runtime.getRuntime().halt(0);
  }

  private static byte[] readLine(InputStream in) throws IOException {
    ByteArrayOutputStream line = new ByteArrayOutputStream();
    for (int b; (b = in.read()) >= 0 && b != '\n'; ) {
      line.write(b);
    }
    return line.toByteArray();
  }

  private void answer(Request request, byte[] data) throws IOException {
    Map<String, Object> reply = new HashMap<>();
    byte[] result = NOTHING;
    try {
      result = handle(request, data, reply);
    } catch (Throwable failure) {
      LoggerFactory.getLogger(Client.class).warn("{} {} failed", request.op, request.path, failure);
      reply.put("error", failure.toString().lines().findFirst().orElseThrow());
    }
    reply.put("id", request.id);
    reply.put("size", result.length);
    synchronized (replies) {
      replies.println(JSON.writeValueAsString(reply));
      replies.write(result);
      replies.flush();
    }
  }

  private byte[] handle(Request r, byte[] data, Map<String, Object> reply) throws Exception {
    Path path = r.path.isEmpty() ? null : new Path(r.path);
    switch (r.op) {
      case "create":
        streams.put(path, fs.createFile(path).recursive().blockSize(r.blockSize).build());
        break;
      case "append":
        streams.put(path, fs.append(path));
        break;
      case "write":
        streams.get(path).write(data);
        break;
      case "hflush":
        streams.get(path).write(data);
        streams.get(path).hflush();
        break;
      case "hsync":
        streams.get(path).write(data);
        streams.get(path).hsync();
        break;
      case "close":
        streams.get(path).close();
        streams.remove(path);
        break;
      case "abort":
        abort(streams.remove(path));
        break;
      case "truncate":
        fs.truncate(path, r.length);
        break;
      case "recoverLease":
        rival.recoverLease(path);
        break;
      case "status":
        reply.put("closed", fs.isFileClosed(path)); // First, since only a closed file's length is final.
        reply.put("length", fs.getFileStatus(path).getLen());
        break;
      case "delete":
        fs.delete(path, false);
        break;
      case "read":
        try (FSDataInputStream in = fs.open(path)) {
          in.seek(r.offset);
          return in.readAllBytes();
        }
      case "pread":
        try (FSDataInputStream in = fs.open(path)) {
          byte[] range = new byte[r.length];
          in.readFully(r.offset, range);
          return range;
        }
      case "dfsadmin":
        if (new DFSAdmin(fs.getConf()).run(r.args) != 0) {
          throw new IOException(String.join(" ", r.args) + " failed");
        }
        break;
      default:
        throw new IllegalArgumentException("unknown op " + r.op);
    }
    return NOTHING;
  }

  /** Drops a stream and its connections, as the death of its process would. */
  private static void abort(FSDataOutputStream stream) throws ReflectiveOperationException {
    if (stream != null) {
      Method abort = DFSOutputStream.class.getDeclaredMethod("abort");
      abort.setAccessible(true);
      abort.invoke(stream.getWrappedStream());
    }
  }
}
