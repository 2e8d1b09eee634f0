import java.io.ByteArrayOutputStream;
import java.util.HexFormat;
import org.apache.hadoop.hdfs.protocol.datatransfer.PacketHeader;
import org.apache.hadoop.hdfs.protocol.datatransfer.PipelineAck;
import org.apache.hadoop.hdfs.protocol.datatransfer.PipelineAck.ECN;
import org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos.Status;

/** Prints, in hex, packet headers and acks as Hadoop codes them. */
public class Samples {
  public static void main(String[] args) throws Exception {
    print(new PacketHeader(4 + 8 + 1000, 1L << 33, 7, false, 1000, false).getBytes());
    print(new PacketHeader(4, 513, 8, true, 0, true).getBytes());
    print(new PacketHeader(4, 0, -1, false, 0, false).getBytes());

    int success = PipelineAck.combineHeader(ECN.DISABLED, Status.SUCCESS);
    print(new PipelineAck(0, new int[] {success}));
    print(new PipelineAck(-2, new int[] {success, PipelineAck.combineHeader(ECN.DISABLED, Status.OOB_RESTART)}));
    print(new PipelineAck(300, new int[] {success, PipelineAck.combineHeader(ECN.CONGESTED, Status.ERROR_CHECKSUM)}, 123456));
  }

  static void print(PipelineAck ack) throws Exception {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    ack.write(out);
    print(out.toByteArray());
  }

  static void print(byte[] bytes) {
    System.out.println(HexFormat.of().formatHex(bytes));
  }
}
