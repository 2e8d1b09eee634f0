import java.io.BufferedReader;
import java.io.DataInputStream;
import java.io.InputStreamReader;
import java.net.InetAddress;
import java.net.Socket;
import java.util.EnumSet;
import java.util.HexFormat;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.net.BasicInetPeer;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.datatransfer.IOStreamPair;
import org.apache.hadoop.hdfs.protocol.datatransfer.TrustedChannelResolver;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.DataTransferSaslUtil;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.SaslDataTransferClient;
import org.apache.hadoop.hdfs.protocol.datatransfer.sasl.SaslDataTransferServer;
import org.apache.hadoop.hdfs.protocolPB.PBHelper;
import org.apache.hadoop.hdfs.security.token.block.BlockPoolTokenSecretManager;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenSecretManager;
import org.apache.hadoop.hdfs.server.datanode.DNConf;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;

/**
 * Hadoop's two sides of the handshake. It prints its keys. For each line "client|server port key=value..."
 * it connects to that port, makes the handshake, sends back two messages, and prints how it went.
 */
public class Echo {
  public static void main(String[] args) throws Exception {
    var secure = new HdfsConfiguration();
    secure.set("hadoop.security.authentication", "kerberos"); // Only the switch counts: nobody logs in.
    secure.set("hadoop.security.crypto.jce.provider", "BC"); // The JDK has no SM4.
    UserGroupInformation.setConfiguration(secure);
    var keys = new BlockTokenSecretManager(3_600_000, 3_600_000, 0, 1, "BP-1", null, false);
    System.out.println(HexFormat.of().formatHex(PBHelper.convert(keys.exportKeys()).toByteArray()));

    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      String[] words = line.split(" ");
      var conf = new Configuration(secure);
      for (int i = 2; i < words.length; i++) {
        conf.set(words[i].split("=")[0], words[i].split("=")[1]);
      }
      try (var socket = new Socket(InetAddress.getLoopbackAddress(), Integer.parseInt(words[1]))) {
        IOStreamPair streams = words[0].equals("client") ? call(conf, keys, socket) : answer(conf, keys, socket);
        for (int size : new int[] {6, 300_001}) {
          byte[] message = new byte[size];
          new DataInputStream(streams.in).readFully(message);
          streams.out.write(message); // As one frame, however long.
          streams.out.flush();
        }
        System.out.println("echoed");
      } catch (java.io.IOException e) {
        System.out.println(e.getClass().getSimpleName());
      }
    }
  }

  static final DatanodeID NODE = new DatanodeID("127.0.0.1", "localhost", "uuid", 9866, 0, 0, 0);

  static IOStreamPair call(Configuration conf, BlockTokenSecretManager keys, Socket socket) throws java.io.IOException {
    var signer = new BlockTokenSecretManager(0, 3_600_000, "BP-1", conf.get("dfs.encrypt.data.transfer.algorithm"), false);
    signer.addKeys(keys.exportKeys());
    var id = new BlockTokenIdentifier("user", "BP-1", 1, EnumSet.of(BlockTokenIdentifier.AccessMode.READ), null, null, false);
    id.setHandshakeMsg(conf.get("secret", "").getBytes());
    boolean encrypt = conf.getBoolean("dfs.encrypt.data.transfer", false);
    return new SaslDataTransferClient(conf, DataTransferSaslUtil.getSaslPropertiesResolver(conf), TrustedChannelResolver.getInstance(conf))
        .socketSend(socket, socket.getOutputStream(), socket.getInputStream(),
            () -> encrypt ? signer.generateDataEncryptionKey() : null, new Token<>(id, signer), NODE);
  }

  static IOStreamPair answer(Configuration conf, BlockTokenSecretManager keys, Socket socket) throws java.io.IOException {
    var pools = new BlockPoolTokenSecretManager();
    pools.addBlockPool("BP-1", keys);
    return new SaslDataTransferServer(new DNConf(new Configured(conf)), pools)
        .receive(new BasicInetPeer(socket), socket.getOutputStream(), socket.getInputStream(), NODE.getXferPort(), NODE);
  }
}
