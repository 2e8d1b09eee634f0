import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.concurrent.Callable;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.client.BlockReportOptions;
import org.apache.hadoop.hdfs.protocol.ClientDatanodeProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeLocalInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeVolumeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.protocol.BlockRecoveryCommand.RecoveringBlock;
import org.apache.hadoop.hdfs.server.protocol.InterDatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.ReplicaRecoveryInfo;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;

/** Calls the IPC port args[0] on loopback as a reader, a peer and dfsadmin do, and prints what comes back. */
public class Caller {
  static final Configuration CONF = new Configuration();
  static final DatanodeInfo[] NOWHERE = {};
  static final int TIMEOUT = 60_000;
  static DatanodeID node;

  public static void main(String[] args) throws Exception {
    node = new DatanodeID("127.0.0.1", "localhost", "uuid", 1, 2, 3, Integer.parseInt(args[0]));
    read();
    recover();
    administer();
  }

  static void read() throws IOException {
    // The located block's empty token makes the client open with SASL.
    ClientDatanodeProtocol reader =
        DFSUtilClient.createClientDatanodeProtocolProxy(node, CONF, TIMEOUT, false, new LocatedBlock(block(1, 1000), NOWHERE));
    show("visible", () -> reader.getReplicaVisibleLength(block(1, 1000)));
    show("visible, stale reader", () -> reader.getReplicaVisibleLength(block(1, 999)));
    show("visible, stale replica", () -> reader.getReplicaVisibleLength(block(1, 1001)));
    show("visible, absent", () -> reader.getReplicaVisibleLength(block(2, 1000)));
    show("visible, other pool", () -> reader.getReplicaVisibleLength(new ExtendedBlock("BP-other", 1)));
  }

  static void recover() throws IOException {
    InterDatanodeProtocol peer = DataNode.createInterDataNodeProtocolProxy(node, CONF, TIMEOUT, false);
    show("init, absent", () -> init(peer, block(2, 1000), 1002));
    show("init, other pool", () -> init(peer, new ExtendedBlock("BP-other", 1), 1002));
    show("init", () -> init(peer, block(1, 1000), 1002));
    show("init, overtaken", () -> init(peer, block(1, 1000), 1001));
    show("update, overtaken", () -> peer.updateReplicaUnderRecovery(block(1, 1000), 1001, 1, 600));
    show("update, absent", () -> peer.updateReplicaUnderRecovery(block(2, 1000), 1002, 2, 600));
    show("update", () -> peer.updateReplicaUnderRecovery(block(1, 1000), 1002, 1, 600));
    show("init, afterwards", () -> init(peer, block(1, 1002), 1003));
  }

  static void administer() throws Exception {
    for (String user : new String[] {"stranger", "hdfs"}) {
      ClientDatanodeProtocol admin = DFSUtilClient.createClientDatanodeProtocolProxy(
          new InetSocketAddress("127.0.0.1", node.getIpcPort()), UserGroupInformation.createRemoteUser(user),
          CONF, NetUtils.getDefaultSocketFactory(CONF));
      show(user + " info", () -> {
        DatanodeLocalInfo info = admin.getDatanodeInfo();
        return info.getSoftwareVersion() + " " + info.getConfigVersion() + " " + info.getUptime();
      });
      show(user + " bandwidth", admin::getBalancerBandwidth);
      show(user + " volumes", () -> {
        DatanodeVolumeInfo v = admin.getVolumeReport().get(0);
        return String.format("%s %s used=%d free=%d reserved=%d replicas=%d blocks=%d", v.getPath(), v.getStorageType(),
            v.getUsedSpace(), v.getFreeSpace(), v.getReservedSpace(), v.getReservedSpaceForReplicas(), v.getNumBlocks());
      });
      order(user + " report", () -> admin.triggerBlockReport(new BlockReportOptions.Factory().setIncremental(true).build()));
      order(user + " evict", admin::evictWriters);
      order(user + " refresh", admin::refreshNamenodes);
      order(user + " delete", () -> admin.deleteBlockPool("BP-2", true));
      show(user + " keys", () -> admin.listReconfigurableProperties().size());
      if (user.equals("stranger")) {
        order(user + " reconfigure", admin::startReconfiguration);
      }
      show(user + " paths", () -> {
        var paths = admin.getBlockLocalPathInfo(block(1, 1002), new org.apache.hadoop.security.token.Token<>());
        return new java.io.File(paths.getBlockPath()).getName() + " " + new java.io.File(paths.getMetaPath()).getName();
      });
      order(user + " shutdown", () -> admin.shutdownDatanode(true));
      order(user + " shutdown again", () -> admin.shutdownDatanode(false));
    }
  }

  static ExtendedBlock block(long id, long genStamp) {
    return new ExtendedBlock("BP-1", id, 1000, genStamp);
  }

  static String init(InterDatanodeProtocol peer, ExtendedBlock block, long recoveryId) throws IOException {
    ReplicaRecoveryInfo r = peer.initReplicaRecovery(new RecoveringBlock(block, NOWHERE, recoveryId));
    return r == null ? "none" : r.getOriginalReplicaState() + " " + r.getGenerationStamp() + " " + r.getNumBytes();
  }

  interface Order {
    void give() throws IOException;
  }

  static void order(String what, Order order) {
    show(what, () -> {
      order.give();
      return "done";
    });
  }

  /** Prints an exception's class only if Hadoop can rebuild it, since that is what callers act on. */
  static void show(String what, Callable<Object> call) {
    Object outcome;
    try {
      outcome = call.call();
    } catch (RemoteException e) {
      outcome = e.unwrapRemoteException().getClass().getSimpleName();
    } catch (Exception e) {
      throw new AssertionError(what, e);
    }
    System.out.println(what + ": " + outcome);
  }
}
