import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.security.PrivilegedExceptionAction;
import java.util.Arrays;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FsShell;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.hdfs.tools.DebugAdmin;
import org.apache.hadoop.hdfs.tools.StoragePolicyAdmin;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.ReflectionUtils;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;

/** Runs the subcommands of hdfs as their main methods do, but in this JVM, which saves seconds on each. */
final class Tools {
  private interface Maker {
    Tool make(Configuration conf) throws Exception;
  }

  private static final Map<String, Maker> TOOLS = Map.of(
      "balancer", conf -> hidden("org.apache.hadoop.hdfs.server.balancer.Balancer$Cli", conf),
      "debug", DebugAdmin::new,
      "dfs", FsShell::new,
      "dfsadmin", DFSAdmin::new,
      "mover", conf -> hidden("org.apache.hadoop.hdfs.server.mover.Mover$Cli", conf),
      "storagepolicies", StoragePolicyAdmin::new);

  private static final ByteArrayOutputStream OUTPUT = new ByteArrayOutputStream();

  /** Call it once logging has taken hold of the real standard error. */
  static void prepare() {
    PrintStream captured = new PrintStream(OUTPUT, true);
    System.setOut(captured);
    System.setErr(captured);
    DefaultMetricsSystem.setMiniClusterMode(true); // Lets a tool register its metrics more than once.
  }

  /** Returns what the command printed, or throws it if the command failed. A null user is this process's. */
  static synchronized String run(String user, String[] command) throws Exception {
    Configuration conf = new HdfsConfiguration();
    Tool tool = TOOLS.get(command[0]).make(conf);
    String[] args = Arrays.copyOfRange(command, 1, command.length);
    UserGroupInformation caller =
        user == null ? UserGroupInformation.getCurrentUser() : UserGroupInformation.createRemoteUser(user);

    OUTPUT.reset();
    int status = caller.doAs((PrivilegedExceptionAction<Integer>) () -> ToolRunner.run(conf, tool, args));
    if (status != 0) {
      throw new IOException("exit status " + status + "\n" + OUTPUT);
    }
    return OUTPUT.toString();
  }

  private static Tool hidden(String className, Configuration conf) throws ClassNotFoundException {
    return (Tool) ReflectionUtils.newInstance(Class.forName(className), conf);
  }
}
