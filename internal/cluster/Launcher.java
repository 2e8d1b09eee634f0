import java.io.File;
import java.lang.management.ManagementFactory;
import java.util.HashMap;
import java.util.Map;
import javax.management.ObjectName;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.server.blockmanagement.DatanodeDescriptor;
import org.apache.hadoop.hdfs.server.namenode.NameNode;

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
      run();
    } catch (Throwable failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }

  private static void run() throws Exception {
    Configuration conf = new HdfsConfiguration();
    if (!new File(conf.get("dfs.namenode.name.dir"), "current").exists()) {
      Configuration formatConf = new HdfsConfiguration();
      // The cache's metrics can be registered only once in a JVM.
      formatConf.setBoolean("dfs.namenode.enable.retrycache", false);
      NameNode.format(formatConf);
    }
    NameNode nameNode = NameNode.createNameNode(new String[0], conf);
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
}
