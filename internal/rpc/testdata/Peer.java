import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.RecoveryInProgressException;
import org.apache.hadoop.hdfs.protocol.proto.InterDatanodeProtocolProtos.InterDatanodeProtocolService;
import org.apache.hadoop.hdfs.protocolPB.InterDatanodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.InterDatanodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand.RecoveringBlock;
import org.apache.hadoop.hdfs.server.protocol.InterDatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.ReplicaRecoveryInfo;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.Server;

/** Runs Hadoop's RPC server on loopback, prints its port, and stops at the end of its input. */
public class Peer implements InterDatanodeProtocol {
  @Override
  public ReplicaRecoveryInfo initReplicaRecovery(RecoveringBlock block) {
    return null;
  }

  /** Answers with what it was told, and by whom. */
  @Override
  public String updateReplicaUnderRecovery(ExtendedBlock block, long recoveryId, long newBlockId, long newLength)
      throws IOException {
    if (recoveryId == 0) {
      throw new RecoveryInProgressException("too late");
    }
    return Server.getRemoteUser().getUserName() + " " + block + " " + recoveryId + " " + newBlockId + " " + newLength;
  }

  public static void main(String[] args) throws Exception {
    Configuration conf = new Configuration();
    RPC.setProtocolEngine(conf, InterDatanodeProtocolPB.class, ProtobufRpcEngine2.class);
    Server server = new RPC.Builder(conf)
        .setProtocol(InterDatanodeProtocolPB.class)
        .setInstance(InterDatanodeProtocolService.newReflectiveBlockingService(
            new InterDatanodeProtocolServerSideTranslatorPB(new Peer())))
        .setBindAddress("127.0.0.1")
        .build();
    server.start();
    System.out.println(server.getPort());
    System.in.readAllBytes();
    System.exit(0);
  }
}
