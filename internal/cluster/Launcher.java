import java.io.File;
import java.lang.management.ManagementFactory;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import javax.management.ObjectName;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeStorageInfo;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.StartupOption;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.hdfs.server.namenode.ha.BootstrapStandby;

/**
 * Runs Apache's NameNode, unchanged. It formats in the same JVM, which saves a start, and adds two beans: the
 * NameNode's own give the time of a block report only to the minute, and count stale storages only now and then.
 */
public final class Launcher {
  public interface ReportsMXBean {
    /** For each live DataNode's data address, when its last full block report was processed, in Unix milliseconds. */
    Map<String, Long> getLastReports();
  }

  public interface StoragesMXBean {
    /** For each live DataNode's data address: how many storages it has, how many are stale, and how many replicas. */
    Map<String, int[]> getCounts();
  }

  public static void main(String[] args) {
    try {
      run(args);
    } catch (Throwable failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }

  private static void run(String[] args) throws Exception {
    Configuration conf = new HdfsConfiguration();
    if (!new File(conf.get("dfs.namenode.name.dir"), "current").exists()) {
      prepareStorage();
    }
    NameNode nameNode = NameNode.createNameNode(args, conf);
    ReportsMXBean reports = () -> {
      Map<String, Long> times = new HashMap<>();
      for (DatanodeDescriptor node : liveNodes(nameNode)) {
        times.put(node.getXferAddr(), node.getLastBlockReportTime());
      }
      return times;
    };
    StoragesMXBean storages = () -> {
      Map<String, int[]> counts = new HashMap<>();
      for (DatanodeDescriptor node : liveNodes(nameNode)) {
        DatanodeStorageInfo[] all = node.getStorageInfos();
        int stale = (int) Arrays.stream(all).filter(DatanodeStorageInfo::areBlockContentsStale).count();
        counts.put(node.getXferAddr(), new int[] {all.length, stale, node.numBlocks()});
      }
      return counts;
    };
    ManagementFactory.getPlatformMBeanServer().registerMBean(storages, new ObjectName("Launcher:name=Storages"));
    ManagementFactory.getPlatformMBeanServer().registerMBean(reports, new ObjectName("Launcher:name=Reports"));
    nameNode.join();
  }

  private static List<DatanodeDescriptor> liveNodes(NameNode nameNode) {
    return nameNode.getNamesystem().getBlockManager().getDatanodeManager().getDatanodeListForReport(DatanodeReportType.LIVE);
  }

  /** Formats a nameservice, or copies it from the NameNode that did. */
  private static void prepareStorage() throws Exception {
    Configuration conf = new HdfsConfiguration();
    // The cache's metrics can be registered only once in a JVM.
    conf.setBoolean("dfs.namenode.enable.retrycache", false);
    if (!conf.getBoolean("launcher.bootstrap", false)) {
      StartupOption.FORMAT.setClusterId(conf.get("launcher.cluster.id"));
      NameNode.format(conf);
    } else if (BootstrapStandby.run(new String[] {"-nonInteractive"}, conf) != 0) {
      throw new IllegalStateException("bootstrapStandby failed");
    }
  }
}
