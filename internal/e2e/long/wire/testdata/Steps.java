import java.io.BufferedReader;
import java.io.DataOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.HexFormat;
import java.util.UUID;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSClient;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.NameNodeProxies;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfoWithStorage;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.Sender;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.BlockOpResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.Status;
import org.apache.hadoop.hdfs.protocolPB.PBHelper;
import org.apache.hadoop.hdfs.security.token.block.DataEncryptionKey;
import org.apache.hadoop.hdfs.server.balancer.KeyManager;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.util.StringUtils;

/** Hadoop's client and its balancer's requests. Each line of input is a step, and gets one line: "ok RESULT" or why it failed. */
public final class Steps {
  private static final String ALGORITHM = "dfs.encrypt.data.transfer.algorithm";

  private Configuration conf;
  private ClientProtocol nameNode;
  private NamenodeProtocol keySource;
  private DFSClient dfs;

  private DatanodeInfo onlySource; // Where readers are sent, if set.
  private volatile boolean spoilNextKey;
  private volatile int keysFetched;

  public static void main(String[] args) throws Exception {
    var steps = new Steps();
    steps.configure();
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      try {
        steps.onlySource = null;
        System.out.println("ok " + steps.take(line.split(" ")));
      } catch (Exception failure) {
        System.out.println(StringUtils.stringifyException(failure).replace('\n', '|'));
      }
    }
  }

  private Object take(String[] words) throws Exception {
    switch (words[0]) {
      case "configure" -> configure(Arrays.copyOfRange(words, 1, words.length));
      case "write" -> create(words).close();
      case "leaveOpen" -> create(words).hflush();
      case "append" -> append(words[1], Integer.parseInt(words[2]));
      case "replicate" -> dfs.setReplication(words[1], Short.parseShort(words[2]));
      case "transfer", "move" -> copy(words[0], words[1], node(words[2]), node(words[3]));
      case "stripe" -> {
        dfs.enableErasureCodingPolicy(words[2]);
        dfs.mkdirs(words[1], null, true);
        dfs.setErasureCodingPolicy(words[1], words[2]);
      }
      case "spoilKey" -> {
        dfs.clearDataEncryptionKey();
        spoilNextKey = true;
        keysFetched = 0;
      }
      case "keysFetched" -> {
        return keysFetched;
      }
      case "blockKeys" -> {
        return HexFormat.of().formatHex(PBHelper.convert(keySource.getBlockKeys()).toByteArray());
      }
      case "read", "checksum" -> {
        onlySource = words.length > 2 ? node(words[2]) : null;
        return words[0].equals("read") ? read(words[1]) : dfs.getFileChecksum(words[1], Long.MAX_VALUE);
      }
      default -> throw new IllegalArgumentException(words[0]);
    }
    return "";
  }

  /** Makes a client that shares no connection with an earlier one, and gives a DataNode no second chance. */
  private void configure(String... pairs) throws IOException {
    conf = new HdfsConfiguration();
    for (String pair : pairs) {
      conf.set(pair.split("=")[0], pair.split("=")[1]);
    }
    conf.set("dfs.client.context", UUID.randomUUID().toString());
    conf.setInt("dfs.client.max.block.acquire.failures", 0);
    conf.setInt("dfs.client.block.write.retries", 0);
    nameNode = NameNodeProxies.createProxy(conf, FileSystem.getDefaultUri(conf), ClientProtocol.class).getProxy();
    keySource = NameNodeProxies.createProxy(conf, FileSystem.getDefaultUri(conf), NamenodeProtocol.class).getProxy();
    Object tap = Proxy.newProxyInstance(getClass().getClassLoader(), new Class<?>[] {ClientProtocol.class}, this::relay);
    dfs = new DFSClient(null, (ClientProtocol) tap, conf, null);
  }

  /** Edits the NameNode's answers. A key's cipher is the client's own setting, so that one NameNode serves for all. */
  private Object relay(Object proxy, Method method, Object[] args) throws Throwable {
    Object reply;
    try {
      reply = method.invoke(nameNode, args);
    } catch (InvocationTargetException failure) {
      throw failure.getCause();
    }
    if (reply instanceof DataEncryptionKey key) {
      int keyId = spoilNextKey ? -1 : key.keyId;
      spoilNextKey = false;
      keysFetched++;
      return new DataEncryptionKey(keyId, key.blockPoolId, key.nonce, key.encryptionKey, key.expiryDate, conf.get(ALGORITHM));
    }
    if (reply instanceof LocatedBlocks blocks && onlySource != null) {
      var source = new DatanodeInfoWithStorage(onlySource, "", StorageType.DISK);
      blocks.getLocatedBlocks().forEach(block -> Arrays.fill(block.getLocations(), source));
      Arrays.fill(blocks.getLastLocatedBlock().getLocations(), source);
    }
    return reply;
  }

  private DatanodeInfo node(String address) throws IOException {
    return Arrays.stream(nameNode.getDatanodeReport(DatanodeReportType.LIVE))
        .filter(node -> node.getXferAddr().equals(address)).findAny().orElseThrow();
  }

  private static byte[] content(long from, int length) {
    byte[] data = new byte[length];
    for (int i = 0; i < length; i++) {
      data[i] = (byte) ((from + i) % 251);
    }
    return data;
  }

  /** Takes a path, a length, and the pipeline in its order. */
  private DFSOutputStream create(String[] words) throws IOException {
    String[] wanted = Arrays.copyOfRange(words, 3, words.length);
    DFSOutputStream out = dfs.create(words[1], null, EnumSet.of(CreateFlag.CREATE, CreateFlag.IGNORE_CLIENT_LOCALITY), true,
        (short) wanted.length, 16 << 20, null, 4096, null,
        Arrays.stream(wanted).map(NetUtils::createSocketAddr).toArray(InetSocketAddress[]::new));
    out.write(content(0, Integer.parseInt(words[2])));
    if (dfs.getErasureCodingPolicy(words[1]) == null) {
      out.hflush();
      Object[] taken = Arrays.stream(out.getPipeline()).map(DatanodeInfo::getXferAddr).toArray();
      if (!Arrays.equals(taken, wanted)) {
        throw new IOException("the pipeline is " + Arrays.toString(taken));
      }
    }
    return out;
  }

  private void append(String path, int length) throws IOException {
    try (var out = dfs.append(path, 4096, EnumSet.of(CreateFlag.APPEND), null, null)) {
      out.write(content(out.getPos(), length));
    }
  }

  private int read(String path) throws IOException {
    try (var in = dfs.open(path)) {
      byte[] data = in.readAllBytes();
      if (!Arrays.equals(data, content(0, data.length))) {
        throw new IOException(path + " has the wrong bytes");
      }
      return data.length;
    }
  }

  /** Has a file's one block pushed by the node that has it, or fetched by the other, under the balancer's keys. */
  private void copy(String how, String path, DatanodeInfo from, DatanodeInfo to) throws IOException {
    LocatedBlock located = dfs.getLocatedBlocks(path, 0).get(0);
    ExtendedBlock block = located.getBlock();
    StorageType[] disk = {StorageType.DISK};
    DatanodeInfo asked = how.equals("transfer") ? from : to;
    try (var keys = new KeyManager(block.getBlockPoolId(), keySource, conf.getBoolean("dfs.encrypt.data.transfer", false), conf);
        var socket = new Socket(asked.getIpAddr(), asked.getXferPort())) {
      var token = keys.getAccessToken(block, disk, new String[0]);
      IOStreamPair streams = dfs.getSaslDataTransferClient()
          .socketSend(socket, socket.getOutputStream(), socket.getInputStream(), keys, token, asked);
      var sender = new Sender(new DataOutputStream(streams.out));
      if (asked == from) {
        sender.transferBlock(block, token, "steps", new DatanodeInfo[] {to}, disk, new String[] {""});
      } else {
        sender.replaceBlock(block, StorageType.DISK, token, from.getDatanodeUuid(), from, null);
      }
      BlockOpResponseProto reply;
      do {
        reply = BlockOpResponseProto.parseDelimitedFrom(streams.in);
      } while (reply.getStatus() == Status.IN_PROGRESS);
      if (reply.getStatus() != Status.SUCCESS) {
        throw new IOException(reply.toString());
      }
    }
  }
}
