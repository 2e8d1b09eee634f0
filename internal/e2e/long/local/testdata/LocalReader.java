import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.zip.CRC32;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.ReadOption;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.ReadStatistics;
import org.apache.hadoop.hdfs.client.HdfsDataInputStream;
import org.apache.hadoop.io.ByteBufferPool;
import org.apache.hadoop.io.ElasticByteBufferPool;

/**
 * One long-lived client of a file. For each line of input it reads the whole file, with checksums on, and prints what
 * it counted. After "hold" it keeps the buffers, and so their anchors, until the next line. "remote" reads by TCP,
 * and "legacy USER" by the files' paths.
 */
public class LocalReader {
  private static FileSystem connect(String how) throws IOException, InterruptedException {
    HdfsConfiguration conf = new HdfsConfiguration();
    String[] words = how.split(" ");
    if (words[0].equals("remote")) {
      conf.setBoolean("dfs.client.read.shortcircuit", false);
      conf.set("dfs.client.context", how);
    } else if (words[0].equals("legacy")) {
      conf.setBoolean("dfs.client.use.legacy.blockreader.local", true);
      conf.set("dfs.client.context", how);
      return FileSystem.newInstance(FileSystem.getDefaultUri(conf), conf, words[1]);
    }
    return FileSystem.newInstance(conf); // Those of one context share their descriptors and slots.
  }

  public static void main(String[] args) throws IOException, InterruptedException {
    ByteBufferPool fallback = new ElasticByteBufferPool();
    BufferedReader lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line = lines.readLine(); line != null; ) {
      try (FileSystem fs = connect(line); HdfsDataInputStream in = (HdfsDataInputStream) fs.open(new Path(args[0]))) {
        CRC32 crc = new CRC32();
        List<ByteBuffer> held = new ArrayList<>();
        for (ByteBuffer buffer; (buffer = in.read(fallback, 1 << 20, EnumSet.noneOf(ReadOption.class))) != null; ) {
          crc.update(buffer);
          held.add(buffer);
        }
        boolean hold = line.equals("hold");
        if (!hold) {
          held.forEach(in::releaseBuffer);
          in.unbuffer();
        }
        ReadStatistics counts = in.getReadStatistics();
        System.out.printf("{\"CRC\": %d, \"ShortCircuit\": %d, \"ZeroCopy\": %d}%n",
            crc.getValue(), counts.getTotalShortCircuitBytesRead(), counts.getTotalZeroCopyBytesRead());
        line = lines.readLine();
        if (hold) {
          held.forEach(in::releaseBuffer);
        }
      }
    }
  }
}
