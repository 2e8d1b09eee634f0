import java.io.BufferedReader;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.io.PrintStream;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.Arrays;
import javax.net.SocketFactory;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSClient;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.BlockChecksumOptions;
import org.apache.hadoop.hdfs.protocol.BlockChecksumType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ErasureCodingPolicy;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.protocol.LocatedStripedBlock;
import org.apache.hadoop.hdfs.protocol.StripedBlockInfo;
import org.apache.hadoop.hdfs.protocol.SystemErasureCodingPolicies;
import org.apache.hadoop.hdfs.protocol.datatransfer.DataTransferProtoUtil;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.Sender;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.BlockOpResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.OpBlockChecksumResponseProto;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.hdfs.tools.DebugAdmin;
import org.apache.hadoop.io.erasurecode.ECSchema;
import org.apache.hadoop.util.StringUtils;

/** Runs Hadoop's client and tools for the tests. Each line in is a request, and gets one line: "ok RESULT" or "failed WHY". */
public final class Striped {
  private final Configuration conf = new HdfsConfiguration();
  private final DistributedFileSystem fs = (DistributedFileSystem) FileSystem.get(conf);
  private DistributedFileSystem doomed;

  private Striped() throws IOException {}

  public static void main(String[] args) throws Exception {
    PrintStream replies = System.out;
    System.setOut(System.err); // What the tools print goes to the log.
    Striped driver = new Striped();
    BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
    for (String request; (request = requests.readLine()) != null; ) {
      try {
        String[] words = request.split(" ");
        replies.println("ok " + driver.serve(words[0], Arrays.copyOfRange(words, 1, words.length)));
      } catch (Exception failure) {
        failure.printStackTrace();
        replies.println("failed " + failure.toString().replace('\n', ' '));
      }
    }
    System.exit(0);
  }

  private Object serve(String op, String[] args) throws Exception {
    switch (op) {
      case "policy":
        return makeDirectory(new ECSchema(args[0], Integer.parseInt(args[1]), Integer.parseInt(args[2])), Integer.parseInt(args[3]));
      case "put":
        write(fs, args[0], args[1], args[2]).close();
        return "";
      case "begin": // Leaves the file open, until "die".
        if (doomed == null) {
          doomed = (DistributedFileSystem) FileSystem.newInstance(conf);
        }
        write(doomed, args[0], args[1], args[2]);
        return "";
      case "die":
        doomed.getClient().closeAllFilesBeingWritten(true);
        return "";
      case "recoverLease":
        return fs.recoverLease(new Path(args[0]));
      case "isClosed":
        return fs.isFileClosed(new Path(args[0]));
      case "get":
        try (InputStream in = fs.open(new Path(args[0]))) {
          return Files.write(Paths.get(args[1]), in.readAllBytes());
        }
      case "groupChecksum":
        return groupChecksum(args[0], Long.parseLong(args[1]), Long.parseLong(args[2]), BlockChecksumType.valueOf(args[3]), args[4]);
      case "debug":
        return succeed(new DebugAdmin(conf).run(args));
      case "dfsadmin":
        return succeed(new DFSAdmin(conf).run(args));
      default:
        throw new IllegalArgumentException(op);
    }
  }

  private static String succeed(int status) throws IOException {
    if (status != 0) {
      throw new IOException("exit status " + status);
    }
    return "";
  }

  /** Gives a policy a directory of its own name, which it returns. */
  private String makeDirectory(ECSchema schema, int cellSize) throws IOException {
    ErasureCodingPolicy policy = new ErasureCodingPolicy(schema, cellSize);
    if (SystemErasureCodingPolicies.getByName(policy.getName()) == null) {
      fs.addErasureCodingPolicies(new ErasureCodingPolicy[] {policy});
    }
    fs.enableErasureCodingPolicy(policy.getName());
    Path directory = new Path("/" + policy.getName());
    fs.mkdirs(directory);
    fs.setErasureCodingPolicy(directory, policy.getName());
    return directory.toString();
  }

  private static OutputStream write(FileSystem client, String local, String path, String blockSize) throws IOException {
    OutputStream out = client.create(new Path(path), false, 1 << 16, (short) 1, Long.parseLong(blockSize));
    out.write(Files.readAllBytes(Paths.get(local)));
    return out;
  }

  /** Asks one node, where getFileChecksum would go on to the next after a failure. */
  private String groupChecksum(String path, long offset, long length, BlockChecksumType kind, String address) throws IOException {
    DFSClient client = fs.getClient();
    LocatedBlocks blocks = client.getLocatedBlocks(path, offset, 1);
    LocatedStripedBlock group = (LocatedStripedBlock) blocks.get(0);
    DatanodeInfo node = Arrays.stream(fs.getDataNodeStats()).filter(n -> n.getXferAddr().equals(address)).findAny().orElseThrow();
    try (IOStreamPair streams = DFSUtilClient.connectToDN(
        node, 60_000, conf, client.getSaslDataTransferClient(), SocketFactory.getDefault(), false, client, group.getBlockToken())) {
      StripedBlockInfo info = new StripedBlockInfo(
          group.getBlock(), group.getLocations(), group.getBlockTokens(), group.getBlockIndices(), blocks.getErasureCodingPolicy());
      new Sender((DataOutputStream) streams.out).blockGroupChecksum(info, group.getBlockToken(), length, new BlockChecksumOptions(kind));
      BlockOpResponseProto reply = BlockOpResponseProto.parseDelimitedFrom(streams.in);
      DataTransferProtoUtil.checkBlockOpStatus(reply, path);
      OpBlockChecksumResponseProto sum = reply.getChecksumResponse();
      return StringUtils.byteToHexString(sum.getBlockChecksum().toByteArray())
          + " " + sum.getCrcType() + " " + sum.getBytesPerCrc() + " " + sum.getCrcPerBlock();
    }
  }
}
