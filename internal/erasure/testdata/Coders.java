import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Base64;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.ErasureCodingPolicy;
import org.apache.hadoop.hdfs.protocol.SystemErasureCodingPolicies;
import org.apache.hadoop.hdfs.util.StripedBlockUtil;
import org.apache.hadoop.io.erasurecode.CodecUtil;
import org.apache.hadoop.io.erasurecode.ErasureCoderOptions;

/** Answers each line of its input with one line of what Hadoop computes. See hadoop_test.go. */
public final class Coders {
  public static void main(String[] args) throws Exception {
    Configuration conf = new Configuration();
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = in.readLine()) != null; ) {
      String[] words = line.split(" ");
      System.out.println(switch (words[0]) {
        case "policy" -> policy(Byte.parseByte(words[1]));
        case "length" -> StripedBlockUtil.getInternalBlockLength(
            Long.parseLong(words[1]), Integer.parseInt(words[2]), Integer.parseInt(words[3]), Integer.parseInt(words[4]));
        default -> encode(conf, words);
      });
    }
  }

  private static String policy(byte id) {
    ErasureCodingPolicy policy = SystemErasureCodingPolicies.getByID(id);
    return policy == null ? "none" : policy.getName().toLowerCase();
  }

  /** Takes a codec, the number of parity units, and the data units. Gives the parity units. */
  private static String encode(Configuration conf, String[] words) throws Exception {
    byte[][] data = new byte[words.length - 2][];
    for (int i = 0; i < data.length; i++) {
      data[i] = Base64.getDecoder().decode(words[i + 2]);
    }
    byte[][] parity = new byte[Integer.parseInt(words[1])][data[0].length];
    CodecUtil.createRawEncoder(conf, words[0], new ErasureCoderOptions(data.length, parity.length)).encode(data, parity);
    StringBuilder answer = new StringBuilder();
    for (byte[] unit : parity) {
      answer.append(' ').append(Base64.getEncoder().encodeToString(unit));
    }
    return answer.toString();
  }
}
