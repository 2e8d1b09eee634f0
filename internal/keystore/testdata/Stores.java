import java.io.FileOutputStream;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.KeyFactory;
import java.security.KeyStore;
import java.security.PrivateKey;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.security.spec.PKCS8EncodedKeySpec;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.security.alias.CredentialProvider;
import org.apache.hadoop.security.alias.CredentialProviderFactory;

/** Stores DIR: has the JDK and Hadoop put the keys and certificates in a folder into stores of each type. */
public final class Stores {
  private static Path dir;

  public static void main(String[] args) throws Exception {
    dir = Path.of(args[0]);
    for (String type : new String[] {"jks", "pkcs12"}) {
      String password = type.equals("jks") ? "pässword" : "password";
      write("rsa." + type, type, password, password, "rsa", "issuer");
      write("ec." + type, type, password, password, "ec");
      write("trust." + type, type, password, null, "issuer");
    }
    write("two-passwords.jks", "jks", "password", "key password", "ec");

    write("credentials.jceks", "jceks", "none", "none", "rsa", "issuer"); // Entries of other kinds, to be passed over.
    Configuration conf = new Configuration(false);
    conf.set(CredentialProviderFactory.CREDENTIAL_PROVIDER_PATH, "localjceks://file" + dir.resolve("credentials.jceks"));
    CredentialProvider provider = CredentialProviderFactory.getProviders(conf).get(0);
    provider.createCredentialEntry("first", "one".toCharArray());
    provider.createCredentialEntry("Second.Alias", " zwei ü ".toCharArray());
    provider.flush();
  }

  /** With a key password, the store has the first name's key under that chain. It trusts the last name. */
  private static void write(String file, String type, String password, String keyPassword, String... names) throws Exception {
    Certificate[] chain = new Certificate[names.length];
    for (int i = 0; i < names.length; i++) {
      chain[i] = CertificateFactory.getInstance("X.509").generateCertificate(Files.newInputStream(dir.resolve(names[i] + ".crt")));
    }
    KeyStore store = KeyStore.getInstance(type);
    store.load(null, null);
    store.setCertificateEntry("trusted", chain[chain.length - 1]);
    if (keyPassword != null) {
      byte[] encoded = Files.readAllBytes(dir.resolve(names[0] + ".key"));
      PrivateKey key = KeyFactory.getInstance(names[0]).generatePrivate(new PKCS8EncodedKeySpec(encoded));
      store.setKeyEntry("key", key, keyPassword.toCharArray(), chain);
    }
    try (OutputStream out = new FileOutputStream(dir.resolve(file).toFile())) {
      store.store(out, password.toCharArray());
    }
  }
}
