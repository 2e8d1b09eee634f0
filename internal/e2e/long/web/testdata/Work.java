import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.log.LogLevel;
import org.apache.hadoop.util.ToolRunner;

/** Work IPC_ADDRESS HTTP_ADDRESS: the same few things for a DataNode to count. It leaves no file. */
public class Work {
  public static void main(String[] args) throws Exception {
    Configuration conf = new Configuration();
    FileSystem fs = FileSystem.get(conf);
    Path file = new Path("/work");
    byte[] data = new byte[(5 << 20) / 2 + 7];
    try (FSDataOutputStream out = fs.create(file, true, 4096, (short) 1, 1 << 20)) {
      out.write(data);
      out.hsync();
    }
    try (FSDataInputStream in = fs.open(file)) {
      in.readFully(data);
      in.readFully(1000, new byte[3000]);
    }
    fs.getFileChecksum(file);
    fs.delete(file, false);
    ToolRunner.run(conf, new DFSAdmin(), new String[] {"-getDatanodeInfo", args[0]});
    LogLevel.main(new String[] {"-setlevel", args[1], "some.Class", "WARN"});
  }
}
