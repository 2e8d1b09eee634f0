import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.EnumSet;
import java.util.HexFormat;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocolPB.PBHelper;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenSecretManager;
import org.apache.hadoop.security.token.Token;

/** A NameNode's secret manager. It prints its keys, and then answers each line with one. */
public class Tokens {
  static final HexFormat HEX = HexFormat.of();
  static final StorageType[] TYPES = {StorageType.SSD, StorageType.DISK, StorageType.DISK};
  static final String[] IDS = {"DS-1", "DS-2", "DS-3"};

  public static void main(String[] args) throws Exception {
    var keys = new BlockTokenSecretManager(3_600_000, 3_600_000, 1, 2, "BP-1", null, false);
    System.out.println(HEX.formatHex(PBHelper.convert(keys.exportKeys()).toByteArray()));
    var in = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = in.readLine()) != null; ) {
      System.out.println(answer(keys, line.split(" ")));
    }
  }

  static String answer(BlockTokenSecretManager keys, String[] words) throws Exception {
    switch (words[0]) {
      case "sign": { // protobuf, block id, user, handshake secret
        var id = new BlockTokenIdentifier(words[3].equals("-") ? null : words[3], "BP-1", Long.parseLong(words[2]),
            EnumSet.of(AccessMode.WRITE, AccessMode.REPLACE), TYPES, IDS, Boolean.parseBoolean(words[1]));
        if (!words[4].equals("-")) {
          id.setHandshakeMsg(words[4].getBytes());
        }
        var token = new Token<>(id, keys);
        return HEX.formatHex(token.getIdentifier()) + " " + HEX.formatHex(token.getPassword());
      }
      case "check": { // block id, identifier, password
        var token = new Token<BlockTokenIdentifier>(HEX.parseHex(words[2]), HEX.parseHex(words[3]), null, null);
        keys.checkAccess(token, null, new ExtendedBlock("BP-1", Long.parseLong(words[1])), AccessMode.WRITE, TYPES, IDS);
        var id = new BlockTokenIdentifier();
        id.readFields(new java.io.DataInputStream(new java.io.ByteArrayInputStream(token.getIdentifier())));
        return id.getUserId() + " " + id.getAccessModes() + " " + id.getStorageTypes().length + " " + id.getStorageIds().length
            + " " + new String(id.getHandshakeMsg());
      }
      default: { // An algorithm, and a message.
        var mac = Mac.getInstance(words[0]);
        mac.init(new SecretKeySpec(keys.getCurrentKey().getEncodedKey(), words[0]));
        return HEX.formatHex(mac.doFinal(words[1].getBytes()));
      }
    }
  }
}
