import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.lang.reflect.Method;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedExceptionAction;
import java.util.Arrays;
import java.util.Base64;
import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSInputStream;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.ClientDatanodeProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.ReflectionUtils;
import org.apache.hadoop.util.StringUtils;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;

/** Runs Hadoop's client for the tests. Each line in is a JSON list of an op and its arguments, and has one line out. */
public final class Client {
  private static final ByteArrayOutputStream PRINTED = new ByteArrayOutputStream();

  private final Configuration conf = new HdfsConfiguration();
  private final DistributedFileSystem fs = (DistributedFileSystem) FileSystem.newInstance(conf);
  private final DistributedFileSystem rival = (DistributedFileSystem) FileSystem.newInstance(conf);
  private final Map<String, FSDataOutputStream> streams = new HashMap<>();

  private Client() throws IOException {}

  public static void main(String[] args) throws IOException {
    PrintStream replies = System.out;
    Client client = new Client();
    System.setOut(new PrintStream(PRINTED, true));
    System.setErr(System.out); // Logging has taken hold of the real one.
    DefaultMetricsSystem.setMiniClusterMode(true); // Lets the balancer run twice.
    ObjectMapper json = new ObjectMapper();
    BufferedReader requests = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = requests.readLine()) != null; ) {
      Map<String, String> reply;
      try {
        reply = Map.of("text", String.valueOf(client.handle(json.readValue(line, String[].class))));
      } catch (Throwable failure) {
        reply = Map.of("error", StringUtils.stringifyException(failure));
      }
      replies.println(json.writeValueAsString(reply));
    }
    Runtime.getRuntime().halt(0);
  }

  private Object handle(String[] words) throws Exception {
    String op = words[0];
    String subject = words[1];
    String[] rest = Arrays.copyOfRange(words, 2, words.length);
    switch (op) {
      case "create":
        return streams.put(subject, create(subject, rest));
      case "append":
        return streams.put(subject, fs.append(new Path(subject)));
      case "flush":
        streams.get(subject).write(Base64.getDecoder().decode(rest[0]));
        streams.get(subject).hflush();
        return "";
      case "pipeline":
        DatanodeInfo[] nodes = ((DFSOutputStream) streams.get(subject).getWrappedStream()).getPipeline();
        return Arrays.toString(Arrays.stream(nodes).map(DatanodeInfo::getXferAddr).toArray());
      case "close":
        streams.remove(subject).close();
        return "";
      case "read":
        return Base64.getEncoder().encodeToString(read(subject, rest[0]));
      case "visibleLength":
        return visibleLength(subject, rest[0]);
      case "keyId":
        BlockTokenIdentifier id = lastBlock(subject).getBlockToken().decodeIdentifier();
        return id.getKeyId();
      case "setReplication":
        return fs.setReplication(new Path(subject), Short.parseShort(rest[0]));
      case "recoverLease":
        return rival.recoverLease(new Path(subject));
      case "isClosed":
        return fs.isFileClosed(new Path(subject));
      case "balancer":
        Class<?> balancer = Class.forName("org.apache.hadoop.hdfs.server.balancer.Balancer$Cli");
        return run((Tool) ReflectionUtils.newInstance(balancer, conf), words);
      case "dfsadmin":
        return run(new DFSAdmin(), words);
      case "as": // as PRINCIPAL KEYTAB op...
        return as(UserGroupInformation.loginUserFromKeytabAndReturnUGI(subject, rest[0]), Arrays.copyOfRange(rest, 1, rest.length));
      case "for": // for USER op...
        return as(UserGroupInformation.createProxyUser(subject, UserGroupInformation.getCurrentUser()), rest);
      default:
        throw new IllegalArgumentException("unknown op " + op);
    }
  }

  private Object as(UserGroupInformation user, String[] words) throws Exception {
    return user.doAs((PrivilegedExceptionAction<Object>) () -> handle(words));
  }

  /** With the client's own place ignored, the NameNode keeps favoured nodes in the order given. */
  private FSDataOutputStream create(String path, String[] nodes) throws IOException {
    return fs.createFile(new Path(path))
        .recursive()
        .replication((short) nodes.length)
        .ignoreClientLocality()
        .favoredNodes(Arrays.stream(nodes).map(NetUtils::createSocketAddr).toArray(InetSocketAddress[]::new))
        .build();
  }

  /** Reads a file from one node. All others count as dead, and the tests' configuration allows no second round. */
  private byte[] read(String path, String node) throws Exception {
    Method shun = DFSInputStream.class.getDeclaredMethod("addToLocalDeadNodes", DatanodeInfo.class);
    shun.setAccessible(true);
    try (DFSInputStream in = fs.getClient().open(path)) {
      for (DatanodeInfo other : fs.getDataNodeStats()) {
        if (!other.getXferAddr().equals(node)) {
          shun.invoke(in, other);
        }
      }
      return in.readAllBytes();
    }
  }

  /** Asks a node's IPC port, with the block's token for a credential, as the reader of an open file does. */
  private long visibleLength(String path, String node) throws IOException {
    LocatedBlock block = lastBlock(path);
    DatanodeInfo holder = Arrays.stream(block.getLocations()).filter(n -> n.getXferAddr().equals(node)).findAny().get();
    ClientDatanodeProtocol proxy = DFSUtilClient.createClientDatanodeProtocolProxy(holder, conf, 60_000, false, block);
    try {
      return proxy.getReplicaVisibleLength(block.getBlock());
    } finally {
      RPC.stopProxy(proxy);
    }
  }

  private LocatedBlock lastBlock(String path) throws IOException {
    return fs.getClient().getLocatedBlocks(path, 0).getLastLocatedBlock();
  }

  private String run(Tool tool, String[] command) throws Exception {
    PRINTED.reset();
    int status = ToolRunner.run(new HdfsConfiguration(), tool, Arrays.copyOfRange(command, 1, command.length));
    if (status != 0) {
      throw new IOException("exit status " + status + "\n" + PRINTED);
    }
    return PRINTED.toString();
  }
}
