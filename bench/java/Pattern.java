import java.io.IOException;
import java.util.Arrays;
import java.util.Random;

/** The content of every file: random bytes that repeat with a prime period, from a start that the name decides. */
final class Pattern {
  /** The most that one call may read or write. */
  static final int MAX_SPAN = 1 << 20;

  private static final int PERIOD = 1_048_583;
  /** Two periods, so that any span lies in one piece. */
  static final byte[] BYTES = new byte[2 * PERIOD];

  static {
    new Random(1).nextBytes(BYTES);
    System.arraycopy(BYTES, 0, BYTES, PERIOD, PERIOD);
  }

  private final String name;

  Pattern(String name) {
    this.name = name;
  }

  /** Where in BYTES the file's content at an offset starts. */
  int index(long offset) {
    return Math.floorMod(name.hashCode() * 7919L + offset, PERIOD);
  }

  void verify(long offset, byte[] got, int length) throws IOException {
    int from = index(offset);
    int bad = Arrays.mismatch(got, 0, length, BYTES, from, from + length);
    if (bad >= 0) {
      throw new IOException(name + " has a wrong byte at offset " + (offset + bad));
    }
  }
}
