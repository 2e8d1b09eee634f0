import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedOutputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.net.InetSocketAddress;
import java.net.URI;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FileChecksum;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Options.ChecksumOpt;
import org.apache.hadoop.hdfs.DFSClient;
import org.apache.hadoop.hdfs.DFSInputStream;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.util.DataChecksum;
import org.apache.hadoop.util.StringUtils;

/**
 * Hadoop's client, kept running to save a JVM's start for each command.
 *
 * <p>A frame is a 32-bit length and that many bytes. A request is a frame of JSON and a frame of data. Its reply is a
 * byte, 1 for success, and a frame with the result or the stack trace.
 */
public final class Client {
  private static final ObjectMapper JSON = new ObjectMapper();

  private final Configuration conf = new HdfsConfiguration();
  private final NameNodeTap tap;
  private final DFSClient dfs;

  private Client() throws IOException {
    conf.set("dfs.checksum.combine.mode", "COMPOSITE_CRC");
    conf.setInt("dfs.client.max.block.acquire.failures", 0); // A DataNode gets no second chance.
    conf.setBoolean("dfs.client.retry.policy.enabled", true); // A NameNode that has restarted does.
    conf.set("dfs.client.retry.policy.spec", "100,50");
    URI uri = FileSystem.getDefaultUri(conf);
    tap = new NameNodeTap(new DFSClient(uri, conf).getNamenode());
    dfs = new DFSClient(null, tap.proxy(), conf, null);
  }

  public static void main(String[] args) throws IOException {
    DataInputStream in = new DataInputStream(System.in);
    DataOutputStream out = new DataOutputStream(new BufferedOutputStream(new FileOutputStream(FileDescriptor.out)));
    System.setOut(System.err);
    Client client = new Client();
    while (true) {
      JsonNode request = JSON.readTree(in.readNBytes(in.readInt()));
      byte[] data = in.readNBytes(in.readInt());
      byte[] result;
      try {
        result = client.serve(request, data);
        out.writeBoolean(true);
      } catch (Exception failure) {
        result = StringUtils.stringifyException(failure).getBytes();
        out.writeBoolean(false);
      }
      out.writeInt(result.length);
      out.write(result);
      out.flush();
    }
  }

  private byte[] serve(JsonNode request, byte[] data) throws Exception {
    String op = request.get("Op").asText();
    String path = request.get("Path").asText();
    tap.reset(request.get("From").asText());
    switch (op) {
      case "write":
        write(path, request, data);
        return JSON.writeValueAsBytes(tap.pipelines());
      case "read":
        try (DFSInputStream in = dfs.open(path)) {
          return in.readAllBytes();
        }
      case "readRanges":
        return readRanges(path, request.get("Ranges"));
      case "MD5MD5CRC":
        return describe(dfs.getFileChecksum(path, request.get("Length").asLong()));
      case "COMPOSITE_CRC":
        return describe(dfs.getFileChecksumWithCombineMode(path, request.get("Length").asLong()));
      case "delete":
        if (!dfs.delete(path, true)) {
          throw new IOException("no such file: " + path);
        }
        return new byte[0];
      case "setPolicy":
        dfs.mkdirs(path, null, true);
        dfs.setStoragePolicy(path, request.get("Args").get(0).asText());
        return new byte[0];
      case "dfsadmin":
        return dfsadmin(JSON.treeToValue(request.get("Args"), String[].class));
      default:
        throw new IllegalArgumentException("unknown op " + op);
    }
  }

  private void write(String path, JsonNode request, byte[] data) throws IOException {
    List<InetSocketAddress> nodes = new ArrayList<>();
    request.get("Pipeline").forEach(node -> nodes.add(NetUtils.createSocketAddr(node.asText())));
    JsonNode style = request.get("Style");
    ChecksumOpt checksum =
        new ChecksumOpt(DataChecksum.Type.valueOf(style.get("Checksum").asText()), style.get("Chunk").asInt());
    // Unless it ignores where the client is, the NameNode moves a random node of this host to the front.
    DFSOutputStream out = dfs.create(path, null, EnumSet.of(CreateFlag.CREATE, CreateFlag.IGNORE_CLIENT_LOCALITY), true,
        (short) nodes.size(), style.get("Block").asLong(), null, 4096, checksum, nodes.toArray(new InetSocketAddress[0]));
    int flushEvery = style.get("FlushEvery").asInt();
    int at = 0;
    for (; flushEvery > 0 && at + flushEvery <= data.length; at += flushEvery) {
      out.write(data, at, flushEvery);
      if (style.get("Sync").asBoolean()) {
        out.hsync();
      } else {
        out.hflush();
      }
    }
    out.write(data, at, data.length - at);
    if (style.get("LeaveOpen").asBoolean()) {
      out.hflush();
    } else {
      out.close();
    }
  }

  private byte[] readRanges(String path, JsonNode ranges) throws IOException {
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    try (DFSInputStream in = dfs.open(path)) {
      for (JsonNode range : ranges) {
        byte[] piece = new byte[range.get("End").asInt() - range.get("Start").asInt()];
        in.readFully(range.get("Start").asLong(), piece);
        all.write(piece);
      }
    }
    return all.toByteArray();
  }

  private static byte[] describe(FileChecksum checksum) {
    if (checksum == null) {
      return "none".getBytes();
    }
    return (checksum.getAlgorithmName() + " " + StringUtils.byteToHexString(checksum.getBytes())).getBytes();
  }

  private byte[] dfsadmin(String[] args) throws Exception {
    ByteArrayOutputStream output = new ByteArrayOutputStream();
    System.setOut(new PrintStream(output, true));
    try {
      if (new DFSAdmin(conf).run(args) != 0) {
        throw new IOException("dfsadmin failed: " + output);
      }
      return output.toByteArray();
    } finally {
      System.setOut(System.err);
    }
  }
}
