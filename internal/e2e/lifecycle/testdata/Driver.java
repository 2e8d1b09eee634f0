import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Options.ChecksumOpt;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.DFSClient;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.util.DataChecksum;
import org.apache.hadoop.util.StringUtils;

/** Runs Hadoop's client for the tests: one JSON request a line in, one reply out, in any order. See driver_test.go. */
public final class Driver {
  public static final class Request {
    public long id, offset, length, blockSize;
    public short replication;
    public String op, path, checksum, user;
    public String[] nodes, args;
    public byte[] data;
  }

  private static final ObjectMapper JSON = new ObjectMapper();

  private final DistributedFileSystem fs;
  private final DistributedFileSystem rival; // Another client, to which a recovery hands the lease.
  private final DFSClient client;
  private final Map<String, FSDataOutputStream> streams = new ConcurrentHashMap<>();
  private final Map<String, ExtendedBlock> allocated = new ConcurrentHashMap<>();

  private Driver() throws IOException {
    fs = (DistributedFileSystem) FileSystem.newInstance(new HdfsConfiguration());
    rival = (DistributedFileSystem) FileSystem.newInstance(new HdfsConfiguration());
    client = fs.getClient();
  }

  public static void main(String[] args) throws IOException {
    PrintStream replies = System.out;
    Driver driver = new Driver();
    Tools.prepare();
    ExecutorService threads = Executors.newCachedThreadPool();
    BufferedReader requests = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = requests.readLine()) != null; ) {
      Request request = JSON.readValue(line, Request.class);
      threads.submit(() -> {
        replies.println(JSON.writeValueAsString(driver.answer(request)));
        return null;
      });
    }
    Runtime.getRuntime().halt(0);
  }

  private Map<String, Object> answer(Request request) {
    Map<String, Object> reply = new HashMap<>();
    try {
      reply.putAll(handle(request));
    } catch (Throwable failure) {
      reply.put("error", StringUtils.stringifyException(failure));
    }
    reply.put("id", request.id);
    return reply;
  }

  private Map<String, Object> handle(Request r) throws Exception {
    switch (r.op) {
      case "create":
        streams.put(r.path, create(r));
        return Map.of();
      case "append":
        streams.put(r.path, fs.append(new Path(r.path)));
        return Map.of();
      case "flush":
        streams.get(r.path).write(r.data);
        streams.get(r.path).hflush();
        return Map.of();
      case "close":
        streams.remove(r.path).close();
        return Map.of();
      case "pipeline":
        return Map.of("nodes", addresses(stream(r).getPipeline()));
      case "read":
        try (FSDataInputStream in = fs.open(new Path(r.path))) {
          in.seek(r.offset);
          return Map.of("data", in.readAllBytes());
        }
      case "recoverLease":
        return Map.of("closed", rival.recoverLease(new Path(r.path)));
      case "isClosed":
        return Map.of("closed", fs.isFileClosed(new Path(r.path)));
      case "addBlock":
        return addBlock(r);
      case "complete":
        ExtendedBlock last = allocated.get(r.path);
        last.setNumBytes(r.length);
        return Map.of("closed", client.getNamenode().complete(r.path, client.getClientName(), last, stream(r).getFileId()));
      case "tool":
        return Map.of("text", Tools.run(r.user, r.args));
      default:
        throw new IllegalArgumentException("unknown op " + r.op);
    }
  }

  /** With the client's own place ignored, the NameNode keeps favoured nodes in the order given. */
  private FSDataOutputStream create(Request r) throws IOException {
    return fs.createFile(new Path(r.path))
        .recursive()
        .replication(r.replication)
        .blockSize(r.blockSize)
        .checksumOpt(new ChecksumOpt(DataChecksum.Type.valueOf(r.checksum), 512))
        .ignoreClientLocality()
        .favoredNodes(Arrays.stream(r.nodes).map(NetUtils::createSocketAddr).toArray(InetSocketAddress[]::new))
        .build();
  }

  /** Gives a new file a block, for a writer that talks to the DataNodes by itself. */
  private Map<String, Object> addBlock(Request r) throws IOException {
    LocatedBlock block = client.getNamenode().addBlock(r.path, client.getClientName(), null, null,
        stream(r).getFileId(), r.nodes, EnumSet.of(AddBlockFlag.IGNORE_CLIENT_LOCALITY));
    ExtendedBlock b = block.getBlock();
    allocated.put(r.path, b);
    return Map.of(
        "nodes", addresses(block.getLocations()),
        "block", Map.of("pool", b.getBlockPoolId(), "id", b.getBlockId(), "genStamp", b.getGenerationStamp()));
  }

  private DFSOutputStream stream(Request r) {
    return (DFSOutputStream) streams.get(r.path).getWrappedStream();
  }

  private static Object[] addresses(DatanodeInfo[] nodes) {
    return nodes == null ? new Object[0] : Arrays.stream(nodes).map(DatanodeInfo::getXferAddr).toArray();
  }
}
