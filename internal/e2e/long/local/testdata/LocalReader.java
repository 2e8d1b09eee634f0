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
 * it counted. After "hold" it keeps the buffers, and so their anchors, until the next line. "remote" reads by TCP.
 */
public class LocalReader {
  public static void main(String[] args) throws IOException {
    HdfsConfiguration conf = new HdfsConfiguration();
    FileSystem local = FileSystem.newInstance(conf);
    conf = new HdfsConfiguration();
    conf.setBoolean("dfs.client.read.shortcircuit", false);
    conf.set("dfs.client.context", "remote");
    FileSystem remote = FileSystem.newInstance(conf);

    ByteBufferPool fallback = new ElasticByteBufferPool();
    BufferedReader lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line = lines.readLine(); line != null; ) {
      try (HdfsDataInputStream in = (HdfsDataInputStream) (line.equals("remote") ? remote : local).open(new Path(args[0]))) {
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
