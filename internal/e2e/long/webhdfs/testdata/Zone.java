import java.net.URI;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.crypto.key.KeyProvider;
import org.apache.hadoop.crypto.key.KeyProviderFactory;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;

/** "key URI" makes a key, before the NameNode reads the store. "zone" makes /zone under it, with one file. */
public class Zone {
  public static void main(String[] args) throws Exception {
    Configuration conf = new Configuration();
    if (args[0].equals("key")) {
      KeyProvider keys = KeyProviderFactory.get(new URI(args[1]), conf);
      keys.createKey("key", KeyProvider.options(conf));
      keys.flush();
      return;
    }
    DistributedFileSystem fs = (DistributedFileSystem) FileSystem.get(conf);
    Path zone = new Path("/zone");
    Path secret = new Path(zone, "secret");
    fs.mkdirs(zone);
    fs.createEncryptionZone(zone, "key");
    try (FSDataOutputStream out = fs.create(secret)) {
      out.writeBytes("plain text");
    }
    fs.setPermission(zone, new FsPermission("777"));
    fs.setPermission(secret, new FsPermission("666"));
  }
}
