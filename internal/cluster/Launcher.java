import java.io.File;
import java.lang.management.ManagementFactory;
import java.util.HashMap;
import java.util.Map;
import javax.management.ObjectName;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.StartupOption;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.hdfs.server.namenode.ha.BootstrapStandby;

/**
 * Runs Apache's NameNode, unchanged. It formats in the same JVM, which saves a start, and adds one bean: the
 * NameNode's own give the time of a block report only to the minute.
 */
public final class Launcher {
  public interface ReportsMXBean {
    /** For each live DataNode's data address, when its last full block report was processed, in Unix milliseconds. */
    Map<String, Long> getLastReports();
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
      for (DatanodeDescriptor node : nameNode.getNamesystem().getBlockManager().getDatanodeManager()
          .getDatanodeListForReport(DatanodeReportType.LIVE)) {
        times.put(node.getXferAddr(), node.getLastBlockReportTime());
      }
      return times;
    };
    ManagementFactory.getPlatformMBeanServer().registerMBean(reports, new ObjectName("Launcher:name=Reports"));
    nameNode.join();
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
