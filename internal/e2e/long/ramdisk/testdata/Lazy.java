import java.io.InputStream;
import java.io.OutputStream;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.Random;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/** Writes, reads or deletes a LAZY_PERSIST file of one block for each argument, such as "write /a". */
public final class Lazy {
  private static final int BLOCK_SIZE = 1 << 20;

  public static void main(String[] steps) throws Exception {
    FileSystem fs = FileSystem.get(new HdfsConfiguration());
    for (String step : steps) {
      String[] words = step.split(" ");
      Path path = new Path(words[1]);
      byte[] content = new byte[BLOCK_SIZE - 100];
      new Random(words[1].hashCode()).nextBytes(content);
      boolean done = true;
      if (words[0].equals("write")) {
        // With one replica, the client sends no checksums.
        EnumSet<CreateFlag> flags = EnumSet.of(CreateFlag.CREATE, CreateFlag.LAZY_PERSIST);
        try (OutputStream out = fs.create(path, FsPermission.getFileDefault(), flags, 4096, (short) 1, BLOCK_SIZE, null)) {
          out.write(content);
        }
      } else if (words[0].equals("read")) {
        try (InputStream in = fs.open(path)) {
          done = Arrays.equals(in.readAllBytes(), content);
        }
      } else {
        done = fs.delete(path, false);
      }
      if (!done) {
        throw new AssertionError("failed: " + step);
      }
    }
  }
}
