import org.apache.hadoop.security.authentication.util.KerberosName;

/** Takes triples of a mechanism, rules and a principal, and prints Hadoop's short name for each, or "refused". */
public final class Names {
  public static void main(String[] args) {
    for (int i = 0; i < args.length; i += 3) {
      try {
        KerberosName.setRuleMechanism(args[i]);
        KerberosName.setRules(args[i + 1]);
        System.out.println(new KerberosName(args[i + 2]).getShortName());
      } catch (Exception refusal) {
        System.out.println("refused");
      }
    }
  }
}
