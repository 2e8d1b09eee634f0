import java.io.OutputStream;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.tools.DFSAdmin;

/** Takes one step for each argument, in one JVM. A file holds its own path, over and over. */
public final class Steps {
  public static void main(String[] steps) throws Exception {
    DistributedFileSystem fs = (DistributedFileSystem) FileSystem.get(new HdfsConfiguration());
    for (String step : steps) {
      String[] words = step.split(" ");
      if (words[0].startsWith("-")) {
        require(new DFSAdmin(fs.getConf()).run(words) == 0, step);
        continue;
      }
      Path path = new Path(words[1]);
      int length = words.length > 2 ? Integer.parseInt(words[2]) : 0;
      byte[] content = Arrays.copyOf(words[1].repeat(length).getBytes(StandardCharsets.US_ASCII), length);
      switch (words[0]) {
        case "create":
          try (OutputStream out = fs.create(path)) {
            out.write(content);
          }
          break;
        case "append":
          int start = (int) fs.getFileStatus(path).getLen();
          try (OutputStream out = fs.append(path)) {
            out.write(content, start, length - start);
          }
          break;
        case "truncate":
          fs.truncate(path, length);
          for (long deadline = System.nanoTime() + 90_000_000_000L; !fs.isFileClosed(path); Thread.sleep(50)) {
            require(System.nanoTime() < deadline, step);
          }
          break;
        case "delete":
          require(fs.delete(path, false), step);
          break;
        case "read":
          try (var in = fs.open(path)) {
            require(Arrays.equals(in.readAllBytes(), content), step);
          }
          break;
        default:
          require(false, step);
      }
    }
    System.exit(0);
  }

  private static void require(boolean holds, String step) {
    if (!holds) {
      throw new AssertionError("failed: " + step);
    }
  }
}
