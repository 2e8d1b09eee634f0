import java.io.File;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.qjournal.server.JournalNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;

/** Runs a quorum of Apache's JournalNodes in one JVM. The arguments are a folder, and each one's RPC and HTTP address. */
public final class Journals {
  public static void main(String[] args) {
    DefaultMetricsSystem.setMiniClusterMode(true); // Lets each register the same metrics.
    try {
      for (int i = 1; i < args.length; i += 2) {
        Configuration conf = new HdfsConfiguration();
        conf.set("dfs.journalnode.edits.dir", new File(args[0], "node" + i / 2).getPath());
        conf.set("dfs.journalnode.rpc-address", args[i]);
        conf.set("dfs.journalnode.http-address", args[i + 1]);
        JournalNode node = new JournalNode();
        node.setConf(conf);
        node.start();
      }
      Thread.currentThread().join();
    } catch (Throwable failure) {
      failure.printStackTrace();
      System.exit(1);
    }
  }
}
